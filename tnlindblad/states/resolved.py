"""An MPDO that keeps the tiny values which its coefficients cannot hold."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np

from ..system.operators import Operator
from .base import State
from .mpdo import MPDOState


class ResolvedMPDOState(MPDOState):
    """Values are read from a second form of the same state. A file holds the MPDO alone."""

    _source: State | None = None

    @classmethod
    def of(cls, source: State) -> Self:
        state = cls(source.chain, source._coefficients())
        state._source = source
        state.info = source.info | {"bond": max(map(len, state._tensors))}
        return state

    def _expect(self, operators: Sequence[Operator]) -> np.ndarray:
        return self._source._expect(operators) if self._source else super()._expect(operators)

    def _reduced(self, sites: Sequence[int]) -> np.ndarray:
        return self._source._reduced(sites) if self._source else super()._reduced(sites)

    def _resolution(self) -> float:
        return self._source._resolution() if self._source else super()._resolution()
