"""The Taylor series of exp(dt G) on a train, by Horner's rule or as a ready-made MPO."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from .arrays import convert
from .exponential import magnus_stages
from .generator import Generator
from .ledger import Ledger
from .linalg import GRAM_CUTOFF, Cut
from .product import MPO, Summand, compressed_sum
from .stepping import Stepper
from .train import Train

# A longer step needs fewer terms per unit time, but they grow as exp(reach) before they cancel.
_LONGEST_REACH = 3.0
_HIGHEST_ORDER = 200
_LOOSEST_CUTOFF = 1e-3
_PROBE_BOND = 12
# Beyond this bond a propagator costs more to apply than the series that it stands for.
_PROPAGATOR_BOND = 72
_PROPAGATOR_CUT = Cut(1e-24, _PROPAGATOR_BOND)
_PROPAGATORS_KEPT = 64


def _term_size(reach: float, k: int) -> float:
    """reach^k / k!, which is finite for every order."""
    return math.exp(min(k * math.log(reach) - math.lgamma(k + 1), 200)) if reach else float(k == 0)


def remainder(reach: float, order: int) -> float:
    """The size of what the series leaves out, and of its rounding error, for reach = dt |G|."""
    tail = sum(_term_size(reach, order + k) for k in (1, 2, 3))
    return tail + 1e-16 * (_term_size(reach, min(order, int(reach))) - 1)


def order_for(reach: float, error: float) -> int:
    orders = range(max(1, int(reach)), _HIGHEST_ORDER)
    return next((n for n in orders if 2 * _term_size(reach, n + 1) <= error), _HIGHEST_ORDER)


def horner(
    mpo: MPO, start: Train, dt: float, order: int, cut: Cut, reach: float, floor: float = 0.0
) -> Train:
    """x <- start + (dt / k) G x for k = order, ..., 1. The ledger holds this call's losses.

    The error of an inner stage is damped by the stages after it, so it is cut that much harder.
    ``floor`` is a loss per bond that the last stage is expected to suffer anyway.
    """
    losses = Ledger()
    stage = start
    for k in range(order, 0, -1):
        # What is cut away is spread over the spectrum of G, not at its edge.
        damping = max(_term_size(reach / 2, k - 1) ** 2, 1e-200)
        cutoff = cut.cutoff if k == 1 else max(cut.cutoff, floor) / damping
        if cut.cutoff >= GRAM_CUTOFF and damping < 10:
            cutoff = max(cutoff, cut.cutoff)
        stage_cut = dataclasses.replace(cut, cutoff=min(cutoff, max(cut.cutoff, _LOOSEST_CUTOFF)))
        summands = [Summand(1.0, None, start), Summand(dt / k, mpo, stage)]
        if k == order:
            expected = [1] * len(start.bonds) if damping < 1e-4 else start.bonds
        else:
            expected = [bond + bond // 2 for bond in stage.bonds]
        stage = compressed_sum(summands, stage_cut, expected, 0.5 if damping > 0.5 else 0.1)
        losses.add_losses(stage.ledger, damping)
    stage.ledger = losses
    return stage


class TaylorStepper(Stepper):
    def __init__(
        self,
        generator: Generator,
        cut: Cut,
        dt: float | None,
        error_rate: float,
        order: int | None,
        many_trains: bool = False,
    ) -> None:
        """With ``many_trains``, a constant generator's propagator is built once if it is small."""
        super().__init__(generator, cut, dt, error_rate)
        self._order = order
        self._probe_cut = Cut(1e-10, min(cut.max_bond, _PROBE_BOND), keep_norm=True)
        self._propagator: _Propagator | None = None
        if many_trains and generator.schedule is None:
            self._propagator = _Propagator(generator)

    @property
    def settings(self) -> dict[str, Any]:
        bonds = self.generator.mpo(self.generator.largest_weights(0)).bonds
        return {
            "method": "Taylor",
            "mpo_bond": max(bonds, default=1),
            "mpo_tolerance": self.generator.tolerance,
        }

    def _longest_step(self, train: Train, t: float, stop: float) -> float:
        piece = self.generator.piece((t + stop) / 2)
        size, rate = self.generator.norm(piece), self.allowed_rate(train)
        if not size:
            return math.inf
        reach = _LONGEST_REACH
        if self._order is not None:
            logarithm = math.log(rate / (2 * size)) + math.lgamma(self._order + 2)
            reach = min(reach, math.exp(logarithm / self._order))
        return min(reach / size, self._longest_magnus_step(piece, rate))

    def _series_error(self, train: Train, mpo: MPO, dt: float, order: int, reach: float) -> float:
        """The remainder for the worst state or, where that would be alarming, for this one."""
        worst, ledger = remainder(reach, order), train.ledger
        if worst <= self.allowed_rate(train) * dt or self._order is None:
            return worst
        # A step that may be unstable is checked every time.
        if ledger.check_is_due or worst > 0.1 or dt > ledger.trusted_step:
            term = train
            for k in range(1, order + 2):
                term = compressed_sum([Summand(dt / k, mpo, term)], self._probe_cut, spare=0.0)
            ratio = (
                math.exp(min(term.log_norm - train.log_norm, 200))
                if term.log_norm > -math.inf
                else 0.0
            )
            ledger.trust(dt, 3 * ratio)
        return min(worst, ledger.trusted_error * (dt / ledger.trusted_step) ** (order + 1))

    def _apply(self, train: Train, t: float, dt: float) -> float:
        piece = self.generator.piece(t + dt / 2)
        size = self.generator.norm(piece)
        if not size:
            return 0.0
        if self._propagator is not None:
            # The order belongs to a whole rung of step lengths, so that few propagators are built.
            rung = self.dt or 2.0 ** math.ceil(math.log2(max(dt * size, 0.5))) / size
            order = self._order or order_for(rung * size, self._error_rate * rung / 2)
            if (mpo := self._propagator.mpo(rung, order, dt)) is not None:
                error = self._series_error(train, self.generator.mpo([1.0]), dt, order, dt * size)
                train.become(compressed_sum([Summand(1.0, mpo, train)], self.cut))
                return error
        error = self._magnus_constant(piece) * dt**5
        floor = train.ledger.loss_rate * dt / 30
        for weights, duration in magnus_stages(self.generator, t, dt):
            reach = duration * size
            order = self._order or order_for(reach, self.allowed_rate(train) * duration / 2)
            mpo = self.generator.mpo(weights)
            error += self._series_error(train, mpo, duration, order, reach)
            train.become(horner(mpo, train, duration, order, self.cut, reach, floor))
        return error


class _Propagator:
    """The series of exp(tau G) as an MPO, for every tau at once.

    An extra site in front holds the power of tau. Contracting it with (1, tau, tau^2, ...) gives
    the propagator up to a quantum jump for the price of one small product.
    """

    def __init__(self, generator: Generator) -> None:
        self._generator = generator
        self._series: dict[tuple[float, int], list[np.ndarray] | None] = {}
        self._recent: dict[tuple[float, int, float], MPO] = {}

    def _build(self, longest: float, order: int) -> list[np.ndarray] | None:
        generator = self._generator
        if max(generator.dims) > 16:
            return None
        raise_power: np.ndarray = np.eye(order + 1, k=-1, dtype=generator.dtype)[None, :, :, None]
        on_operators = [
            np.einsum("wqpW,ij->wqipjW", core, np.eye(dim)).reshape(len(core), dim**2, dim**2, -1)
            for core, dim in zip(generator.numpy_mpo([1.0]), generator.dims, strict=True)
        ]
        mpo = MPO([raise_power, *on_operators])
        factors = [np.eye(1, order + 1), *(np.eye(dim) / dim**0.5 for dim in generator.dims)]
        cores: list[np.ndarray] = [
            factor.reshape(1, -1, 1).astype(generator.dtype) for factor in factors
        ]
        identity = Train(cores, 0, sum(map(math.log, generator.dims)) / 2)
        series = identity
        for k in range(order, 0, -1):
            summands = [Summand(1.0, None, identity), Summand(longest / k, mpo, series)]
            series = compressed_sum(summands, _PROPAGATOR_CUT)
            if series.ledger.capped:
                return None
        return series.scaled_cores()

    def mpo(self, longest: float, order: int, dt: float) -> MPO | None:
        """The propagator for a ``dt`` up to ``longest``; ``None`` if its bond is too large."""
        key = (longest, order, dt)
        if key not in self._recent:
            if key[:2] not in self._series:
                self._series[key[:2]] = self._build(longest, order)
            if (series := self._series[key[:2]]) is None:
                return None
            start = (dt / longest) ** np.arange(order + 1) @ series[0]
            cores = [np.tensordot(start, series[1], 1), *series[2:]]
            # This sweep costs little, and trims the bonds near the end that held the powers.
            cores = Train.from_cores(cores).scaled_cores()
            shaped = (
                c.reshape(len(c), dim, dim, -1)
                for c, dim in zip(cores, self._generator.dims, strict=True)
            )
            self._recent[key] = MPO([convert(core, self._generator.library) for core in shaped])
        # Moving it to the end keeps the regular step from being pushed out by one-off ones.
        self._recent[key] = mpo = self._recent.pop(key)
        if len(self._recent) > _PROPAGATORS_KEPT:
            del self._recent[next(iter(self._recent))]
        return mpo
