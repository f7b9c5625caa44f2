import matplotlib.pyplot as plt
import numpy as np
import pytest

import tnlindblad as tl
from tests.jobs import solve


@pytest.fixture(autouse=True)
def no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def test_lines_have_error_bands_and_a_sequence_is_a_map():
    result = solve()
    lines, sites, _ = result.plot().axes
    assert [text.get_text() for text in lines.get_legend().get_texts()] == ["p", "Re hop", "Im hop"]
    np.testing.assert_array_equal(lines.lines[2].get_ydata(), result.expect["hop"].imag)
    band = lines.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == (result.expect["p"] + result.stderr["p"]).max()
    np.testing.assert_array_equal(sites.collections[0].get_array(), result.expect["sz"].T)


def test_a_single_time_is_a_profile():
    result = solve(stop=0)
    (axes,) = result.plot("sz").axes
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), result.expect["sz"][0])


def test_a_conserved_value_looks_flat():
    result = tl.Result(times=np.arange(2.0), expect={"x": np.array([0.5, 0.5 + 1e-13])})
    assert result.plot().axes[0].get_ylim() == pytest.approx((0, 0.6))


def test_awkward_names_are_drawn():
    expect = {name: np.zeros(2) for name in ("_hidden", r"$\nonsense$", r"$\sigma$")}
    figure = tl.Result(times=np.arange(2.0), expect=expect).plot()
    figure.canvas.draw()
    assert len(figure.axes[0].get_legend().get_texts()) == 3


def test_refusals():
    with pytest.raises(tl.InputError, match="did you mean 'sz'"):
        solve(n=2).plot("Sz")
    with pytest.raises(tl.InputError, match="nothing to plot"):
        solve(n=2, observables=None).plot()
