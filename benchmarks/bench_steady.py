"""Steady states against QuTiP and against exact values, and the purified engine. One thread."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import tnlindblad as tl
from tests.cases import load

from .census.steady import outcome
from .harness import Row, on_all_cores, timed

# The fastest of QuTiP's methods and solvers on this problem. The others were slower or failed.
QUTIP_SETTINGS: dict[str, dict[str, Any]] = {
    "direct": {"method": "direct"},
    "gcrotmk": {"method": "direct", "solver": "gcrotmk", "rtol": 1e-8},
    "lgmres": {"method": "direct", "solver": "lgmres", "rtol": 1e-8},
}


def _errors(name: str, state: tl.State) -> tuple[float, float]:
    """The largest error in <Sz>, and the relative error of the current."""
    case = load(name)
    errors = {key: abs(state.expect(op) - case.expect[key]) for key, op in case.observables.items()}
    current = errors.pop("current") / case.expect["current"]
    return max(errors.values()), current


def against_qutip() -> Row:
    import qutip

    model = tl.models.heisenberg(7)
    exact = tl.steady_state(model, tol=1e-13).to_dense()
    hamiltonian, jumps = model.hamiltonian.to_qutip(), [jump.to_qutip() for jump in model.jumps]
    ours, state = timed(lambda: tl.steady_state(model, backend="dense"), 10)
    peers = []
    for name, settings in QUTIP_SETTINGS.items():
        seconds, rho = timed(
            functools.partial(qutip.steadystate, hamiltonian, jumps, **settings), 2
        )
        peers.append((seconds, name, np.abs(rho.full() - exact).max()))
    theirs, name, error = min(peer for peer in peers if peer[2] < 1e-7)
    detail = (
        f"{ours:.3f} s with residual {state.info['residual']:.0e} and the uniqueness test; "
        f"QuTiP {name} {theirs:.2f} s, {error:.0e} away"
    )
    return Row("steady state, 7 sites, against QuTiP", theirs / ours, "×", detail, at_least=10)


def dense_ten() -> Row:
    seconds, state = timed(lambda: tl.steady_state(load("steady_10").model, backend="dense"), 1)
    error = max(_errors("steady_10", state))
    return Row("dense steady_10, error", error, "", f"{seconds:.1f} s", at_most=1e-7)


def sixteen() -> list[Row]:
    options: dict[str, Any] = {"truncation": tl.Truncation(max_bond=96), "tol": 1e-5}
    seconds, state = timed(lambda: tl.steady_state(load("steady_16").model, **options), 1)
    profile, current = _errors("steady_16", state)
    detail = f"{seconds:.0f} s with the uniqueness test, tol 1e-5, bond {state.info['bond']} of 96"
    return [
        Row("MPDO steady_16, error in Sz", profile, "", detail, at_most=1e-3),
        Row("MPDO steady_16, error in the current", 100 * current, "%", "the same run", at_most=2),
    ]


def transport(name: str, bias: float) -> Row:
    """Asked for the profile within a thousandth of the bias, and the current within a hundredth."""
    case = load(name)
    accuracy = min(bias / 1000, case.expect["current"] / 100)
    seconds, state = timed(
        lambda: tl.steady_state(case.model, observables=case.observables, accuracy=accuracy), 1
    )
    profile, current = _errors(name, state)
    detail = (
        f"accuracy {accuracy:.1e}, bond {state.info['bond']}: errors {profile:.1e} and "
        f"{current:.2%}, estimate {max(state.info['error_estimate'].values()):.1e}"
    )
    return Row(f"MPDO {name}", seconds, " s", detail)


def census(numbers: range) -> list[Row]:
    runs = on_all_cores(outcome, numbers)
    ratios = [run.estimates.max() / run.errors.max() for run in runs]
    covered = np.mean(np.concatenate([run.errors <= run.estimates for run in runs]))
    quiet = [run.errors.max() / run.accuracy for run in runs if run.accuracy and not run.has_warned]
    detail = f"{len(runs)} runs; median {np.median(ratios):.1f}×, largest {max(ratios):.0f}×"
    return [
        Row("steady census: least estimate over error", min(ratios), "×", detail),
        Row("steady census: values covered", 100 * covered, "%", at_least=95),
        Row("steady census: largest unwarned error over accuracy", max(quiet), "×", at_most=1.5),
    ]


def cavities() -> Row:
    a, b = tl.Chain([tl.Boson(33)] * 2).ops("a")
    half = 0.3 * a + 0.5 * a.dag() * b
    seconds, state = timed(lambda: tl.steady_state(tl.Model(half + half.dag(), [a, b])))
    detail = f"error {abs(state.expect(b.dag() * b) - 0.09):.0e}, on levels {state.info['levels']}"
    return Row("two cavities of 33 levels", seconds, " s", detail)


def dense_gap() -> Row:
    seconds, gap = timed(lambda: tl.gap(tl.models.heisenberg(8)), 1)
    return Row("dense gap of the paper's chain, 8 sites", seconds, " s", f"{gap:.8f}")


def _purified(name: str, **options: Any) -> tuple[float, str, tl.Result]:
    case = load(name)
    solve: Callable[[], tl.Result] = lambda: case.solve(backend="lpdo", tol=1e-3, **options)  # noqa: E731
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tl.AccuracyWarning)
        seconds, result = timed(solve, 1)
    bond, kraus = (int(result.diagnostics[key].max()) for key in ("bond", "kraus"))
    return case.error(result), f"{seconds:.1f} s, bond {bond}, Kraus dimension {kraus}", result


def purified() -> list[Row]:
    error, detail, result = _purified("five_sites", store_states=True)
    lowest = min(np.linalg.eigvalsh(state.to_dense())[0] for state in result.states or ())
    rows = [
        Row("LPDO five_sites, error", error, "", detail, at_most=1e-3),
        Row("LPDO five_sites, least eigenvalue", lowest, "", "at any time", at_least=-1e-12),
    ]
    for bond, kraus in ((16, 8), (32, 16)):
        limits = tl.Truncation(max_bond=bond, max_kraus=kraus)
        error, detail, _ = _purified("xx_32", truncation=limits)
        rows.append(Row("LPDO xx_32, error", error, "", detail))
    return rows


def run() -> list[Row]:
    # The first call of each engine loads its compiled kernels.
    tl.steady_state(tl.models.heisenberg(5), backend="mpdo")
    _purified("two_level")
    outcome(0)
    rows = [against_qutip(), dense_ten(), cavities(), dense_gap(), *sixteen()]
    rows += [transport("transport_100", 1.0), transport("transport_weak_64", 0.02)]
    return [*rows, *census(range(1000, 1100)), *purified()]
