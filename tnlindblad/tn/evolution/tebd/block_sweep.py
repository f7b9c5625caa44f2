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

    That of the centre itself points in ``_direction``. At small bonds the kernel takes some tens of
    microseconds, so environments stay bare arrays until ``hand_over``.
    """

    def __init__(self, mps: MPS, cut: TruncationRule) -> None:
        self.mps, self._cut, self._direction = mps.copy(), cut, 1
        self.mps.tensors = [np.ascontiguousarray(tensor) for tensor in self._turned()]
        self._environments = [side and side.entries for side in mps.environments]
        self._no_gate = np.zeros((0, 0), mps.tensors[0].dtype)
        self._kernel = compiled(mps.tensors[0].dtype, mps.locality != 1)

    def _turned(self) -> list[np.ndarray]:
        """The tensors, from the usual order of legs to the one here, or back."""
        first = self.mps.centre + (self._direction > 0)
        return [
            tensor if site < first else tensor.T for site, tensor in enumerate(self.mps.tensors)
        ]

    def _step(self, here: int, there: int, gate: np.ndarray) -> None:
        """The centre is on either of two neighbours, and ends ``there``."""
        mps, cut, direction = self.mps, self._cut, there - here
        tensors, environments = mps.tensors, self._environments
        if (direction if mps.centre == here else -direction) != self._direction:
            tensors[mps.centre] = tensors[mps.centre].T.copy()
        centre, ahead, middle = tensors[here], tensors[there], there if direction > 0 else here
        before, beyond = environments[middle - direction], environments[middle + direction]
        finished, tensors[there], entries, length, lost = self._kernel(
            centre, ahead, gate, _legs(centre.shape[1], ahead.shape[1], direction),
            cut.cutoff, cut.max_bond, before, beyond, mps.locality,
        )  # fmt: skip
        if not (finished.size and 0 < length < math.inf):
            raise np.linalg.LinAlgError("a pair of tensors is zero or has overflowed")
        tensors[here], environments[middle] = finished, None if before is None else entries
        mps.centre, self._direction = there, direction
        if gate is not self._no_gate:
            mps.account(length, lost, cut)

    def move_centre(self, site: int) -> None:
        while (here := self.mps.centre) != site:
            self._step(here, here + 1 if site > here else here - 1, self._no_gate)

    def apply_gate(self, bond: int, gate: MatrixGate, rightward: bool) -> None:
        self._step(bond + (not rightward), bond + rightward, gate.matrix)

    def hand_over(self, mps: MPS) -> None:
        own = self.mps
        mps.tensors = self._turned()
        mps.environments = [
            None if entries is None else NormEnvironment(own.locality, entries)
            for entries in self._environments
        ]
        mps.centre, mps.log_norm = own.centre, own.log_norm
        vars(mps.budget).update(vars(own.budget))
