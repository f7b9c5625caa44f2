"""Minimally entangled typical thermal states (White, Phys. Rev. Lett. 102, 190601).

A METTS is exp(-beta H / 2)|i> for a product state |i> that occurs with probability
<i|exp(-beta H)|i> / Z. Each trajectory gets its own, independent of all others, so plain standard
errors are right and the numbers do not depend on how trajectories are shared out.

Where exp(-beta H / 2) is a small MPO, |i> is drawn from it directly, with no burn-in and no bias.
At lower temperatures a short Markov chain per trajectory takes over. It collapses alternately in
two bases, since one alone is not ergodic when H conserves a charge in it.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from ...methods import Method
from ...states.majorana import ket_grading
from ...system.initial import ThermalState
from ...tn.arrays import Product
from ...tn.evolution.choice import imaginary_time_stepper, mpo_tolerance, relax, without_constant
from ...tn.evolution.generator import Generator
from ...tn.mps import MPS
from ...tn.truncation.svd import TruncationRule
from ..base import draw

_OPERATOR_BOND = 96  # Beyond this, the Markov chain takes over from the MPO.
# The amplitude that may be missing from the MPO: far below any affordable standard error.
_OPERATOR_LOSS = 1e-10
_COOLING_STAGES = 16  # So that cooling stops soon after the MPO has outgrown its bond.
_LONGEST_STAGED = 200.0
_TILT = 0.2  # Enough to break a symmetry, while all levels still overlap about equally.
BURN_IN = 10
"""Collapses before a sample is used, starting from a draw at the lowest temperature reached."""


def product_mps(kets: Sequence[np.ndarray]) -> MPS:
    """The MPS of normalised local kets, which is canonical as it stands."""
    return MPS([np.array(ket, complex)[None, :, None] for ket in kets], 0)


def _collapse(tensors: Sequence[np.ndarray], rng: np.random.Generator) -> list[int]:
    """Draw one physical index per site from the squares of an MPS whose centre is on site 0."""
    vector, outcome = np.ones(1), []
    for tensor in tensors:
        branches = np.tensordot(vector, tensor, 1)
        weights = (abs(branches) ** 2).sum(axis=1)
        outcome.append(draw(weights.cumsum(), rng))
        vector = branches[outcome[-1]] / math.sqrt(weights[outcome[-1]])
    return outcome


def _on_operators(products: Sequence[Product]) -> list[Product]:
    """The same products, acting on the row index of a matrix flattened site by site."""
    matrices = {id(matrix): matrix for _, factors in products for _, matrix in factors}
    widened = {key: np.kron(matrix, np.eye(len(matrix))) for key, matrix in matrices.items()}
    return [(c, tuple((site, widened[id(m)]) for site, m in factors)) for c, factors in products]


def _fourier_basis(dim: int) -> np.ndarray:
    """Rows that overlap equally with every level; for a spin 1/2, the eigenstates of Sx."""
    return np.asarray(np.fft.fft(np.eye(dim), norm="ortho"))


def _tilted_basis(dim: int, rng: np.random.Generator) -> np.ndarray:
    """Near the Fourier basis, but with no symmetry that would hold a value at exactly zero."""
    noise = rng.normal(size=(dim, dim, 2)) @ [1, 1j]
    return np.asarray(np.linalg.qr(_fourier_basis(dim) + _TILT * noise / math.sqrt(dim))[0])


class METTS:
    def __init__(
        self, state: ThermalState, method: Method | None, cut: TruncationRule, tol: float
    ) -> None:
        self._dims = state.chain.dims
        self._cut = cut
        self._duration = abs(state.beta) / 2
        products = without_constant((-math.copysign(1, state.beta) * state.hamiltonian)._products())
        grading = ket_grading(state.chain)
        generator = Generator(self._dims, [products], grading=grading, tolerance=mpo_tolerance(tol))
        self._stepper = imaginary_time_stepper(generator, method, cut, self._duration, tol / 2)

        squared = [dim**2 for dim in self._dims]
        generator = dataclasses.replace(
            generator,
            dims=squared,
            parts=[_on_operators(products)],
            grading=[signs.repeat(len(signs)) for signs in grading],
        )
        operator_cut = TruncationRule(min(cut.cutoff, 1e-14), _OPERATOR_BOND)
        stepper = imaginary_time_stepper(generator, method, operator_cut, self._duration, tol / 2)
        self._operator = product_mps([np.eye(dim).ravel() / dim**0.5 for dim in self._dims])
        # The stages of a long way would each be too long to wait for, and never come to rest.
        is_long = self._duration * generator.local_norm(0) > _LONGEST_STAGED
        stages, bearable = (1, _OPERATOR_LOSS) if is_long else (_COOLING_STAGES, math.inf)
        self.is_direct = True
        for _ in range(stages if self._duration else 0):
            relax(stepper, self._operator, self._duration / stages, bearable)
            if self._operator.budget.capped > _OPERATOR_LOSS:
                self.is_direct = False
                break
        self._operator.move_centre(0)

    def _cooled(self, kets: Sequence[np.ndarray]) -> MPS:
        mps = product_mps(kets)
        relax(self._stepper, mps, self._duration)
        return mps

    def sample(self, rng: np.random.Generator) -> MPS:
        tensors = self._operator.tensors
        if self.is_direct and not self._operator.uses_blocks:
            # Sharp levels buy nothing here, and make an element of rho a matter of rare events.
            turns = (np.kron(np.eye(dim), _tilted_basis(dim, rng)) for dim in self._dims)
            tensors = [turn @ tensor for turn, tensor in zip(turns, tensors, strict=True)]
        pairs = _collapse(tensors, rng)
        levels = [pair % dim for pair, dim in zip(pairs, self._dims, strict=True)]
        if self.is_direct:
            columns = zip(tensors, levels, self._dims, strict=True)
            mps = MPS.from_tensors([tensor[:, level::dim] for tensor, level, dim in columns])
            mps.budget = dataclasses.replace(self._operator.budget)
            mps.compress(self._cut)
        else:
            mps = self._cooled([np.eye(dim)[k] for k, dim in zip(levels, self._dims, strict=True)])
            # The last collapse is onto levels, which keeps a charge sharp and the blocks small.
            for basis_of in (_fourier_basis, np.eye) * (BURN_IN // 2):
                bases = [basis_of(dim) for dim in self._dims]
                mps.move_centre(0)
                rotated = [
                    basis.conj() @ tensor for basis, tensor in zip(bases, mps.tensors, strict=True)
                ]
                mps = self._cooled(
                    [b[k] for b, k in zip(bases, _collapse(rotated, rng), strict=True)]
                )
        mps.log_norm = 0.0
        mps.budget = mps.budget.errors_only()
        return mps
