"""Layers of gates by the compiled kernel, which skips the zeros that a symmetry leaves."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from .linalg import Cut
from .locality import GAP_SHARE, Anchor
from .site_kernel import compiled
from .train import Train


@functools.cache
def _legs(here: int, there: int, direction: int) -> np.ndarray:
    """A gate's index, by the physical indices of the centre and of the site ahead of it."""
    if direction > 0:
        return np.arange(here * there).reshape(here, there)
    return np.arange(here * there).reshape(there, here).T.copy()


def _packed(anchor: Anchor | None) -> np.ndarray | None:
    if anchor is None:
        return None
    lasting = np.outer(anchor.blank, anchor.blank) if anchor.lasting is None else anchor.lasting
    return np.concatenate([lasting, anchor.blank[None]])


class _Sweeper:
    """Holds each core with its last leg towards the centre, and the centre's in ``direction``."""

    def __init__(self, train: Train, cut: Cut) -> None:
        self.train, self._cut = train.copy(), cut
        self._cores = [
            np.ascontiguousarray(core if site <= train.centre else core.T)
            for site, core in enumerate(train.cores)
        ]
        self._anchors = [_packed(anchor) for anchor in train.anchors]
        edge = train.anchors[0]
        self._gap = 0.0 if edge is None or edge.lasting is None else GAP_SHARE
        self._direction = 1
        self._no_gate = np.zeros((0, 0), self._cores[0].dtype)
        self._kernel = compiled(self._cores[0].dtype, edge is not None)

    def _step(self, direction: int, gate: np.ndarray) -> None:
        train, cores, anchors, cut = self.train, self._cores, self._anchors, self._cut
        here = train.centre
        there, behind = here + direction, here + (direction < 0)
        if direction != self._direction:
            cores[here], self._direction = np.ascontiguousarray(cores[here].T), direction
        legs = _legs(cores[here].shape[1], cores[there].shape[1], direction)
        norm = anchors[behind], anchors[behind + 2 * direction], train.locality, self._gap
        cores[here], cores[there], anchor, length, lost = self._kernel(
            cores[here], cores[there], gate, legs, cut.cutoff, cut.max_bond, *norm
        )
        if not (cores[here].size and 0 < length < math.inf):
            raise _Degenerate
        anchors[behind + direction] = anchor if len(anchor) else None
        train.centre = there
        train.account(length, lost, cut)

    def sweep(self, layer: Mapping[int, np.ndarray]) -> None:
        train = self.train
        direction = 1 if 2 * train.centre < len(self._cores) else -1
        for bond in layer if direction > 0 else reversed(list(layer)):
            while distance := bond + (direction < 0) - train.centre:
                self._step(1 if distance > 0 else -1, self._no_gate)
            self._step(direction, layer[bond])

    def hand_over(self, train: Train) -> None:
        own, locality = self.train, self.train.locality
        turned = own.centre + (self._direction > 0)
        train.cores = [core if site < turned else core.T for site, core in enumerate(self._cores)]
        train.anchors = [
            None if a is None else Anchor(locality, a[-1], a[:-1] if self._gap else None)
            for a in self._anchors
        ]
        train.centre, train.log_norm = own.centre, own.log_norm
        vars(train.ledger).update(vars(own.ledger))


class _Degenerate(Exception):
    """A pair of cores that is zero or has overflowed."""


def swept_in_blocks(train: Train, layers: Sequence[Mapping[int, np.ndarray]], cut: Cut) -> bool:
    """Apply gates given as matrices. ``False`` leaves the train to the general sweep, unchanged."""
    sweeper = _Sweeper(train, cut)
    try:
        for layer in layers:
            sweeper.sweep(layer)
    except (_Degenerate, np.linalg.LinAlgError):
        return False
    sweeper.hand_over(train)
    return True
