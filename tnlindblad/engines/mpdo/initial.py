"""Initial states as reweighted coefficient MPSs."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from ...errors import ConvergenceError
from ...methods import Truncation
from ...states.base import State
from ...states.basis import StringWeights, basis_parities, coefficients_of, reweighted
from ...states.convert import Initial
from ...states.dense import DenseState, KetEnsemble
from ...states.mps import MPSEnsemble
from ...states.pure import projector_tensors
from ...system.analysis.scales import scales_of
from ...system.dynamics import Part
from ...system.initial import ProductState, ThermalState
from ...tn.evolution.choice import imaginary_time_stepper, relax, without_constant
from ...tn.evolution.generator import Generator
from ...tn.mps import MPS, log_or_minus_infinity
from ...tn.product import Summand, compressed_sum
from ...tn.tensors import decompose, even_part, log_norm
from ...tn.truncation.svd import TruncationRule
from ..base import Problem
from .string_basis import StringBasis

_VISIBLE_LOSS = 1e-2
# Such a spectrum takes about as long as cooling through so many times the largest term's period.
_LARGEST_DIAGONALISED, _COLD = 2**10, 4.0
# Up to this dimension, kets become an MPDO exactly in no time.
_LARGEST_AS_MATRIX = 2**8
# Many pairs of Schmidt states lie just below any threshold, and their weights add up.
_FINER_PAIRS = 100
# Weighted truncation needs a few times less bond than Schmidt pairs do for the same error.
_PAIRS_PER_BOND = 6
_LARGEST_UNSKETCHED = 128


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
    stepper = imaginary_time_stepper(
        generator, problem.method, cut, abs(state.beta), problem.tol / 2
    )
    relax(stepper, mps, abs(state.beta), bearable)
    if mps.budget.capped > bearable:
        return None
    mps.log_norm = -_log_trace(mps)
    mps.budget = mps.budget.errors_only()
    return mps


def _diagonalised_if_cold(initial: Initial) -> Initial:
    """Cooling takes a time in proportion to beta, and the spectrum of a small chain does not."""
    if (
        not isinstance(initial, ThermalState)
        or math.prod(initial.chain.dims) > _LARGEST_DIAGONALISED
    ):
        return initial
    if abs(initial.beta) * scales_of(Part(initial.hamiltonian)).fastest < _COLD:
        return initial
    return DenseState(initial.chain, initial.matrix())


def coefficients(initial: ProductState | State) -> list[np.ndarray]:
    if isinstance(initial, ProductState):
        return [coefficients_of(m).real[None, :, None] for m in initial.density_matrices()]
    return initial._coefficients()


def _summands(
    initial: ProductState | State, truncation: Truncation
) -> tuple[list[list[np.ndarray]], float]:
    """Coefficient MPSs whose mean is the state, and the weight that they leave out."""
    dims = initial.chain.dims
    if isinstance(initial, KetEnsemble) and math.prod(dims) > _LARGEST_AS_MATRIX * len(
        initial._members
    ):
        members = [decompose(ket.reshape(dims)) for ket in initial._members]
    elif isinstance(initial, MPSEnsemble) and math.prod(dims) > _LARGEST_AS_MATRIX:
        members = [list(tensors) for tensors in initial._members]
    else:
        return [coefficients(initial)], 0.0
    cutoff, cap = truncation.cutoff / _FINER_PAIRS, truncation.max_bond
    most = cap and max(_PAIRS_PER_BOND * cap, _LARGEST_UNSKETCHED)
    tensors, losses = zip(*(projector_tensors(x, cutoff, most) for x in members), strict=True)
    return list(tensors), float(np.mean(losses))


def weighted_mps(tensors: Sequence[np.ndarray], weights: StringWeights) -> MPS:
    return MPS.from_tensors(
        reweighted(tensors, weights.reweight, weights.coherence), weights.locality
    )


def plain_tensors(mps: MPS, weights: StringWeights) -> list[np.ndarray]:
    return reweighted(mps.scaled_tensors(), 1 / weights.reweight, 1 / weights.coherence)


def _in_parity_blocks(mps: MPS, cut: TruncationRule) -> MPS:
    """Give exact zeros to a state that is even but for its errors, as one from DMRG is.

    Without them the kernels would see no blocks, and take several times as long.
    """
    if not mps.uses_blocks or mps.largest_bond == 1 or all(not x.all() for x in mps.tensors):
        return mps
    parities = [basis_parities(math.isqrt(tensor.shape[1])) for tensor in mps.tensors]
    even = MPS.from_tensors(even_part(mps.tensors, parities), mps.locality)
    # The weighted norm depends on where the centre is.
    whole = MPS.from_tensors(mps.tensors, mps.locality)
    lost = max(-math.expm1(2 * (even.log_norm - whole.log_norm)), 0.0)
    if not lost <= max(mps.budget.discarded, len(parities) * cut.cutoff):
        return mps
    even.log_norm, even.budget = even.log_norm + mps.log_norm, mps.budget
    even.budget.discarded += lost
    even.compress(cut)
    return even


class InitialMPDO:
    """The initial state, for any weights."""

    def __init__(self, problem: Problem, basis: StringBasis) -> None:
        self._problem, self._basis, self._summands, self._lost = problem, basis, [], 0.0
        if not isinstance(initial := _diagonalised_if_cold(problem.initial), ThermalState):
            summands, self._lost = _summands(initial, problem.truncation)
            self._summands = list(map(basis.from_pauli, summands))

    def _compressed(self, weights: StringWeights, cut: TruncationRule) -> MPS:
        """A sketch never decomposes the full bond, which pays where that is large."""
        first, *others = self._summands
        if not others and max(map(len, first)) <= min(2 * cut.max_bond, _LARGEST_UNSKETCHED):
            mps = weighted_mps(first, weights)
            mps.compress(cut)
            return mps
        summands = []
        for tensors in self._summands:
            weighted = reweighted(tensors, weights.reweight, weights.coherence)
            # Nothing reads the environments of a summand.
            mps = MPS(weighted, 0, locality=weights.locality, environments=[None])
            summands.append(Summand(1 / len(self._summands), None, mps))
        return compressed_sum(summands, cut, [min(len(x), _LARGEST_UNSKETCHED) for x in first[1:]])

    def mps(
        self,
        generator: Generator,
        weights: StringWeights,
        cut: TruncationRule,
        bearable: float = math.inf,
    ) -> MPS | None:
        """In the gauge of ``generator``, or ``None`` if the cap costs more than is ``bearable``."""
        if isinstance(initial := self._problem.initial, ThermalState) and not self._summands:
            return _thermal_mps(
                initial, self._problem, self._basis, generator, weights.locality, cut, bearable
            )
        mps = self._compressed(weights, cut)
        mps.budget.discarded += self._lost
        mps = _in_parity_blocks(mps, cut)
        mps.count_loss(cut)
        return None if mps.budget.capped > bearable else mps.converted(generator.library, float)

    def is_visibly_cut(self, mps: MPS, weights: StringWeights) -> bool:
        """Whether the weights have hidden a loss of purity, as that of a cat state's coherence."""
        if not self._summands or weights == StringWeights():
            return False
        if mps.largest_bond == 1 and not mps.budget.discarded:
            return False
        initial = self._problem.initial
        if isinstance(initial, MPSEnsemble | KetEnsemble):
            exact = (math.log(initial.purity()) + sum(map(math.log, initial.chain.dims))) / 2
        else:
            exact = log_norm(self._summands[0])
        return abs(log_norm(plain_tensors(mps, weights)) - exact) > _VISIBLE_LOSS
