"""The jump operators of a model, as they act on an MPS."""

from __future__ import annotations

import numpy as np

from ...states.mps import mps_meter
from ...system.model import Model
from ...trains.arrays import convert
from ...trains.builder import build_mpo
from ...trains.linalg import Cut
from ...trains.measure import QuadraticMeter
from ...trains.product import MPO, Summand, compressed_sum
from ...trains.train import Train


class Channels:
    def __init__(self, model: Model, cut: Cut, library: str) -> None:
        self._model = model
        self._cut = cut
        self._library = library
        self._is_constant = all(jump._is_constant for jump in model.jumps)
        self._meter = self._rate_meter(0.0) if self._is_constant else None
        self._mpos: dict[int, MPO] = {}

    def _rate_meter(self, t: float) -> QuadraticMeter:
        jumps = [jump.at(t) for jump in self._model.jumps]
        return mps_meter([jump.dag() * jump for jump in jumps], self._model.chain)

    def rates(self, train: Train, t: float) -> np.ndarray:
        """<L†L> of each channel in the normalised state."""
        meter = self._meter or self._rate_meter(t)
        # Only rounding can make these negative.
        return np.asarray(np.maximum(meter.of_train(train).real, 0.0))

    def apply(self, train: Train, t: float, channel: int) -> None:
        """Make the jump, and normalise."""
        products = self._model.jumps[channel].at(t)._products()
        if len(products) > 1:
            if channel not in self._mpos or not self._is_constant:
                cores = build_mpo(products, self._model.chain.dims)
                self._mpos[channel] = MPO([convert(core, self._library) for core in cores])
            train.become(compressed_sum([Summand(1.0, self._mpos[channel], train)], self._cut))
        elif factors := products[0][1]:
            train.move_centre(factors[0][0])
            for site, matrix in factors:
                train.cores[site] = convert(matrix, self._library) @ train.cores[site]
            train.normalise_centre()
            train.restore_gauge(factors[-1][0])
        train.log_norm = 0.0
