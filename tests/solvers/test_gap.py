import pytest

import tnlindblad as tl
from tests.cases import load
from tnlindblad.engines.dense.steady import gap as dense_gap

from . import systems

# Small chains are the only ones with exact answers, and the sweeps are what these tests are for.
pytestmark = pytest.mark.usefixtures("sweeps")
both = pytest.mark.parametrize("backend", ["dense", "mpdo"])
both_with_slow_sweeps = pytest.mark.parametrize(
    "backend", ["dense", pytest.param("mpdo", marks=pytest.mark.slow)]
)


@both_with_slow_sweeps
def test_five_sites(backend):
    case = load("steady_5")
    assert tl.gap(case.model, backend=backend) == pytest.approx(case.data["gap"], abs=1e-7)


@both_with_slow_sweeps
@pytest.mark.parametrize("name", systems.UNIQUE)
def test_agrees_with_the_whole_spectrum(name, backend):
    model = systems.UNIQUE[name]()
    assert tl.gap(model, backend=backend) == pytest.approx(systems.slowest_rate(model), rel=1e-4)


@both
def test_a_slow_mode_counts_however_fast_it_oscillates(backend):
    _, X, _, Z, _, Sm = systems.spins(3)
    model = tl.Model(20 * Z[0] + X[1] * X[2], [0.2 * Sm[0], Sm[1], Sm[2]])
    assert tl.gap(model, backend=backend) == pytest.approx(0.02, rel=1e-4)


@pytest.mark.parametrize(
    "model", [tl.models.heisenberg(4, delta=2), tl.models.ising(3), systems.dephased_chain()]
)
def test_arnoldi_finds_what_diagonalisation_does(model, monkeypatch):
    monkeypatch.setattr(dense_gap, "_ALWAYS_DIAGONALISED", 15)
    monkeypatch.setattr(dense_gap, "_LARGEST_DIAGONALISED", 15)
    assert tl.gap(model) == pytest.approx(systems.slowest_rate(model), abs=1e-9)


@pytest.mark.parametrize("name", systems.SEVERAL)
def test_modes_that_never_decay_are_passed_over_or_refused(name):
    model = systems.SEVERAL[name]()
    assert tl.gap(model) == pytest.approx(systems.slowest_rate(model))
    with pytest.raises(tl.InputError, match="never decay"):
        tl.gap(model, backend="mpdo")


@pytest.mark.slow
def test_a_long_chain_with_one_weakly_damped_end():
    def model(n):
        _, X, _, Z, _, Sm = systems.spins(n)
        hamiltonian = sum(0.1 * Z[i] * Z[i + 1] + 0.2 * X[i + 1] for i in range(n - 1))
        return tl.Model(hamiltonian, [0.3 * Sm[0], *(1.5 * jump for jump in Sm[1:])])

    assert tl.gap(model(14)) == pytest.approx(systems.slowest_rate(model(5)), rel=1e-3)


@pytest.mark.slow
def test_a_cap_is_reported():
    model = tl.models.ising(5, gamma=1.0)
    with pytest.warns(tl.AccuracyWarning, match="raise max_bond"):
        rough = tl.gap(model, truncation=tl.Truncation(max_bond=8))
    assert rough == pytest.approx(tl.gap(model), rel=0.1)
    finer = tl.gap(model, truncation=tl.Truncation(max_bond=32))
    assert finer == pytest.approx(tl.gap(model), rel=1e-4)
    with pytest.raises(tl.ConvergenceError, match="raise max_bond"):
        tl.gap(tl.models.heisenberg(6), truncation=tl.Truncation(max_bond=2))


def test_one_site_has_no_bond_to_cap():
    model = tl.models.two_level()
    found = tl.gap(model, truncation=tl.Truncation(max_bond=1))
    assert found == pytest.approx(systems.slowest_rate(model))


@both
def test_a_closed_system_has_no_gap(backend):
    with pytest.raises(tl.InputError, match="nothing in this model decays"):
        tl.gap(tl.models.heisenberg(3, gamma=0), backend=backend)
