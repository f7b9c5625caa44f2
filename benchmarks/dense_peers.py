"""QuTiP's mesolve at its fastest setting, against the dense engine on the same problem."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import qutip

import tnlindblad as tl

from .harness import Row, in_turns, timed

MATRIX_FORM = [(True, "tsit5"), (True, "vern7")]
EVERY_FORM = [*MATRIX_FORM, (False, "tsit5"), (False, "vern7"), (False, "adams")]


def total_sx(chain: tl.Chain) -> tl.Operator:
    first, *others = chain.ops("Sx")
    return sum(others, first)


@dataclass(frozen=True)
class Task:
    """A run from a product of levels. ``drive`` is an operator and its function of time."""

    model: tl.Model
    levels: Sequence[int]
    times: np.ndarray
    observables: Sequence[tl.Operator]
    drive: tuple[tl.Operator, Any] | None = None

    def solve(self, **options: Any) -> np.ndarray:
        """Values with axes (time, observable)."""
        model = self.model
        if self.drive is not None:
            model = tl.Model(
                model.hamiltonian + self.drive[0].modulated(self.drive[1]), model.jumps
            )
        start, watch = tl.product_state(model.chain, self.levels), {"all": self.observables}
        result = tl.evolve(model, start, self.times, observables=watch, backend="dense", **options)
        return result.expect["all"]

    def in_qutip(self) -> tuple[Any, Any, list[Any], list[Any]]:
        """The Hamiltonian, the initial ket, the jumps and the observables."""
        hamiltonian = self.model.hamiltonian.to_qutip()
        if self.drive is not None:
            hamiltonian = qutip.QobjEvo([hamiltonian, [self.drive[0].to_qutip(), self.drive[1]]])
        start = qutip.basis(list(self.model.chain.dims), list(self.levels))
        jumps, watch = (
            [op.to_qutip() for op in ops] for ops in (self.model.jumps, self.observables)
        )
        return hamiltonian, start, jumps, watch


def matching_tol(error_at: Callable[[float], float], peer_error: float) -> float:
    """The loosest ``tol``, in decades from the default, that is as accurate as the peer."""
    return next(
        (tol for tol in (1e-3, 1e-4, 1e-5, 1e-6, 1e-7) if error_at(tol) <= peer_error), 1e-8
    )


def against_mesolve(
    name: str,
    task: Task,
    settings: Sequence[tuple[bool, str]],
    at_least: float,
    exact: np.ndarray | None = None,
) -> Row:
    """Without ``exact`` values, errors count from our own run at a far tighter tolerance."""
    exact = task.solve(tol=1e-12) if exact is None else exact
    hamiltonian, start, jumps, watch = task.in_qutip()
    trials = []
    for matrix_form, method in settings:
        options = {"matrix_form": matrix_form, "method": method, "nsteps": 10**6}
        solve = functools.partial(
            qutip.mesolve, hamiltonian, start, task.times, jumps, e_ops=watch, options=options
        )
        peer_seconds, result = timed(solve, 1)
        peer_error = np.abs(np.transpose(result.expect) - exact).max()
        trials.append((peer_seconds, peer_error, method + ", matrix_form" * matrix_form))
        print(name, *trials[-1], file=sys.stderr)
    peer_seconds, peer_error, setting = min(trials)
    tol = matching_tol(lambda tol: np.abs(task.solve(tol=tol) - exact).max(), peer_error)
    (seconds, values), (by_default, _) = in_turns([lambda: task.solve(tol=tol), task.solve], 5)
    error = np.abs(values - exact).max()
    if not error <= peer_error < 1e-3:
        raise RuntimeError(f"{name}: our error is {error:.1e} and QuTiP's {peer_error:.1e}.")
    detail = (
        f"{seconds:.3g} s, error {error:.0e} at tol={tol:g} ({by_default:.3g} s by default); QuTiP "
        f"({setting}; fastest of {len(trials)}) {peer_seconds:.3g} s, error {peer_error:.0e}"
    )
    return Row(f"{name}, against mesolve", peer_seconds / seconds, "×", detail, at_least=at_least)
