"""Initial states as reweighted coefficient MPSs."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from ...errors import ConvergenceError
from ...states.base import State
from ...states.basis import StringWeights, coefficients_of, reweighted
from ...system.initial import ProductState, ThermalState
from ...tn.evolution.choice import imaginary_time_stepper, without_constant
from ...tn.evolution.generator import Generator
from ...tn.mps import MPS, log_or_minus_infinity
from ...tn.tensors import log_norm
from ...tn.truncation.svd import TruncationRule
from ..base import Problem
from .string_basis import StringBasis

_VISIBLE_LOSS = 1e-2


def _log_trace(mps: MPS) -> float:
    """For an MPS of norm 1, whose trace can be too small for a float on a long chain."""
    vector, total = np.ones(1), 0.0
    for tensor in mps.numpy_tensors():
        vector = vector @ tensor[:, 0]
        length = float(np.linalg.norm(vector))
        vector, total = vector / (length or 1.0), total + log_or_minus_infinity(length)
    if not vector[0] > 0:
        raise ConvergenceError(
            "truncation has left the thermal state without a positive trace; raise max_bond."
        )
    return total


def _thermal_mps(
    state: ThermalState,
    problem: Problem,
    basis: StringBasis,
    template: Generator,
    locality: float,
    cut: TruncationRule,
    bearable: float,
) -> MPS | None:
    """Cool from infinite temperature by d rho / d beta = -(H rho + rho H) / 2."""
    products = basis.times(-math.copysign(1, state.beta) * state.hamiltonian)
    generator = dataclasses.replace(template, parts=[without_constant(products)], schedule=None)
    mps = MPS.from_tensors([np.eye(1, dim)[..., None] for dim in generator.dims], locality)
    mps = mps.converted(generator.library, float)
    cooled, beta = 0.0, abs(state.beta)
    stepper = imaginary_time_stepper(generator, problem.method, cut, beta, problem.tol / 2)
    while cooled < beta:
        cooled = stepper.step_towards(mps, cooled, beta)
        if mps.budget.capped > bearable:
            return None
    mps.log_norm = -_log_trace(mps)
    mps.budget = mps.budget.errors_only()
    return mps


def coefficients(initial: ProductState | State) -> list[np.ndarray]:
    if isinstance(initial, ProductState):
        return [coefficients_of(m).real[None, :, None] for m in initial.density_matrices()]
    return initial._coefficients()


def weighted_mps(tensors: Sequence[np.ndarray], weights: StringWeights) -> MPS:
    return MPS.from_tensors(
        reweighted(tensors, weights.reweight, weights.coherence), weights.locality
    )


def plain_tensors(mps: MPS, weights: StringWeights) -> list[np.ndarray]:
    return reweighted(mps.scaled_tensors(), 1 / weights.reweight, 1 / weights.coherence)


class InitialMPDO:
    """The initial state, for any weights."""

    def __init__(self, problem: Problem, basis: StringBasis) -> None:
        self._problem, self._basis, self._tensors = problem, basis, []
        if not isinstance(problem.initial, ThermalState):
            self._tensors = basis.from_pauli(coefficients(problem.initial))

    def mps(
        self,
        generator: Generator,
        weights: StringWeights,
        cut: TruncationRule,
        bearable: float = math.inf,
    ) -> MPS | None:
        """In the gauge of ``generator``, or ``None`` if the cap costs more than is ``bearable``."""
        if isinstance(initial := self._problem.initial, ThermalState):
            return _thermal_mps(
                initial, self._problem, self._basis, generator, weights.locality, cut, bearable
            )
        mps = weighted_mps(self._tensors, weights)
        mps.compress(cut)
        mps.count_loss(cut)
        return None if mps.budget.capped > bearable else mps.converted(generator.library, float)

    def is_visibly_cut(self, mps: MPS, weights: StringWeights) -> bool:
        """Whether the weights have hidden a loss of purity, as that of a cat state's coherence."""
        if not self._tensors or weights == StringWeights() or max(map(len, self._tensors)) == 1:
            return False
        change = log_norm(plain_tensors(mps, weights)) - log_norm(self._tensors)
        return abs(change) > _VISIBLE_LOSS
