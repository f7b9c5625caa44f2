"""Each method shows its order, keeps to tol, and owns up when it does not."""

import warnings

import numpy as np
import pytest
import qutip

import tnlindblad as tl
from tests.chains import from_neel, xxz
from tnlindblad.tn.evolution.tebd import bond_term as gates

EXACT = tl.Truncation(cutoff=1e-26)


def driven_chain():
    base = xxz(4, 0.7)
    Sx, Sz, Sm = map(base.chain.ops, ["Sx", "Sz", "Sm"])
    field = (Sx[1] + 0.5 * Sz[1] * Sx[2]).modulated(lambda t: np.cos(2 * t))
    model = tl.Model(
        base.hamiltonian + field, [*base.jumps, Sm[2].modulated(lambda t: 0.4 + t / 2)]
    )
    hamiltonian = [base.hamiltonian.to_qutip(), [field.at(0).to_qutip(), lambda t: np.cos(2 * t)]]
    jumps = [*(j.to_qutip() for j in base.jumps), [Sm[2].to_qutip(), lambda t: 0.4 + t / 2]]
    return model, hamiltonian, jumps


def constant_chain():
    model = xxz(4, 0.7)
    return model, model.hamiltonian.to_qutip(), [jump.to_qutip() for jump in model.jumps]


def error_at_end(system, stop=1.0, **options):
    model, hamiltonian, jumps = system()
    settings = {"method": "vern9", "rtol": 1e-13, "atol": 1e-14}
    start = qutip.basis([2] * 4, [0, 1, 0, 1])
    exact = qutip.mesolve(hamiltonian, start, [0, stop], jumps, options=settings).states[-1].full()
    result = from_neel(model, [0, stop], backend="mpdo", truncation=EXACT, **options)
    return abs(result.final_state.to_dense() - exact).max(), result


@pytest.mark.filterwarnings("ignore::tnlindblad.AccuracyWarning")
@pytest.mark.parametrize(
    ("system", "method", "order"),
    [
        (constant_chain, lambda dt: tl.Taylor(2, dt), 2),
        (constant_chain, lambda dt: tl.Taylor(5, dt), 5),
        (constant_chain, lambda dt: tl.TEBD(dt, 2), 2),
        (constant_chain, tl.TEBD, 4),
        (driven_chain, lambda dt: tl.TEBD(dt, 2), 2),
        (driven_chain, tl.TEBD, 4),
        (driven_chain, lambda dt: tl.Taylor(12, dt), 4),
        (driven_chain, tl.TDVP, 4),
    ],
)
def test_a_fixed_step_shows_its_order_and_its_error(system, method, order):
    (coarse, _), (fine, result) = (
        error_at_end(system, method=method(dt)) for dt in (1 / 8, 1 / 16)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.4)
    assert result.diagnostics["steps"][-1] == 16
    assert result.diagnostics["step_error"][-1] > fine


@pytest.mark.parametrize("system", [constant_chain, driven_chain])
@pytest.mark.parametrize("tol", [1e-4, 1e-7])
@pytest.mark.parametrize(
    "method", [None, tl.Taylor(), tl.Taylor(order=6), tl.TEBD(), tl.TDVP()], ids=repr
)
def test_an_adaptive_step_keeps_to_tol(system, method, tol):
    assert error_at_end(system, method=method, tol=tol)[0] < tol


@pytest.mark.parametrize(
    ("backend", "method"), [("mpdo", tl.TDVP()), ("mpdo", tl.TDVP(0.05)), ("lpdo", None)]
)
def test_a_sliver_between_output_times_does_not_set_the_step(backend, method):
    times = [0, 1e-9, 2e-9, 3e-9, 1, 1 + 1e-9, 1 + 2e-9, 2]
    result = from_neel(xxz(4), times, backend=backend, method=method, tol=1e-4)
    assert abs(result.expect["sz"] - from_neel(xxz(4), times).expect["sz"]).max() < 1e-4
    assert result.diagnostics["steps"][-1] < 200


def test_a_fixed_step_with_an_adaptive_order():
    error, result = error_at_end(constant_chain, 4.0, method=tl.Taylor(dt=2.0), tol=1e-9)
    assert error < 1e-9
    assert result.diagnostics["steps"][-1] == 2


@pytest.mark.slow
def test_tol_holds_on_a_closed_chain_where_no_error_is_damped_away():
    model, times = tl.models.heisenberg(12, gamma=0), np.linspace(0, 20, 5)
    runs = {"solver": tl.trajectories, "n": 1, "workers": 1}
    exact = from_neel(model, times, backend="dense", tol=1e-10, **runs).expect["sz"]
    for method, tol in ((None, 1e-3), (None, 1e-5), (tl.TEBD(order=2), 1e-3)):
        result = from_neel(model, times, backend="mps", method=method, tol=tol, **runs)
        assert abs(result.expect["sz"] - exact).max() < tol


@pytest.mark.slow
@pytest.mark.parametrize("method", [tl.Taylor(), tl.TDVP(), tl.TDVP(0.05)], ids=repr)
def test_long_range_terms_from_a_product_state_below_full_bond(method):
    model, times = tl.models.ising(12, alpha=1.2, gamma=0), [0, 0.5, 1]
    runs = {"solver": tl.trajectories, "n": 1, "workers": 1}
    exact = from_neel(model, times, backend="dense", tol=1e-10, **runs).expect["sz"]
    result = from_neel(model, times, backend="mps", method=method, **runs)
    assert result.diagnostics["bond"].max() < 64
    assert abs(result.expect["sz"] - exact).max() < 1e-5


def test_large_sites_get_their_gates_as_actions(monkeypatch):
    monkeypatch.setattr(gates, "LARGEST_GATE", 4)
    monkeypatch.setattr(gates.scipy.linalg, "expm", None)
    assert error_at_end(driven_chain, method=tl.TEBD(), tol=1e-6)[0] < 1e-6
    weighted = tl.Truncation(reweight=2)
    result = from_neel(xxz(4), [0, 1], backend="mpdo", truncation=weighted, tol=1e-6)
    assert np.allclose(result.expect["sz"], from_neel(xxz(4), [0, 1]).expect["sz"], atol=1e-5)


def test_a_good_fixed_step_is_not_blamed_for_levels_that_are_empty():
    model = tl.models.bose_hubbard(2, dim=6, U=2.0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        start = tl.product_state(model.chain, [1, 0])
        result = tl.evolve(model, start, [0, 1], backend="mpdo", method=tl.Taylor(10, 0.1))
    assert result.diagnostics["step_error"][-1] < 1e-5


def test_refusals_name_a_way_out():
    Sz = xxz(4).chain.ops("Sz")
    with pytest.raises(tl.InputError, match=r"one or two sites.*Taylor\(\) or TDVP\(\)"):
        from_neel(tl.Model(Sz[0] * Sz[1] * Sz[3]), [0, 1], backend="mpdo", method=tl.TEBD())
    with pytest.raises(tl.InputError, match="TDVP does not take locality"):
        from_neel(xxz(4), [0, 1], method=tl.TDVP(), truncation=tl.Truncation(locality=2))
    with pytest.raises(tl.ConvergenceError, match="larger tol"):
        from_neel(xxz(4), [0, 1], backend="mpdo", method=tl.Taylor(order=1))


@pytest.mark.parametrize("method", [tl.Taylor(), tl.TDVP()], ids=repr)
@pytest.mark.slow
def test_imaginary_time_with_long_range_terms(method):
    model = tl.models.ising(7, alpha=1.0)
    start, watch = tl.thermal_state(model.hamiltonian, 2.0), {"e": model.hamiltonian}
    energies = np.linalg.eigvalsh(model.hamiltonian.to_dense())
    exact = np.average(energies, weights=np.exp(-2 * energies))
    options = {"observables": watch, "method": method, "tol": 1e-6}
    mixed = tl.evolve(model, start, [0], backend="mpdo", **options)
    sampled = tl.trajectories(model, start, [0], backend="mps", n=300, seed=1, workers=1, **options)
    assert mixed.expect["e"][0] == pytest.approx(exact, abs=1e-5)
    assert abs(sampled.expect["e"][0] - exact) < 4 * sampled.stderr["e"][0]
