"""The Taylor series of exp(dt G) x by Horner's rule."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Iterator

from ...numerics.steps import term_size
from ..mps import MPS
from ..product import MPO, Summand, compressed_sum
from ..truncation.error_budget import ErrorBudget
from ..truncation.svd import GRAM_CUTOFF, TruncationRule

# Beyond this, what an inner stage loses is no longer a small correction that later ones damp.
_LOOSEST_CUTOFF = 1e-3


def _inner_cut(cut: TruncationRule, damping: float, floor: float) -> TruncationRule:
    cutoff = max(cut.cutoff, floor) / damping
    if cut.cutoff >= GRAM_CUTOFF and damping < 10:
        # A slightly finer cutoff is not worth the SVD that it would need.
        cutoff = max(cutoff, cut.cutoff)
    return dataclasses.replace(cut, cutoff=min(cutoff, max(cut.cutoff, _LOOSEST_CUTOFF)))


def horner(
    mpo: MPO,
    start: MPS,
    dt: float,
    order: int,
    cut: TruncationRule,
    gain: float | None = None,
    floor: float = 0.0,
) -> Iterator[MPS]:
    """Yield x <- start + (dt / k) G x for k = order, ..., 1, with the losses so far as its budget.

    The error of an inner stage is damped by the stages after it. Given the ``gain`` of dt G on what
    is cut away, it is cut that much harder. ``floor`` is a loss per bond that the last stage is
    expected to suffer anyway.
    """
    losses = ErrorBudget()
    stage = start
    for k in range(order, 0, -1):
        summands = [Summand(1.0, None, start), Summand(dt / k, mpo, stage)]
        if gain is None:
            damping, stage = 1.0, compressed_sum(summands, cut, spare=0.2)
        else:
            damping = max(term_size(gain, k - 1) ** 2, 1e-200)
            if k == order:
                expected = [1] * len(start.bonds) if damping < 1e-4 else start.bonds
            else:
                expected = [bond + bond // 2 for bond in stage.bonds]
            stage_cut = cut if k == 1 else _inner_cut(cut, damping, floor)
            if not start.uses_blocks:
                # A tiny MPS is no quicker for being cut harder.
                stage_cut = min(cut, stage_cut, key=lambda candidate: candidate.cutoff)
            stage = compressed_sum(summands, stage_cut, expected, 0.5 if damping > 0.5 else 0.1)
        losses.add_losses(stage.budget, damping)
        stage.budget = losses
        yield stage


def last(stages: Iterator[MPS]) -> MPS:
    return collections.deque(stages, maxlen=1)[0]
