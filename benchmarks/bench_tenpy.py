"""The MPDO against TeNPy's TEBD, on a free chain and on an interacting one.

Our settings are the defaults apart from the bond. TeNPy runs at each bond with several steps and
orders. Its error is mostly truncation's, so a coarse step costs it little. Times are therefore
compared twice: with its most accurate run, and with the quickest whose error is within half again.
"""

from __future__ import annotations

import functools
import warnings
from collections.abc import Sequence

import numpy as np

import tnlindblad as tl
from tests.cases import load

from . import tenpy_peer
from .harness import Row
from .precision import Curves, draw, measured, soonest

TENPY_STEPS = ((1.0, 2), (0.5, 2), (0.25, 2), (1.0, "4_opt"))
OURS, THEIRS = "tnlindblad, by bond", "TeNPy, by bond"


def _curves(
    dephasing: float, delta: float, model: tl.Model, times: np.ndarray, exact: np.ndarray,
    bonds: Sequence[int],
) -> Curves:  # fmt: skip
    sites, watch = len(model.chain), {"sz": model.chain.ops("Sz")}
    start = tl.product_state(model.chain, "ud" * (sites // 2))

    def ours(bond: int) -> float:
        cap = tl.Truncation(max_bond=bond)
        result = tl.evolve(model, start, times, observables=watch, truncation=cap)
        return abs(result.expect["sz"] - exact).max()

    def theirs(bond: int, dt: float, order: int | str) -> float:
        return abs(tenpy_peer.solve(sites, dephasing, delta, times, bond, dt, order) - exact).max()

    ours(8)
    own = sorted({6, 8, 12, 24, 48, *bonds})
    peer = [(bond, *step) for bond in bonds for step in TENPY_STEPS]
    runs = {
        OURS: [(f"bond {bond}", functools.partial(ours, bond)) for bond in own],
        THEIRS: [
            ("bond {}, dt {}, order {}".format(*s), functools.partial(theirs, *s)) for s in peer
        ],
    }
    return measured(runs, 2)


def _rows(name: str, curves: Curves) -> list[Row]:
    ours, theirs = curves[OURS], curves[THEIRS]
    best = min(theirs, key=lambda point: point.error)
    rows = []
    for label, rival in (
        ("most accurate", best),
        ("quickest close", soonest(theirs, 1.5 * best.error)),
    ):
        assert rival is not None
        match = soonest(ours, rival.error)
        ratio, detail = rival.seconds / match.seconds if match else 0.0, f"{match} against {rival}"
        rows.append(Row(f"{name}: time to TeNPy's {label} run", ratio, "× sooner", detail))
    own = next(point for point in ours if point.label == "bond 64")
    rival = min((p for p in theirs if p.label.startswith("bond 64")), key=lambda p: p.error)
    detail = f"{own} against {rival}"
    return [*rows, Row(f"{name}: error at bond 64", rival.error / own.error, "× smaller", detail)]


def run() -> list[Row]:
    warnings.simplefilter("ignore", tl.AccuracyWarning)
    free, model, times = load("xx_32"), tl.models.heisenberg(12), np.arange(6.0)
    start, watch = tl.product_state(model.chain, "ud" * 6), {"sz": model.chain.ops("Sz")}
    exact = tl.evolve(model, start, times, observables=watch, backend="dense").expect["sz"]
    panels = {
        "Free XX chain, 32 sites": _curves(
            0.05, 0.0, free.model, free.times, np.array([*free.expect.values()]).T, (16, 32, 64)
        ),
        "Heisenberg chain, 12 sites": _curves(
            0.0, 1.0, model, times, exact, (16, 32, 64, 128, 256)
        ),
    }
    draw(panels, "against_tenpy")
    return [row for name, curves in panels.items() for row in _rows(name, curves)]
