"""Trajectories of state vectors against QuTiP's mcsolve, one core each."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import qutip

import tnlindblad as tl

from .dense_peers import Task, total_sx
from .harness import Row, in_turns, timed

_METHODS = ("adams", "tsit5", "vern7", "diag")
_TRIAL_SHARE = 10
# Our bound on the error of a trajectory is then about mcsolve's default relative tolerance, 1e-6.
_TOL = 1e-2


def _against_mcsolve(sites: int, count: int, field: float = 0.0) -> Row:
    chain = (model := tl.models.heisenberg(sites)).chain
    model = tl.Model(model.hamiltonian + field * total_sx(chain), model.jumps)
    task = Task(model, [site % 2 for site in range(sites)], np.linspace(0, 10, 51), chain.ops("Sz"))
    hamiltonian, ket, jumps, watch = task.in_qutip()

    def peer(method: str, trajectories: int) -> np.ndarray:
        options = {"method": method, "map": "serial", "progress_bar": False}
        result = qutip.mcsolve(
            hamiltonian, ket, task.times, jumps, e_ops=watch, ntraj=trajectories, seeds=1,
            options=options,
        )  # fmt: skip
        return np.transpose(result.expect)

    # Diagonalising pays only on small chains.
    methods = _METHODS if sites <= 8 else _METHODS[:-1]
    trials = {m: timed(functools.partial(peer, m, count // _TRIAL_SHARE), 1)[0] for m in methods}
    print(sites, "sites", trials, file=sys.stderr)
    method = min(trials, key=trials.__getitem__)
    solve = functools.partial(
        tl.trajectories, model, tl.product_state(chain, task.levels), task.times, n=count,
        observables={"sz": task.observables}, backend="dense", seed=1, workers=1, tol=_TOL,
    )  # fmt: skip
    works: list[Callable[[], Any]] = [solve, functools.partial(peer, method, count)]
    (seconds, result), (peer_seconds, peer_values) = in_turns(works, 3)
    exact = task.solve()
    error, peer_error = (np.std(values - exact) for values in (result.expect["sz"], peer_values))
    detail = (
        f"{count} trajectories: {seconds:.3g} s, rms error {error:.1e}, bound on that of steps "
        f"{result.diagnostics['step_error'].max():.0e}; QuTiP ({method}; best of "
        f"{len(methods)} methods) {peer_seconds:.3g} s, rms error {peer_error:.1e}; one core each"
    )
    name = f"Dense trajectories, {sites} sites{' in a field' * bool(field)}, against mcsolve"
    return Row(name, peer_seconds / seconds, "×", detail, at_least=15 if field else 3)


def run() -> list[Row]:
    return [_against_mcsolve(5, 1000), _against_mcsolve(10, 300), _against_mcsolve(10, 300, 0.4)]
