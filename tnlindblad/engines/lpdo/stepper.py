"""Trotter steps of a purification.

A channel cannot run backwards and stay positive, and every splitting above second order has a
backward stage. So the jumps are split from the Hamiltonian at second order.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...errors import InputError
from ...numerics.schedule import Schedule
from ...states.contraction import Contractor
from ...system.operators import Operator
from ...tn.evolution.choice import without_constant
from ...tn.evolution.doubling import DoublingStepper
from ...tn.evolution.generator import Generator
from ...tn.evolution.tebd.gates import Durations, Gates
from ...tn.evolution.tebd.network import Layer
from ...tn.evolution.tebd.splitting import Scheme
from ...tn.truncation.svd import GRAM_CUTOFF
from .channels import REMEDY, KrausChannels
from .purification import Limits, Purification, PurifiedUpdate

_ROUNDING = 1e-14
# A step and its halves sample a drive at a few times only, and see nothing between.
_STEPS_PER_PIECE, _UNCHECKED_IF_DRIVEN = 16, 4


def bond_generator(
    hamiltonians: list[Operator], factor: complex, schedule: Schedule | None, what: str
) -> Generator:
    """``factor`` times each part's Hamiltonian: -1j in real time, and -1 or 1 for cooling."""
    chain = hamiltonians[0].chain
    for term in (term for hamiltonian in hamiltonians for term in hamiltonian._terms):
        if term.factors and (last := term.factors[-1][0]) - (first := term.factors[0][0]) > 1:
            raise InputError(
                f'backend="lpdo" takes a nearest-neighbour {what}, but its term '
                f"{chain._describe(term)} acts from site {first} to site {last}; {REMEDY}."
            )
    parts = [without_constant((factor * hamiltonian)._products()) for hamiltonian in hamiltonians]
    # A lone site makes a bond with a site of one level.
    return Generator((*chain.dims, 1) if len(chain) == 1 else chain.dims, parts, schedule)


def _local_matrices(state: Purification) -> np.ndarray:
    """The reduced density matrices of all neighbours: unlike X itself, they have no gauge."""
    contractor, count = Contractor(state.tensors), len(state.tensors)
    groups = [[site, site + 1] for site in range(count - 1)] or [[0]]
    return np.concatenate([contractor.reduced(group).ravel() for group in groups])


class PurificationStepper(DoublingStepper[Purification]):
    def __init__(
        self,
        generator: Generator,
        channels: KrausChannels | None,
        scheme: Scheme,
        limits: Limits,
        dt: float | None,
        error_rate: float,
    ) -> None:
        super().__init__(generator, limits.bonds, dt, error_rate)
        self._scheme, self._channels, self._limits = scheme, channels, limits
        self._gates = Gates(generator)
        self.order = self._scheme.order if self._channels is None else 2

    @property
    def settings(self) -> dict[str, Any]:
        return {"method": "TEBD", "order": self._scheme.order, "max_kraus": self._limits.max_kraus}

    def _ceiling(self, piece: int, rate: float) -> float:
        weights, schedule = self.generator.largest_weights(piece), self.generator.schedule
        fastest = float((self._gates.norms @ weights).max())
        if self._channels is not None:
            fastest = max(fastest, self._channels.fastest_rate(weights))
        longest = 1 / fastest if fastest else math.inf
        if schedule is None or schedule.is_flat(piece):
            return longest
        return min(longest, float(np.diff(schedule.edges)[piece]) / _STEPS_PER_PIECE)

    def _most_unchecked(self, piece: int) -> int | None:
        return None if self.generator.is_flat(piece) else _UNCHECKED_IF_DRIVEN

    def _compare(
        self, start: Purification, whole: Purification, halved: Purification
    ) -> tuple[float, float]:
        difference = np.abs(_local_matrices(whole) - _local_matrices(halved)).max()
        lost = max(whole.loss - start.loss, 0.0) / len(start.tensors)
        # A cutoff blurs the comparison only if it cuts, or by the rounding that it leaves.
        cutoff = self.cut.cutoff if lost > GRAM_CUTOFF else min(self.cut.cutoff, GRAM_CUTOFF)
        # An observable of norm 1 gathers about two entries.
        return 2 * float(difference), lost + _ROUNDING + 10 * cutoff

    def _move(self, mps: Purification, t: float, dt: float) -> None:
        """The Hamiltonian's layers, with the channels in the middle of the middle one."""
        update = PurifiedUpdate(mps, self._limits)

        def layer(slots: Layer, durations: Durations) -> None:
            if slots:
                update.sweep({slot.bond: self._gates.gate(slot, durations) for slot in slots}, {})

        for index, (slots, durations) in enumerate(self._gates.layers(self._scheme, t, dt)):
            if self._channels is not None and index == len(self._scheme.shares) // 2:
                durations = tuple(duration / 2 for duration in durations)
                layer(slots, durations)
                weights = dt * self.generator.weights(t, dt, [0.5])[0]
                update.sweep({}, self._channels.kraus_operators(weights))
            layer(slots, durations)
