"""Initial states as reweighted coefficient trains."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from ...errors import ConvergenceError
from ...states.base import State
from ...states.basis import Weights, coefficients_of, reweighted
from ...system.initial import ProductState, ThermalState
from ...trains.choice import imaginary_time_stepper, without_constant
from ...trains.cores import log_norm
from ...trains.generator import Generator
from ...trains.linalg import Cut
from ...trains.train import Train, log_or_minus_infinity
from ..base import Problem
from .generator import left_products

_VISIBLE_LOSS = 1e-2


def _log_trace(train: Train) -> float:
    """For a train of norm 1, whose trace can be too small for a float on a long chain."""
    vector, total = np.ones(1), 0.0
    for core in train.numpy_cores():
        vector = vector @ core[:, 0]
        length = float(np.linalg.norm(vector))
        vector, total = vector / (length or 1.0), total + log_or_minus_infinity(length)
    if not vector[0] > 0:
        raise ConvergenceError(
            "truncation has left the thermal state without a positive trace; raise max_bond."
        )
    return total


def _thermal_train(
    state: ThermalState,
    problem: Problem,
    template: Generator,
    locality: float,
    cut: Cut,
    bearable: float,
) -> Train | None:
    """Cool from infinite temperature by d rho / d beta = -(H rho + rho H) / 2."""
    products = left_products(-math.copysign(1, state.beta) * state.hamiltonian)
    generator = dataclasses.replace(template, parts=[without_constant(products)], schedule=None)
    train = Train.from_cores([np.eye(1, dim)[..., None] for dim in generator.dims], locality)
    train = train.converted(generator.library, float)
    cooled, beta = 0.0, abs(state.beta)
    stepper = imaginary_time_stepper(generator, problem.method, cut, beta, problem.tol / 2)
    while cooled < beta:
        cooled = stepper.step_towards(train, cooled, beta)
        if train.ledger.capped > bearable:
            return None
    train.log_norm = -_log_trace(train)
    train.ledger = train.ledger.errors_only()
    return train


def coefficients(initial: ProductState | State) -> list[np.ndarray]:
    if isinstance(initial, ProductState):
        return [coefficients_of(m).real[None, :, None] for m in initial.density_matrices()]
    return initial._coefficients()


def weighted_train(cores: Sequence[np.ndarray], weights: Weights) -> Train:
    return Train.from_cores(
        reweighted(cores, weights.reweight, weights.coherence), weights.locality
    )


def plain_cores(train: Train, weights: Weights) -> list[np.ndarray]:
    return reweighted(train.scaled_cores(), 1 / weights.reweight, 1 / weights.coherence)


class Start:
    """The initial state, for any weights."""

    def __init__(self, problem: Problem) -> None:
        self._problem, initial = problem, problem.initial
        self._cores = [] if isinstance(initial, ThermalState) else coefficients(initial)

    def train(
        self, generator: Generator, weights: Weights, cut: Cut, bearable: float = math.inf
    ) -> Train | None:
        """In the gauge of ``generator``, or ``None`` if the cap costs more than is ``bearable``."""
        if isinstance(initial := self._problem.initial, ThermalState):
            return _thermal_train(
                initial, self._problem, generator, weights.locality, cut, bearable
            )
        train = weighted_train(self._cores, weights)
        train.compress(cut)
        train.count_loss(cut)
        return None if train.ledger.capped > bearable else train.converted(generator.library, float)

    def is_visibly_cut(self, train: Train, weights: Weights) -> bool:
        """Whether the weights have hidden a loss of purity, as that of a cat state's coherence."""
        if not self._cores or weights == Weights() or max(map(len, self._cores)) == 1:
            return False
        change = log_norm(plain_cores(train, weights)) - log_norm(self._cores)
        return abs(change) > _VISIBLE_LOSS
