"""Sweeps from Python, and what can be done with one."""

import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import tnlindblad as tl
from tests.jobs import cli
from tnlindblad._resources import usable_cores
from tnlindblad.sweeps.store import SweepStore

pytestmark = pytest.mark.usefixtures("folder")
SAMPLES = Path(__file__).with_name("samples") / "version2"
TIMES = np.array([0, 0.5, 1])
CALLS = []


def decay(gamma, solver=tl.evolve, **options):
    CALLS.append(gamma)
    chain = tl.Chain([tl.Spin()])
    model = tl.Model(None, [gamma**0.5 * chain.op("Sm", 0)])
    watch = {"up": chain.projector("u")}
    return solver(model, tl.product_state(chain, "u"), TIMES, observables=watch, **options)


def assert_decays(sweep):
    assert len(sweep) > 1
    for point, result in sweep:
        np.testing.assert_allclose(result.expect["up"], np.exp(-point["gamma"] * TIMES), atol=1e-7)


def table(a, b):
    return {"sum": a + b, "sites": [a, b, a * b]}


@pytest.fixture(scope="module")
def grid():
    return tl.sweep(table, {"a": np.linspace(0.1, 0.3, 3), "b": (1, 2, 6)}, workers=1)


def test_a_store_spares_what_it_has_and_refuses_another_function():
    CALLS.clear()
    tl.sweep(decay, {"gamma": [1, 2]}, store="s.h5", workers=1)
    assert_decays(tl.sweep(decay, {"gamma": [3, 2.0, 1]}, store="s.h5", workers=1))
    assert CALLS == [1, 2, 3]
    with pytest.raises(tl.InputError, match="the function has changed"):
        tl.sweep(lambda gamma: decay(2 * gamma), {"gamma": [3, 2, 1]}, store="s.h5", workers=1)
    assert_decays(tl.load("s.h5"))


def test_workers_that_do_not_see_the_folder_send_their_results(monkeypatch):
    open_folder = SweepStore.open_folder
    monkeypatch.setattr(SweepStore, "open_folder", lambda self: open_folder(self) / ".." / "none")
    monkeypatch.setattr(SweepStore, "close_folder", lambda self: None)
    with ThreadPoolExecutor(2) as executor:
        assert_decays(tl.sweep(decay, {"gamma": [1, 2, 3]}, executor=executor))


@pytest.mark.skipif(usable_cores() < 2, reason="needs two cores")
@pytest.mark.slow
def test_a_point_that_kills_its_process_loses_no_other():
    def run(gamma):
        assert usable_cores() == 1
        return os._exit(1) if gamma == 2 else decay(gamma)

    with pytest.warns(RuntimeWarning) as caught:
        sweep = tl.sweep(run, {"gamma": [1, 2, 3, 4]}, workers=2)
    assert_decays(sweep)
    assert [(point, "died 2 times" in why) for point, why in sweep.failed] == [({"gamma": 2}, True)]
    assert "gamma = 2 has failed" in str(caught[-1].message)


def test_exceptions_and_warnings_name_their_point():
    def run(x):
        result = tl.Result(times=np.zeros(1), expect={"y": np.array([1 / x])})
        result.info["warnings"] = [f"off by {x}"]
        return result

    with pytest.warns() as caught:
        sweep = tl.sweep(run, {"x": [0, 1, 4]}, workers=1)
    assert [(w.category, str(w.message)[:40]) for w in caught] == [
        (RuntimeWarning, "the point x = 0 has failed, and the othe"),
        (tl.AccuracyWarning, "at x = 1 and 1 other point(s): off by 1"),
    ]
    assert sweep.failed == [({"x": 0}, "ZeroDivisionError: division by zero")]
    with pytest.warns(RuntimeWarning, match="leaves out 1 failed"):
        assert sweep.average("x").expect["y"] == [0.625]


def test_a_state_is_kept():
    sweep = tl.sweep(lambda g: tl.steady_state(tl.models.two_level(gamma=g)), {"g": [1]})
    expected = tl.steady_state(tl.models.two_level(gamma=1)).to_dense()
    np.testing.assert_allclose(sweep.select(g=1).final_state.to_dense(), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("run", "values", "options", "message"),
    [
        (decay, {"gamma": []}, {}, "is empty"),
        (decay, {}, {}, "needs a name"),
        (decay, [1, 2], {}, "must be a dictionary"),
        (decay, {"gamma": [1j]}, {}, "finite real numbers"),
        (table, {"a": [1], "c": [2]}, {}, "cannot be called with a, c"),
        (table, {"a": range(1000), "b": range(101)}, {}, "at most 100,000"),
        (lambda a, lock=threading.Lock(): a, {"a": [1, 2]}, {"workers": 2}, "cannot be sent"),  # noqa: B008
        ("evolve.toml", None, {}, r"has no \[sweep\]"),
        ("evolve.toml", {"gama": [1]}, {}, "did you mean 'gamma'"),
    ],
)
def test_refusals(run, values, options, message):
    with pytest.raises(tl.InputError, match=message):
        tl.sweep(run, values, **options)


def test_select_average_and_save(grid):
    assert grid.select(a=3 * 0.1, b=2).expect["sum"] == pytest.approx([2.3])
    assert grid.select(b=6).points == [{"a": a, "b": 6} for a in np.linspace(0.1, 0.3, 3)]
    mean = grid.select(a=0.1).average("b")
    np.testing.assert_allclose(mean.expect["sites"], [[0.1, 3, 0.3]])
    np.testing.assert_allclose(mean.stderr["sum"], [(7 / 3) ** 0.5])
    grid.average("b").save("mean.h5")
    assert tl.load("mean.h5").select(a=0.1).stderr["sum"] == mean.stderr["sum"]
    for values, message in (({"b": 3}, r"values are \[1, 2, 6\]"), ({"c": 1}, "unknown swept")):
        with pytest.raises(tl.InputError, match=message):
            grid.select(**values)


def test_noise_that_the_points_share_does_not_average_away():
    def run(k):
        return decay(1, tl.trajectories, n=50, seed=1)

    sweep = tl.sweep(run, {"k": range(3)}, workers=1)
    np.testing.assert_allclose(sweep.average("k").stderr["up"], run(0).stderr["up"], atol=1e-12)


def test_plots_have_the_values_against_the_swept_name(grid):
    against, profiles = grid.plot(against="b").axes
    curves = [container[0].get_xydata() for container in against.containers]
    np.testing.assert_allclose(curves, [[[b, a + b] for b in (1, 2, 6)] for a in (0.1, 0.2, 0.3)])
    assert (against.get_xlabel(), profiles.get_xlabel(), len(profiles.lines)) == ("b", "site", 9)
    sweep = tl.sweep(decay, {"gamma": [1, 2]}, workers=1)
    curve = sweep.plot(time=0.5).axes[0].containers[0][0]
    np.testing.assert_allclose(curve.get_xydata()[:, 1], np.exp([-0.5, -1]), atol=1e-7)
    np.testing.assert_array_equal(sweep.plot(against="time").axes[0].lines[1].get_xdata(), TIMES)
    with pytest.raises(tl.InputError, match=r"nearest is 0\.5"):
        sweep.plot(time=0.4)
    plt.close("all")


def test_a_file_of_version_2_opens_and_is_built_upon():
    """The sample was written once, by `tnlindblad run decay.toml`, and is never made again."""
    shutil.copytree(SAMPLES, ".", dirs_exist_ok=True)
    assert cli("run decay.toml -o decay.h5 --workers 1 --set realization={count=3}") == 0
    old, new = tl.load(SAMPLES / "decay.h5"), tl.load("decay.h5")
    assert (old.points, new.info["computed"]) == ([{"realization": 0}, {"realization": 1}], 1)
    for _, result in [*old, *new]:
        (rate,) = result.info["job"]["random"]["gamma"]
        np.testing.assert_allclose(result.expect["up"], np.exp(-rate * TIMES), atol=1e-7)
        assert result.final_state.to_dense()[0, 0] == pytest.approx(np.exp(-rate), abs=1e-7)
