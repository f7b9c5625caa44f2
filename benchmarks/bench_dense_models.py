"""A driven spin chain and a Bose-Hubbard chain, against QuTiP."""

from __future__ import annotations

import math
import warnings

import numpy as np

import tnlindblad as tl

from .dense_peers import EVERY_FORM, MATRIX_FORM, Task, against_mesolve, total_sx
from .harness import Row


def run() -> list[Row]:
    # Both solvers cut the bosons at the same level, so it does not matter here that it fills.
    warnings.filterwarnings("ignore", "the top level", tl.AccuracyWarning)
    times = np.linspace(0, 5, 21)
    spins = tl.models.heisenberg(8)
    drive = 0.8 * total_sx(spins.chain), lambda t: math.cos(2 * t)
    driven = Task(spins, [0, 1] * 4, times, spins.chain.ops("Sz"), drive)
    rows = [against_mesolve("Dense, 8 sites driven by 0.8 cos(2t) ΣSx", driven, EVERY_FORM, 10)]
    for name, pump in (("with loss", 0.0), ("with loss and a pump", 0.3)):
        bosons = tl.models.bose_hubbard(4, dim=5, gamma=0.2, drive=pump)
        task = Task(bosons, [2, 1, 2, 1], times[:5], bosons.chain.ops("n"))
        title = f"Dense, Bose-Hubbard, 4 sites of dimension 5 {name}"
        rows.append(against_mesolve(title, task, MATRIX_FORM, 3))
    return rows
