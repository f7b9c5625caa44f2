"""The two-site update by the compiled kernel, which skips the zeros that a symmetry leaves."""

from __future__ import annotations

import functools
import math

import numpy as np

from ...kernels.site import compiled
from ...mps import MPS
from ...truncation.svd import TruncationRule
from ...truncation.weighted_norm import NormEnvironment
from .bond_term import MatrixGate


@functools.cache
def _legs(here: int, there: int, direction: int) -> np.ndarray:
    """A gate's index, by the physical indices of the centre and of the site ahead of it."""
    if direction > 0:
        return np.arange(here * there).reshape(here, there)
    return np.arange(here * there).reshape(there, here).T.copy()


class CompiledUpdate:
    """Works on a copy, in which each tensor has its last leg towards the centre.

    That of the centre itself points in ``_direction``.
    """

    def __init__(self, mps: MPS, cut: TruncationRule) -> None:
        self.mps, self._cut, self._direction = mps.copy(), cut, 1
        self.mps.tensors = [np.ascontiguousarray(tensor) for tensor in self._turned()]
        self._no_gate = np.zeros((0, 0), mps.tensors[0].dtype)
        self._kernel = compiled(mps.tensors[0].dtype, mps.locality != 1)

    def _turned(self) -> list[np.ndarray]:
        """The tensors, from the usual order of legs to the one here, or back."""
        first = self.mps.centre + (self._direction > 0)
        return [
            tensor if site < first else tensor.T for site, tensor in enumerate(self.mps.tensors)
        ]

    def _face(self, direction: int) -> None:
        if direction != self._direction:
            tensors, centre = self.mps.tensors, self.mps.centre
            tensors[centre], self._direction = np.ascontiguousarray(tensors[centre].T), direction

    def _step(self, here: int, there: int, gate: np.ndarray) -> None:
        """The centre is on either of two neighbours, and ends ``there``."""
        mps, cut, direction = self.mps, self._cut, there - here
        tensors, environments, middle = mps.tensors, mps.environments, max(here, there)
        self._face(direction if mps.centre == here else -direction)
        before, beyond = environments[middle - direction], environments[middle + direction]
        legs = _legs(tensors[here].shape[1], tensors[there].shape[1], direction)
        norm = before and before.entries, beyond and beyond.entries, mps.locality
        tensors[here], tensors[there], entries, length, lost = self._kernel(
            tensors[here], tensors[there], gate, legs, cut.cutoff, cut.max_bond, *norm
        )
        if not (tensors[here].size and 0 < length < math.inf):
            raise np.linalg.LinAlgError("a pair of tensors is zero or has overflowed")
        environments[middle] = before and NormEnvironment(mps.locality, entries)
        mps.centre, self._direction = there, direction
        mps.account(length, lost, cut)

    def move_centre(self, site: int) -> None:
        while (here := self.mps.centre) != site:
            self._step(here, here + 1 if site > here else here - 1, self._no_gate)

    def apply_gate(self, bond: int, gate: MatrixGate, rightward: bool) -> None:
        self._step(bond + (not rightward), bond + rightward, gate.matrix)

    def hand_over(self, mps: MPS) -> None:
        own = self.mps
        mps.tensors, mps.environments = self._turned(), own.environments
        mps.centre, mps.log_norm = own.centre, own.log_norm
        vars(mps.budget).update(vars(own.budget))
