"""The jump operators of a model, as they act on an MPS."""

from __future__ import annotations

import numpy as np

from ...states.mps import mps_meter
from ...system.model import Model
from ...tn.arrays import convert
from ...tn.measure import QuadraticMeter
from ...tn.mpo import build_mpo
from ...tn.mps import MPS
from ...tn.product import MPO, Summand, compressed_sum
from ...tn.truncation.svd import TruncationRule


class JumpOperators:
    def __init__(self, model: Model, cut: TruncationRule, library: str) -> None:
        self._model = model
        self._cut = cut
        self._library = library
        self._is_constant = all(jump._is_constant for jump in model.jumps)
        self._meter = self._rate_meter(0.0) if self._is_constant else None
        self._mpos: dict[int, MPO] = {}

    def _rate_meter(self, t: float) -> QuadraticMeter:
        jumps = [jump.at(t) for jump in self._model.jumps]
        return mps_meter([jump.dag() * jump for jump in jumps], self._model.chain)

    def rates(self, mps: MPS, t: float) -> np.ndarray:
        """<L†L> of each channel in the normalised state."""
        meter = self._meter or self._rate_meter(t)
        # Only rounding can make these negative.
        return np.asarray(np.maximum(meter.of_mps(mps).real, 0.0))

    def apply(self, mps: MPS, t: float, channel: int) -> None:
        """Make the jump, and normalise."""
        products = self._model.jumps[channel].at(t)._products()
        if len(products) > 1:
            if channel not in self._mpos or not self._is_constant:
                tensors = build_mpo(products, self._model.chain.dims)
                self._mpos[channel] = MPO([convert(tensor, self._library) for tensor in tensors])
            mps.become(compressed_sum([Summand(1.0, self._mpos[channel], mps)], self._cut))
        elif factors := products[0][1]:
            mps.move_centre(factors[0][0])
            for site, matrix in factors:
                mps.tensors[site] = convert(matrix, self._library) @ mps.tensors[site]
            mps.normalise_centre()
            mps.restore_gauge(factors[-1][0])
        mps.log_norm = 0.0
