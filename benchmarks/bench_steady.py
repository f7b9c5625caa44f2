"""Steady states against QuTiP and against exact values, and the purified engine. One thread.

``python -m benchmarks.bench_steady --fifty SECONDS`` follows the sweeps on 50 sites for longer than
the benchmark does.
"""

from __future__ import annotations

import argparse
import contextlib
import functools
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import tnlindblad as tl
from tests.cases import load
from tnlindblad.engines.base import Problem
from tnlindblad.engines.mpdo.steady.frame import Frame, product_tensors
from tnlindblad.engines.mpdo.steady.search import Search
from tnlindblad.states.mpdo import MPDOState
from tnlindblad.system.dynamics import dynamics_of

from .harness import Row, table, timed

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


def fifty(budget: float) -> Row:
    """``steady_state`` returns no unconverged state, so this looks at the sweeps themselves."""
    model, limits = load("steady_50").model, tl.Truncation(max_bond=32, reweight=1.5)
    start = tl.product_state(model.chain, [np.eye(2) / 2] * 50)
    problem = Problem(dynamics_of(model), start, np.zeros(1), (), truncation=limits)
    tensors = product_tensors(start.density_matrices())
    began, seen = time.perf_counter(), []
    with contextlib.suppress(tl.ConvergenceError):
        for iterate in Search(problem, Frame(problem), 1.0, lambda: None, tensors):
            seen.append(iterate)
            if time.perf_counter() - began > budget:
                break
    best = min(seen, key=lambda iterate: iterate.residual)
    profile, current = _errors("steady_50", MPDOState(model.chain, best.tensors))
    detail = (
        f"not converged: the least residual of {len(seen)} sweeps in "
        f"{time.perf_counter() - began:.0f} s is {best.residual:.0e}, at bond {best.bond} and "
        f"reweight 1.5; the current is off by {current:.0%}"
    )
    return Row("MPDO steady_50, error in Sz", profile, "", detail)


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
    return [against_qutip(), dense_ten(), *sixteen(), fifty(30), *purified()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fifty", type=float, metavar="SECONDS", required=True)
    print(table([fifty(parser.parse_args().fifty)]))
