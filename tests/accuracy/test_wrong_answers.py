"""Inputs unlike a uniform chain, on which an answer or its estimate can quietly go wrong."""

import math

import numpy as np
import pytest
import quimb.tensor

import tnlindblad as tl
from tests.cases import load
from tests.chains import from_neel
from tnlindblad._resources import thread_limit

may_warn = pytest.mark.filterwarnings("ignore::tnlindblad.AccuracyWarning")


def spins(n):
    return map(tl.Chain([tl.Spin()] * n).ops, ["X", "Y", "Z", "Sm"])


def errors_and_estimates(model, start, stop, watch, backend="mpdo", **options):
    call, watch = (model, start, np.linspace(0, stop, 5)), {"o": watch}
    result = tl.evolve(*call, observables=watch, backend=backend, estimate_error=True, **options)
    exact = tl.evolve(*call, observables=watch, backend="dense", tol=1e-12)
    return abs(result.expect["o"] - exact.expect["o"]), result.error_estimate["o"] + 1e-12


def impurity(n, strong, active, drive=None):
    X, _, Z, Sm = spins(n)
    field = X[active] if drive is None else X[active].modulated(drive)
    couplings = sum(Z[i] * Z[i + 1] for i in range(n - 1))
    return tl.Model(couplings + 3 * Z[strong] + field, [0.3 * Sm[active]])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("strong", "active", "drive"), [(0, 8, None), (9, 1, None), (1, 7, lambda t: math.sin(3 * t))]
)
def test_a_splitting_error_far_from_the_strongest_term(strong, active, drive):
    model = impurity(10, strong, active, drive)
    start = tl.product_state(model.chain, "u" * 9 + "d")
    errors, estimates = errors_and_estimates(model, start, 4, model.chain.ops("Z"))
    assert errors.max() < min(1e-7, estimates.max())


def test_trajectories_find_that_splitting_error_too():
    model = tl.Model(impurity(14, 0, 11).hamiltonian)
    call = model, tl.product_state(model.chain, "u" * 13 + "d"), [0, 4]
    options = {"observables": {"z": model.chain.op("Z", 11)}, "n": 1, "seed": 1}
    # Between two up spins the site sees the field X + 2Z.
    exact = 1 - 2 * math.sin(4 * 5**0.5) ** 2 / 5
    result = tl.trajectories(*call, backend="mps", **options)
    assert result.expect["z"][-1] == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("method", [tl.Taylor(), None], ids=repr)
@pytest.mark.slow
def test_the_coherence_of_a_cat_state(method):
    X, _, Z, _ = spins(60)
    times, watch = np.linspace(0, 0.3, 5), {"x": math.prod(X), "z": Z}
    call = tl.Model(sum(Z)), quimb.tensor.MPS_ghz_state(60), times
    result = tl.evolve(*call, observables=watch, method=method, estimate_error=True)
    errors = abs(result.expect["x"] - np.cos(120 * times))
    assert errors.max() < min(1e-7, result.error_estimate["x"].max() + 1e-12)


def test_a_cat_state_survives_a_run_that_watches_single_sites():
    X, _, Z, _ = spins(40)
    call = tl.Model(sum(Z)), quimb.tensor.MPS_ghz_state(40), [0, 0.3]
    state = tl.evolve(*call, observables={"z": Z}).final_state
    assert state.expect(math.prod(X)) == pytest.approx(math.cos(24), abs=1e-7)


def test_a_polarised_trajectory_lies_at_the_edge_of_the_spectrum():
    X, _, Z, _ = spins(50)
    call = tl.Model(sum(Z)), quimb.tensor.MPS_ghz_state(50), [0, 0.5]
    options = {"observables": {"x": math.prod(X)}, "n": 1, "seed": 1, "method": tl.Taylor()}
    result = tl.trajectories(*call, **options)
    assert result.expect["x"][-1] == pytest.approx(math.cos(50), abs=1e-5)


@pytest.mark.parametrize("n", [3, 4, 5, 6])
def test_one_term_that_is_the_whole_generator(n):
    X, _, Z, _ = spins(n)
    model = tl.Model(X[n - 1] * X[0])
    errors, estimates = errors_and_estimates(
        model, tl.product_state(model.chain, "u" * n), 0.7, Z[0]
    )
    assert (errors <= estimates).all()
    assert errors.max() < 1e-6


@pytest.mark.slow
@may_warn
@pytest.mark.parametrize(
    ("backend", "truncation", "method"),
    [
        ("mpdo", tl.Truncation(max_bond=1), None),
        ("mpdo", tl.Truncation(cutoff=1e-5), tl.TEBD(0.002, 2)),
        ("lpdo", tl.Truncation(max_bond=1, max_kraus=2), tl.TEBD(0.05, 2)),
        ("lpdo", tl.Truncation(cutoff=1e-4, max_kraus=2), tl.TEBD(0.01, 2)),
    ],
)
def test_a_state_that_truncation_freezes(backend, truncation, method):
    model = tl.models.heisenberg(8)
    start, watch = tl.product_state(model.chain, "ud" * 4), model.chain.ops("Sz")
    options = {"truncation": truncation, "method": method}
    errors, estimates = errors_and_estimates(model, start, 3, watch, backend, **options)
    assert 0.1 < errors.max() <= estimates.max()


@pytest.mark.filterwarnings("ignore:this density matrix spans")
@pytest.mark.parametrize("estimate_error", [False, True])
@pytest.mark.parametrize("backend", ["dense", "mpdo"])
def test_a_state_carries_its_error_into_the_next_run(tmp_path, backend, estimate_error):
    model, times = tl.models.heisenberg(8), np.linspace(3, 3.5, 3)
    with pytest.warns(tl.AccuracyWarning, match="max_bond"):
        first = from_neel(
            model, [0, 3], truncation=tl.Truncation(max_bond=8), estimate_error=estimate_error
        )
    first.save(tmp_path / "first.h5")
    start, watch = tl.load(tmp_path / "first.h5").final_state, {"sz": model.chain.ops("Sz")}
    with pytest.warns(tl.AccuracyWarning, match="error of the initial state"):
        second = tl.evolve(
            model, start, times, observables=watch, backend=backend, estimate_error=True
        )
    errors = abs(second.expect["sz"] - from_neel(model, [0, *times]).expect["sz"][1:])
    # Without an estimate, the first run has only its rough figure to pass on.
    assert (errors <= (1 if estimate_error else 3) * second.error_estimate["sz"]).all()
    assert second.error_estimate["sz"].max() < 30 * errors.max()
    assert second.final_state.info["error"] >= start.info["error"]


@may_warn
def test_threads_change_no_number():
    def values(threads):
        with thread_limit(threads):
            result = load("xx_32").solve(truncation=tl.Truncation(max_bond=32))
        return np.array(list(result.expect.values()))

    np.testing.assert_allclose(values(1), values(2), rtol=0, atol=1e-9)
