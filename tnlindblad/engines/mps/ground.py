"""Ground states by quimb's two-site DMRG.

It is run twice: from a random state, and from the opposite of what it found. A unique ground state
draws both, so their overlap shows a degeneracy, and their energies a search that got stuck.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._resources import blas_threads
from ...numerics import stand_in
from ...states.majorana import ket_grading
from ...states.mps import MPSEnsemble
from ...system.analysis.charges import number_operator
from ...system.analysis.fermions import has_fermions
from ...system.analysis.symmetry import parity_of, parity_operator
from ...system.foreign import quimb_tensors
from ...system.operators import Operator
from ...tn.dmrg.sweeps import relative_image
from ...tn.mpo import build_mpo
from ...tn.mps import MPS
from ...tn.to_quimb import quimb_mpo, quimb_mps, quimb_tensor
from ...tn.truncation.svd import TruncationRule
from ..base import GroundProblem

_FIRST_BOND, _MOST_SWEEPS = 8, 40
# Without a cap; a sweep at this bond takes minutes.
_LARGEST_BOND = 512
_NOISE = 0.1  # Enough for the second start to overlap with every sector.
_SAME_STATE = 0.99  # Searches that end on one state agree far better, even under a cap.


class _Found(NamedTuple):
    energy: float
    tensors: list[np.ndarray]
    has_converged: bool


def _mpo(operator: Operator) -> list[np.ndarray]:
    products = operator._products()
    imaginary = build_mpo([(1j * c, f) for c, f in products], operator.chain.dims, real_part=True)
    is_real = (
        relative_image(
            imaginary, [np.random.default_rng(0).normal(size=(1, x.shape[1], 1)) for x in imaginary]
        )
        < 1e-13
    )
    return build_mpo(products, operator.chain.dims, real_part=is_real)


def _search(mpo: Any, start: Sequence[np.ndarray], problem: GroundProblem) -> _Found:
    most, cutoff = problem.truncation.max_bond or _LARGEST_BOND, problem.truncation.cutoff
    bonds = [
        min(_FIRST_BOND * 2**sweep, most) for sweep in range(max(1, (most - 1).bit_length() - 1))
    ]
    normalised = quimb_mps(MPS.from_tensors(start).numpy_tensors())
    dmrg = quimb_tensor().DMRG2(mpo, bond_dims=[*bonds, most], cutoffs=cutoff, p0=normalised)
    dmrg.opts.update(
        local_eig_tol=max(problem.tol**0.5 / 1e3, 1e-13),
        local_eig_ncv=12,
        local_eig_backend="scipy",
    )
    tol = problem.tol * len(start)
    has_converged = dmrg.solve(tol=tol, sweep_sequence="RL", max_sweeps=_MOST_SWEEPS)
    return _Found(
        float(np.real(dmrg.energy)), quimb_tensors(dmrg.state, "the state"), has_converged
    )


def _opposite(state: MPSEnsemble, rng: np.random.Generator, dtype: Any) -> list[np.ndarray]:
    """The product of each site's least likely state, with some noise."""
    kets = [np.linalg.eigh(state.reduced(site))[1][:, 0] for site in range(len(state.chain))]
    kets = [
        ket
        if np.issubdtype(dtype, complex)
        else (ket / np.exp(1j * np.angle(ket[abs(ket).argmax()]))).real
        for ket in kets
    ]
    return [(ket + _NOISE * rng.normal(size=len(ket)))[None, :, None].astype(dtype) for ket in kets]


def _of_one_parity(state: MPSEnsemble) -> MPSEnsemble:
    """With the exact zeros of the likelier parity, by which a bath of fermions stays local."""
    chain, (tensors,) = state.chain, state._members
    sign = math.copysign(1, state.expect(parity_operator(chain)))
    graded = []
    for tensor, signs in zip(tensors, ket_grading(chain), strict=True):
        # Each bond gains the parity of the sites before it.
        by_parity = np.array([np.eye(2) if s > 0 else np.eye(2)[::-1] for s in signs])
        both = np.einsum("apb,pij->iapjb", tensor, by_parity)
        graded.append(both.reshape(2 * len(tensor), len(signs), -1))
    graded[0], graded[-1] = graded[0][:1], graded[-1][..., int(sign < 0)][..., None]
    return MPSEnsemble(chain, [graded])


def ground_state(problem: GroundProblem) -> MPSEnsemble:
    # The sweeps are quimb's. Our kernels would only keep the zeros of the fermions' parity.
    is_graded = has_fermions(problem.hamiltonian.chain)
    with contextlib.nullcontext() if is_graded else stand_in.until(math.inf):
        return _by_two_searches(problem)


def _by_two_searches(problem: GroundProblem) -> MPSEnsemble:
    hamiltonian, chain = problem.hamiltonian / problem.scale, problem.hamiltonian.chain
    # One quantum more or less changes the energy by the scale at most, so this keeps the sector.
    penalties = (2 * (number_operator(hamiltonian, w) - value) ** 2 for w, value in problem.sector)
    tensors, rng = _mpo(sum(penalties, hamiltonian)), np.random.default_rng(0)
    # quimb's DMRG puts its state on the upper index.
    mpo, dtype = quimb_mpo([tensor.swapaxes(1, 2) for tensor in tensors]), tensors[0].dtype
    bonds = [
        1,
        *[min(_FIRST_BOND, problem.truncation.max_bond or _FIRST_BOND)] * (len(chain) - 1),
        1,
    ]
    start = [
        rng.normal(size=(bonds[k], dim, bonds[k + 1])).astype(dtype)
        for k, dim in enumerate(chain.dims)
    ]
    with blas_threads(1):
        first = _search(mpo, start, problem)
        second = _search(mpo, _opposite(MPSEnsemble(chain, [first.tensors]), rng, dtype), problem)
        best, other = sorted((first, second), key=lambda found: found.energy)
        state = MPSEnsemble(chain, [best.tensors])
        if has_fermions(chain) and parity_of(hamiltonian) == 1:
            state = _of_one_parity(state)
        mps = MPS.from_tensors([np.asarray(tensor, complex) for tensor in state._members[0]])
        mps.compress(TruncationRule(problem.truncation.cutoff, max(map(len, best.tensors))))
        state = MPSEnsemble(chain, [mps.numpy_tensors()])
        energy = float(state.expect(hamiltonian))
        residual = relative_image(
            build_mpo((hamiltonian - energy)._products(), chain.dims), mps.tensors
        )
    is_same = abs(MPSEnsemble._overlap(best.tensors, other.tensors)) ** 2 > _SAME_STATE
    state.info = {
        "method": "DMRG",
        "energy": energy * problem.scale,
        "variance": (residual * problem.scale) ** 2,
        "gap": None if is_same else (other.energy - best.energy) * problem.scale,
        "bond": mps.largest_bond,
        "has_settled": bool(best.has_converged),
    }
    return state
