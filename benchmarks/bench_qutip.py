"""Error against time beside QuTiP's mesolve, from a qubit pair, where it wins, to nine sites."""

from __future__ import annotations

import functools
import math

import numpy as np
import qutip

import tnlindblad as tl

from .dense_peers import Task, total_sx
from .harness import Row
from .precision import Curves, draw, measured, soonest

OURS, THEIRS = "tnlindblad, by tol", "QuTiP, by rtol"


def _curves(task: Task, forms: list[tuple[bool, str]], repeats: int) -> Curves:
    exact, (hamiltonian, start, jumps, watch) = task.solve(tol=1e-13), task.in_qutip()

    def ours(tol: float) -> float:
        return abs(task.solve(tol=tol) - exact).max()

    def theirs(rtol: float, matrix_form: bool, method: str) -> float:
        options = {"matrix_form": matrix_form, "method": method, "rtol": rtol, "atol": rtol / 100}
        result = qutip.mesolve(hamiltonian, start, task.times, jumps, e_ops=watch, options=options)
        return abs(np.transpose(result.expect) - exact).max()

    peer = [(rtol, *form) for rtol in (1e-4, 1e-6, 1e-8) for form in forms]
    runs = {
        OURS: [
            (f"tol {tol:.0e}", functools.partial(ours, tol)) for tol in (1e-1, 1e-3, 1e-5, 1e-8)
        ],
        THEIRS: [(f"rtol {s[0]:.0e}, {s[2]}", functools.partial(theirs, *s)) for s in peer],
    }
    return measured(runs, repeats)


def _task(sites: int, stop: float, is_driven: bool) -> Task:
    model = tl.models.heisenberg(sites)
    field, drive = total_sx(model.chain), None
    if is_driven:
        drive = 0.8 * field, lambda t: math.cos(2 * t)
    else:
        model = tl.Model(model.hamiltonian + 0.4 * field, model.jumps)
    levels = [site % 2 for site in range(sites)]
    return Task(model, levels, np.linspace(0, stop, 21), model.chain.ops("Sz"), drive)


def run() -> list[Row]:
    panels = {
        "2 sites, driven": _curves(_task(2, 5, True), [(False, "adams"), (False, "vern7")], 5),
        "8 sites, driven": _curves(_task(8, 5, True), [(True, "tsit5")], 2),
        "9 sites in a field": _curves(_task(9, 5, False), [(True, "tsit5")], 2),
    }
    draw(panels, "against_qutip")
    rows = []
    for name, curves in panels.items():
        rival = min((p for p in curves[THEIRS] if "1e-06" in p.label), key=lambda p: p.seconds)
        match = soonest(curves[OURS], rival.error)
        ratio, detail = rival.seconds / match.seconds if match else 0.0, f"{match} against {rival}"
        rows.append(Row(f"{name}: time to QuTiP's default error", ratio, "× sooner", detail))
    return rows
