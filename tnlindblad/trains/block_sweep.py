"""The two-site update by the compiled kernel, which skips the zeros that a symmetry leaves."""

from __future__ import annotations

import functools
import math

import numpy as np

from .gates import MatrixGate
from .linalg import Cut
from .locality import Anchor
from .site_kernel import compiled
from .train import Train


@functools.cache
def _legs(here: int, there: int, direction: int) -> np.ndarray:
    """A gate's index, by the physical indices of the centre and of the site ahead of it."""
    if direction > 0:
        return np.arange(here * there).reshape(here, there)
    return np.arange(here * there).reshape(there, here).T.copy()


class CompiledUpdate:
    """Works on a copy, in which each core has its last leg towards the centre.

    That of the centre itself points in ``_direction``.
    """

    def __init__(self, train: Train, cut: Cut) -> None:
        self.train, self._cut, self._direction = train.copy(), cut, 1
        self.train.cores = [np.ascontiguousarray(core) for core in self._turned()]
        self._no_gate = np.zeros((0, 0), train.cores[0].dtype)
        self._kernel = compiled(train.cores[0].dtype, train.locality != 1)

    def _turned(self) -> list[np.ndarray]:
        """The cores, from the usual order of legs to the one here, or back."""
        first = self.train.centre + (self._direction > 0)
        return [core if site < first else core.T for site, core in enumerate(self.train.cores)]

    def _face(self, direction: int) -> None:
        if direction != self._direction:
            cores, centre = self.train.cores, self.train.centre
            cores[centre], self._direction = np.ascontiguousarray(cores[centre].T), direction

    def _step(self, here: int, there: int, gate: np.ndarray) -> None:
        """The centre is on either of two neighbours, and ends ``there``."""
        train, cut, direction = self.train, self._cut, there - here
        cores, anchors, middle = train.cores, train.anchors, max(here, there)
        self._face(direction if train.centre == here else -direction)
        before, beyond = anchors[middle - direction], anchors[middle + direction]
        legs = _legs(cores[here].shape[1], cores[there].shape[1], direction)
        norm = before and before.entries, beyond and beyond.entries, train.locality
        cores[here], cores[there], entries, length, lost = self._kernel(
            cores[here], cores[there], gate, legs, cut.cutoff, cut.max_bond, *norm
        )
        if not (cores[here].size and 0 < length < math.inf):
            raise np.linalg.LinAlgError("a pair of cores is zero or has overflowed")
        anchors[middle] = before and Anchor(train.locality, entries)
        train.centre, self._direction = there, direction
        train.account(length, lost, cut)

    def move_centre(self, site: int) -> None:
        while (here := self.train.centre) != site:
            self._step(here, here + 1 if site > here else here - 1, self._no_gate)

    def apply_gate(self, bond: int, gate: MatrixGate, rightward: bool) -> None:
        self._step(bond + (not rightward), bond + rightward, gate.matrix)

    def hand_over(self, train: Train) -> None:
        own = self.train
        train.cores, train.anchors = self._turned(), own.anchors
        train.centre, train.log_norm = own.centre, own.log_norm
        vars(train.ledger).update(vars(own.ledger))
