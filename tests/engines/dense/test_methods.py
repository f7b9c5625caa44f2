"""Every dense method: its values, its order, its error estimate and its refusals."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import tnlindblad as tl
from tests.cases import load

from .support import IGNORE_FULL_BOSONS, driven_chain, exact_state, neel

MATRIX_FREE = [
    None,
    tl.Taylor(12, 0.25),
    tl.Taylor(order=8),
    tl.Taylor(dt=0.7),
    tl.RK4(0.01),
    tl.RK4(),
    tl.Krylov(),
]
VECTORIZED = [tl.VectorizedExpm(), tl.VectorizedTaylor(10, 0.2)]
RUNS = [
    *((name, method) for name in ("two_level", "five_sites") for method in MATRIX_FREE),
    *(pytest.param("nine_sites", method, marks=pytest.mark.slow) for method in MATRIX_FREE),
    *((name, method) for name in ("two_level", "five_sites") for method in VECTORIZED),
]


@pytest.mark.parametrize(("name", "method"), RUNS, ids=str)
def test_every_method_meets_the_papers_cases(name, method):
    case = load(name)
    result = case.solve(backend="dense", method=method, tol=1e-6 if method == tl.RK4() else 1e-8)
    assert case.error(result) < 1e-7


@pytest.mark.filterwarnings(IGNORE_FULL_BOSONS)
@pytest.mark.parametrize("method", [None, tl.Taylor(order=9)], ids=str)
@pytest.mark.parametrize("name", ["driven", "bosons", "fermions", "long_range", "mixed_sites"])
def test_other_models(name, method):
    case = load(name)
    assert case.error(case.solve(backend="dense", method=method)) < 1e-8


def final(model, stop, **options):
    result = tl.evolve(model, neel(model), [0, stop], backend="dense", **options)
    return result.final_state.to_dense(), result.diagnostics["step_error"][-1]


def trace_norm(matrix):
    return np.abs(np.linalg.eigvalsh(matrix)).sum()


@pytest.mark.filterwarnings("ignore::tnlindblad.AccuracyWarning")
@pytest.mark.parametrize(
    "model", [tl.models.heisenberg(3), driven_chain(3)], ids=["still", "driven"]
)
@pytest.mark.parametrize(
    ("kind", "order"), [(tl.Taylor, 2), (tl.Taylor, 6), (tl.VectorizedTaylor, 3), (tl.RK4, 4)]
)
def test_fixed_steps_show_their_order_and_know_their_error(model, kind, order):
    exact, errors = final(model, 1.0, tol=1e-13)[0], []
    for dt in (0.05, 0.025):
        state, estimate = final(model, 1.0, method=kind(dt) if kind is tl.RK4 else kind(order, dt))
        errors.append(trace_norm(state - exact))
        assert errors[-1] < estimate < 50 * errors[-1]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
@pytest.mark.parametrize("method", [None, tl.Taylor(order=5), tl.RK4(), tl.Krylov()], ids=str)
def test_adaptive_steps_meet_the_tolerance(method, tol):
    model = tl.models.ising(4, gamma=0.3)
    start = final(model, 1e-300)[0]
    state, estimate = final(model, 6.0, method=method, tol=tol)
    assert trace_norm(state - exact_state(model, start, 6.0)) < estimate < tol


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, tl.RK4()], ids=str)
@pytest.mark.parametrize("sites", [3, 7])
def test_drives_against_a_plain_integration(sites, method):
    model = driven_chain(sites)

    def slope(t, vector):
        rho, jumps = vector.reshape(2**sites, -1), [jump.at(t).to_sparse() for jump in model.jumps]
        half = -1j * model.hamiltonian.at(t).to_sparse() @ rho
        half += sum(j @ (j @ rho).conj().T - j.conj().T @ (j @ rho) for j in jumps) / 2
        return (half + half.conj().T).ravel()

    rho = np.diag(np.arange(2**sites) == int(("01" * sites)[:sites], 2)).ravel() + 0j
    for low, high in ((0, 0.3), (0.3, 0.5), (0.5, 0.8)):
        span = low + 1e-13, high - 1e-13
        rho = solve_ivp(slope, span, rho, "DOP853", rtol=1e-9, atol=1e-11).y[:, -1]
    assert np.abs(final(model, 0.8, method=method, tol=1e-7)[0].ravel() - rho).max() < 1e-7


QUBIT = tl.Chain([tl.Spin()])
X, Z, SM = (QUBIT.op(name, 0) for name in ("X", "Z", "Sm"))


def last_z(model, stop, **options):
    start = tl.product_state(QUBIT, "u")
    return tl.evolve(model, start, [0, stop], observables={"z": Z}, **options).expect["z"][-1]


@pytest.mark.parametrize("method", [None, tl.RK4(), tl.Taylor(order=6)], ids=str)
def test_a_drive_that_starts_very_flat_does_not_end_the_series(method):
    model = tl.Model(X.modulated(lambda t: 13 * t**12))
    assert last_z(model, 1, method=method) == pytest.approx(math.cos(2), abs=1e-8)


@pytest.mark.slow
def test_a_fast_drive():
    model = tl.Model(X.modulated(lambda t: 50 * math.cos(100 * t)))
    assert last_z(model, 3) == pytest.approx(math.cos(math.sin(300)), abs=1e-8)


@pytest.mark.parametrize("method", [tl.Krylov(), tl.VectorizedExpm()], ids=str)
def test_exponentials_take_square_pulses_and_refuse_smooth_drives(method):
    pulse = tl.Model(X.modulated(lambda t: 50 * math.pi * (5 <= t < 5.01)))
    assert last_z(pulse, 10, method=method) == pytest.approx(-1, abs=1e-8)
    with pytest.raises(tl.InputError, match=r"use method=Taylor\(\)"):
        last_z(tl.Model(X.modulated(math.cos)), 1, method=method)


@pytest.mark.parametrize("method", [None, tl.RK4(), tl.Krylov(), tl.Taylor(order=3)], ids=str)
def test_a_model_that_does_nothing(method):
    assert last_z(tl.Model(None, chain=QUBIT), 5, method=method) == 1


def test_a_small_stiff_model_is_exponentiated():
    rate = 1e7
    assert last_z(tl.Model(X, [rate**0.5 * SM]), 10, tol=1e-6) == pytest.approx(-1, abs=1e-9)
    with pytest.raises(tl.InputError, match="steps"):
        last_z(tl.Model(X, [rate**0.5 * SM]), 100, method=tl.Taylor())


def test_an_order_too_low_for_the_tolerance_gives_up():
    with pytest.raises(tl.ConvergenceError, match="higher order"):
        last_z(tl.Model(X), 10, method=tl.Taylor(order=1))


@pytest.mark.parametrize("method", [tl.Taylor(4, 5), tl.RK4(1), tl.Taylor(dt=10)], ids=str)
def test_a_step_that_is_too_long_warns(method):
    with pytest.warns(tl.AccuracyWarning, match="time-step error"):
        last_z(tl.Model(1.6 * X), 10, method=method)


@pytest.mark.parametrize("method", [tl.Taylor(8, 5), tl.RK4(5), tl.Taylor(dt=1000)], ids=str)
def test_overflow_ends_the_run(method):
    with pytest.raises(tl.ConvergenceError):
        last_z(tl.Model(30 * X, [SM]), 1000, method=method)


def test_many_output_times_cost_no_more_steps():
    model, watch = tl.models.two_level(), {"p": np.diag([0, 1])}
    few, many = (
        tl.evolve(model, neel(model), np.linspace(0, 10, count), observables=watch)
        for count in (3, 201)
    )
    assert many.diagnostics["applications"][-1] == few.diagnostics["applications"][-1]
    assert many.expect["p"][::100] == pytest.approx(few.expect["p"], abs=1e-14)
