"""Time evolution of an MPDO towards its steady state, in spans, with the slow modes extrapolated.

Truncation is that of ``evolve``, but with each site's operators measured from their means. What it
weighs are then connected correlations, and a polarised stretch of the chain costs no bond.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tnlindblad._resources import require_memory
from tnlindblad.errors import ConvergenceError
from tnlindblad.states.basis import string_weights
from tnlindblad.states.mpdo import MPDOState, mpdo_meter
from tnlindblad.states.neighbours import neighbour_values
from tnlindblad.system.analysis.symmetry import transitions
from tnlindblad.system.sites import Fermion
from tnlindblad.tn.evolution.choice import make_stepper, mpo_tolerance
from tnlindblad.tn.evolution.generator import Generator
from tnlindblad.tn.mps import MPS
from tnlindblad.tn.product import Summand, compressed_sum
from tnlindblad.tn.truncation.svd import TruncationRule

from ...base import Problem
from ..reweighting import WeightChoice
from ..string_basis import StringBasis
from .frame import Tensors, local_means, mean_change, possible_means, unit_trace

# Means that have moved by less than this keep their frame, and with it their gates.
_RECENTRE = 0.03


class Account(NamedTuple):
    """What one span has lost, as rough errors of a value of norm 1."""

    capped: float
    cutoff: float
    step_rate: float
    """Per unit time, and relative to the correlations."""


def _shifted(tensors: Tensors, shifts: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Each site's means moved by so much, and all connected correlations as they were."""
    moved = [tensor.copy() for tensor in tensors]
    for tensor, shift in zip(moved, shifts, strict=True):
        tensor[:, 1:] += shift[1:, None] * tensor[:, :1]
    return moved


def _of_unit_trace(tensors: Tensors) -> list[np.ndarray]:
    if (scaled := unit_trace(tensors)) is None:
        raise ConvergenceError("truncation has left the state without a trace; raise max_bond.")
    return scaled


class Relaxation:
    """Its tensors have unit trace, and are in the basis that suits the model."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._basis = problem, StringBasis(problem)
        chain, self._measured = problem.chain, self._basis.observables(problem.operators)
        capped = dataclasses.replace(problem.truncation, max_bond=1)
        watched = self._measured or problem.operators
        choice = WeightChoice(dataclasses.replace(problem, operators=watched, truncation=capped))
        self._choice, self._strongest = choice, choice.stages()[-1]
        self.weights = self._strongest
        self._meter = mpdo_meter(watched, chain)
        self._generator = Generator(
            [dim**2 for dim in chain.dims],
            [self._basis.lindbladian(problem.dynamics.parts[0])],
            real=True,
            grading=self._basis.grading,
            tolerance=mpo_tolerance(problem.tol),
        )
        self.frequency = self._generator.local_norm(0)
        """A bound on the rate at which any one site changes."""
        cut = TruncationRule(problem.truncation.cutoff, 2)
        self._stepper = make_stepper(self._generator, None, cut, 1.0)
        self._diagonals: list[np.ndarray] = []
        self._centres: list[np.ndarray] = []
        self._gauge: list[np.ndarray] = []

    def start(self) -> list[np.ndarray]:
        """An initial MPDO if there is one, and else the fully mixed state."""
        if isinstance(initial := self._problem.initial, MPDOState):
            return _of_unit_trace(self._basis.from_pauli(initial._coefficients()))
        return [np.eye(1, dim)[..., None] for dim in self._generator.dims]

    def use(self, cut: TruncationRule, step_rate: float, weight_power: float) -> None:
        """``step_rate`` is the error allowed to time stepping, per unit time."""
        truncation, self._centres = self._problem.truncation, []
        if truncation.reweight is None:
            self.weights = self._strongest.raised(weight_power)
        gauge = self.weights.reweight, self.weights.coherence
        entries = cut.max_bond**2 * (sum(dims := self._generator.dims) + 8 * max(dims) ** 2)
        # The extrapolation holds some ten states, and their copies.
        require_memory(
            200 * entries, f"a relaxation at bond {cut.max_bond}", "set a lower max_bond"
        )
        self._diagonals = [string_weights(dim, *gauge) for dim in self._problem.chain.dims]
        sensitivity = self._choice.sensitivity(self.weights)
        self._stepper.hold(dataclasses.replace(cut, sensitivity=sensitivity), step_rate)

    def _centre_on(self, means: Tensors) -> None:
        centres = [np.append(1.0, possible_means(values[1:])) for values in means]
        if self._centres and mean_change(self._centres, centres) <= _RECENTRE:
            return
        is_off_centre = max(abs(values[1:]).max() for values in centres) > _RECENTRE
        self._centres = centres if is_off_centre else [np.eye(len(x))[0] for x in centres]
        self._gauge = [np.diag(diagonal) for diagonal in self._diagonals]
        for matrix, diagonal, centre in zip(
            self._gauge, self._diagonals, self._centres, strict=True
        ):
            matrix[1:, 0] = -(diagonal * centre)[1:]
        self._stepper.regauge(self._gauge)

    def advance(self, tensors: Tensors, span: float) -> tuple[list[np.ndarray], Account]:
        self._centre_on(local_means(tensors))
        mps = MPS.from_tensors(list(map(np.matmul, self._gauge, tensors)), self.weights.locality)
        # Steps would change once the cap binds, and every span has to take the same ones.
        mps.budget.capped = np.finfo(float).tiny
        self._stepper.advance_evenly(mps, span)
        plain = [np.linalg.inv(g) @ x for g, x in zip(self._gauge, mps.tensors, strict=True)]
        budget, bonds = mps.budget, max(len(tensors) - 1, 1)
        losses = budget.capped, max(budget.discarded - budget.capped, 0.0)
        capped, cutoff = (
            self._stepper.cut.sensitivity * math.sqrt(loss / bonds) for loss in losses
        )
        capped = capped if budget.capped > self._stepper.cut.cutoff else 0.0
        return _of_unit_trace(plain), Account(capped, cutoff, budget.step_error / span)

    def combined(self, shares: Sequence[float], states: Sequence[Tensors]) -> list[np.ndarray]:
        """Means and connected correlations are combined apart.

        The plain sum of states with other profiles would be a cat state, of a large bond.
        """
        means = [local_means(tensors) for tensors in states]
        summands = []
        for share, tensors, own in zip(shares, states, means, strict=True):
            centred = _shifted(tensors, [-values for values in own])
            weighted = [d[:, None] * x for d, x in zip(self._diagonals, centred, strict=True)]
            # Nothing reads the environments of a summand.
            mps = MPS(weighted, 0, locality=self.weights.locality, environments=[None])
            summands.append(Summand(share, None, mps))
        total = compressed_sum(summands, self._stepper.cut).tensors
        plain = _of_unit_trace(
            [x / d[:, None] for d, x in zip(self._diagonals, total, strict=True)]
        )
        return _shifted(plain, [np.dot(shares, values) for values in zip(*means, strict=True)])

    def nudged(self, tensors: Tensors, size: float) -> list[np.ndarray]:
        """Each site moved a little, in much the same direction: any conserved sum changes.

        Where the model keeps a number, a second steady state shows in the populations, so the
        coherences stay as they are, and with them the blocks.
        """
        rng, shifts, sites = np.random.default_rng(1), [], self._problem.chain.sites
        part, shared = (
            self._problem.dynamics.parts[0],
            rng.uniform(0.7, 1, max(self._generator.dims)),
        )
        keeps_number = all(
            len({sum(new - old for _, new, old in moves) for moves in transitions(operator)}) <= 1
            for operator in (part.h_eff(), *part.jumps)
        )
        for site in sites:
            direction = shared[: site.dim**2] * rng.uniform(0.7, 1, site.dim**2)
            direction[site.dim :] *= not (keeps_number or isinstance(site, Fermion))
            shifts.append(size * direction / np.linalg.norm(direction[1:]))
        return _shifted(tensors, shifts)

    @staticmethod
    def distance(first: Tensors, second: Tensors) -> float:
        """The largest between the means of one site."""
        pairs = zip(local_means(first), local_means(second), strict=True)
        return max(float(np.linalg.norm(a - b)) for a, b in pairs)

    def probes(self, tensors: Tensors) -> np.ndarray:
        """All that can be measured on neighbouring sites."""
        return neighbour_values(MPDOState(self._problem.chain, tensors))

    def values(self, tensors: Tensors) -> np.ndarray:
        """Those of the problem's operators."""
        measured = self._basis.to_pauli(tensors) if self._measured is None else tensors
        return np.asarray(self._meter(measured), complex)

    def state(self, tensors: Tensors) -> MPDOState:
        state = MPDOState(self._problem.chain, self._basis.to_pauli(tensors))
        state.info = self.weights._asdict() | {"bond": max(map(len, tensors))}
        return state
