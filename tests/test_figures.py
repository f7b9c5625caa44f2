"""Each of the paper's dense figures, at a small size."""

import contextlib
import runpy
from pathlib import Path

import matplotlib.image
import pytest

import tnlindblad as tl

EXAMPLES = Path(__file__).parents[1] / "examples"
SMALL = {
    "error_bound": {"sites": 2, "highest_order": 5},
    "two_level": {"stop": 3.0},
    "nine_sites": {"sites": 3, "stop": 4.0},
    "step_timing": {"most_sites": 3, "patience": 0.1},
}


@pytest.mark.parametrize("name", SMALL)
def test_a_figure_is_drawn(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    # The others show steps that are too coarse, and must let the user see the warning.
    is_accurate = name == "step_timing"
    with contextlib.nullcontext() if is_accurate else pytest.warns(tl.AccuracyWarning):
        path = runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"](**SMALL[name])
    assert path == Path("figures") / f"{name}.png"
    assert str(path) in capsys.readouterr().out
    assert matplotlib.image.imread(path)[..., :3].std() > 0.05
