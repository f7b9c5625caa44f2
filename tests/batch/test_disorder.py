"""Random parameters."""

import pytest
import scipy.stats

import tnlindblad as tl
from tests.jobs import JOB
from tnlindblad.batch.job import job_of
from tnlindblad.batch.source import JobText

RANDOM = 'W = 1\nh = { uniform = ["-W", "W"] }\ng = { normal = [2, 0.5] }\n[model]'
SOURCE = JobText("j.toml", JOB.replace("[model]", RANDOM).replace("p = \"projector('uud')\"", ""))


def drawn(*overrides):
    return job_of(SOURCE, overrides).record["random"]


def test_values_depend_on_the_realization_and_the_site_alone():
    first = drawn("realization=3")
    assert drawn("realization=3", "gamma=2", "seed=5") == first != drawn("realization=4")
    assert drawn("realization=3", "length=7")["h"][:3] == first["h"]
    assert drawn("realization=3", "W=4")["h"] == pytest.approx([4 * h for h in first["h"]])
    assert drawn() == drawn("realization=0")


def test_values_never_change():
    # printf 'h 0 0' | sha256sum
    assert drawn()["h"][0] == pytest.approx(2 * 0x3B5161C1 / 16**8 - 1, abs=1e-9)


def test_values_have_their_distribution_and_are_independent():
    tables = [drawn(f"realization={k}", "length=150", "hamiltonian=0") for k in range(4)]
    h, g = ([x for table in tables for x in table[name]] for name in "hg")
    assert scipy.stats.kstest(h, "uniform", (-1, 2)).pvalue > 0.01
    assert scipy.stats.kstest(g, "norm", (2, 0.5)).pvalue > 0.01
    for a, b in ((h, g), (h[1:], h[:-1]), (h[150:], h[:-150])):
        assert scipy.stats.pearsonr(a, b).pvalue > 0.01


def test_realizations_share_no_trajectories():
    seeds = [job_of(SOURCE, [f"realization={k}"]).options["seed"] for k in range(3)]
    assert seeds == [1, 2**32 + 1, 2**33 + 1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("h={ uniform = [1, -1] }", "lower end first"),
        ("h={ gauss = [0, 1] }", "valid names: uniform, normal"),
        ("h={ normal = [0, -1] }", "must not be negative"),
        ("h={ normal = 1 }", "mean, width"),
        ("realization=0.5", "must be an integer"),
    ],
)
def test_refusals(words, message):
    with pytest.raises(tl.InputError, match=message):
        drawn(words)
