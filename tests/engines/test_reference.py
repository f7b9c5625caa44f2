"""Every engine and method against the values in reference/."""

import pytest

import tnlindblad as tl
from tests import cases
from tests.setups import IGNORE_FULL_BOSONS, SETUPS, Setup

pytestmark = IGNORE_FULL_BOSONS

SMALL = ("two_level", "five_sites", "long_range", "driven", "bosons", "fermions", "mixed_sites")
BEYOND_NEIGHBOURS = ("long_range", "fermions")
MANY_JUMPS = ("five_sites", "bosons")
MPS = Setup(tl.trajectories, "mps")


def _combinations():
    for name in SMALL:
        for setup in SETUPS:
            # The LPDO and the other dense methods meet these cases in their own folders.
            if setup.backend == "lpdo" or (setup.backend == "dense" and setup.method):
                continue
            if setup.needs_neighbours and name in BEYOND_NEIGHBOURS:
                continue
            is_slow = setup.method is not None or (setup == MPS and name in MANY_JUMPS)
            marks = [pytest.mark.slow] if is_slow else []
            yield pytest.param(name, setup, id=f"{name}-{setup}", marks=marks)


@pytest.mark.parametrize(("name", "setup"), list(_combinations()))
def test_default_settings(name, setup):
    case = cases.load(name)
    count = 2000 if setup.backend == "dense" else 24 if setup.method == tl.TDVP() else 60
    setup.check(case.solve(setup, n=count), case.expect)


def test_the_papers_settings():
    case = cases.load("five_sites")
    settings = {"method": tl.Taylor(10, 0.2), "truncation": tl.Truncation(cutoff=1e-14)}
    assert case.error(case.solve(backend="mpdo", **settings)) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, tl.Taylor(10, 0.2)], ids=["default", "paper"])
def test_nine_sites_with_no_bond_cap(method):
    case = cases.load("nine_sites")
    assert case.error(case.solve(backend="mpdo", method=method)) < 1e-5


@pytest.mark.slow
def test_metts_on_32_sites():
    case = cases.load("thermal_xx_32")
    assert case.sigmas(case.solve(MPS, n=100)) < 4


@pytest.mark.slow
@pytest.mark.parametrize("name", [*SMALL, "thermal_xx_32"])
def test_many_trajectories_lie_within_four_standard_errors(name):
    case = cases.load(name)
    # By its first output time, the driven jump has struck one trajectory in 14,000. That shifts
    # the mean by 3.5e-5, and leaves no scatter among 600.
    floor = 2e-5 if name == "driven" else 1e-6
    assert case.sigmas(case.solve(MPS, n=600), floor) < 4
