"""Initial states as reweighted coefficient trains."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ...errors import ConvergenceError
from ...states.basis import Weights, coefficients_of, reweighted
from ...system.initial import ProductState, ThermalState
from ...trains.choice import imaginary_time_stepper, relax, without_constant
from ...trains.generator import Generator
from ...trains.linalg import Cut
from ...trains.train import Train, log_or_minus_infinity
from ..base import Problem
from .generator import left_products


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
    state: ThermalState, problem: Problem, template: Generator, locality: float, cut: Cut
) -> Train:
    """Cool from infinite temperature by d rho / d beta = -(H rho + rho H) / 2."""
    products = left_products(-math.copysign(1, state.beta) * state.hamiltonian)
    generator = dataclasses.replace(template, parts=[without_constant(products)], schedule=None)
    train = Train.from_cores([np.eye(1, dim)[..., None] for dim in generator.dims], locality)
    train = train.converted(generator.library, float)
    stepper = imaginary_time_stepper(
        generator, problem.method, cut, abs(state.beta), problem.tol / 2
    )
    relax(stepper, train, abs(state.beta))
    train.log_norm = -_log_trace(train)
    train.ledger = train.ledger.errors_only()
    return train


def initial_train(problem: Problem, generator: Generator, weights: Weights, cut: Cut) -> Train:
    """The state in the gauge and array library of ``generator``; its ledger has any loss."""
    initial = problem.initial
    if isinstance(initial, ThermalState):
        return _thermal_train(initial, problem, generator, weights.locality, cut)
    if isinstance(initial, ProductState):
        cores = [coefficients_of(m).real[None, :, None] for m in initial.density_matrices()]
    else:
        cores = initial._coefficients()
    train = Train.from_cores(
        reweighted(cores, weights.reweight, weights.coherence), weights.locality
    )
    train.compress(cut)
    return train.converted(generator.library, float)
