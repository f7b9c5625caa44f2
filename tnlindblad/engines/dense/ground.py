"""Ground states by exact diagonalisation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse.linalg

from ...errors import ConvergenceError
from ...states.dense import KetEnsemble
from ...system.analysis.symmetry import level_table, parity_of, parity_operator
from ..base import GroundProblem

_ALWAYS_DENSE = 400  # Up to here, all eigenvectors cost less than iterating for two.


class _Levels(NamedTuple):
    energy: float
    following: float
    ket: np.ndarray
    variance: float


def _lowest(matrix: scipy.sparse.linalg.LinearOperator, seed: int) -> tuple[float, np.ndarray]:
    start = np.random.default_rng(seed).normal(size=matrix.shape[0])
    try:
        values, vectors = scipy.sparse.linalg.eigsh(matrix, 1, which="SA", v0=start, ncv=40)
    except scipy.sparse.linalg.ArpackError as error:
        raise ConvergenceError(
            f"Lanczos has failed ({error}); pass a truncation, for DMRG."
        ) from None
    return float(values[0]), vectors[:, 0]


def ground_state(problem: GroundProblem) -> KetEnsemble:
    chain, matrix = problem.hamiltonian.chain, problem.hamiltonian.to_sparse()
    inside = np.ones(matrix.shape[0], bool)
    for weights, value in problem.sector:
        inside &= abs(level_table(chain.dims) @ weights - value) < 1e-6
    sectors = [inside]
    if parity_operator(chain)._terms[0].factors and parity_of(problem.hamiltonian) == 1:
        # Among degenerate levels, a superposition of the fermions' parities would be unphysical.
        is_even = parity_operator(chain).to_sparse().diagonal().real > 0
        sectors = [states for states in (inside & is_even, inside & ~is_even) if states.any()]
    best, *others = sorted(
        (_lowest_levels(matrix, states, problem.scale) for states in sectors),
        key=lambda levels: levels.energy,
    )
    gap = min([best.following, *(other.energy for other in others)]) - best.energy
    state = KetEnsemble(chain, best.ket[None])
    state.info = {"method": "exact", "energy": best.energy, "variance": best.variance}
    state.info["gap"] = max(gap, 0.0) if gap < np.inf else None
    return state


def _lowest_levels(matrix: scipy.sparse.csr_array, inside: np.ndarray, scale: float) -> _Levels:
    matrix = matrix[inside][:, inside]
    matrix = matrix if matrix.data.imag.any() else matrix.real
    if matrix.shape[0] <= _ALWAYS_DENSE:
        values, vectors = np.linalg.eigh(matrix.toarray())
        energy, vector, following = values[0], vectors[:, 0], [*values, np.inf][1]
    else:
        # Lanczos finds one vector of an eigenspace, and can miss an eigenvalue of zero. So the
        # spectrum is moved below zero, and the second level is sought with the first moved away.
        shift = 2 * abs(matrix).sum(axis=1).max() + scale
        shifted = matrix - shift * scipy.sparse.eye_array(matrix.shape[0])
        energy, vector = _lowest(shifted, 0)
        deflated = scipy.sparse.linalg.LinearOperator(
            matrix.shape,
            lambda x: shifted @ x + shift * vector * (vector.conj() @ x),
            dtype=matrix.dtype,
        )
        energy, following = energy + shift, _lowest(deflated, 1)[0] + shift
    ket = np.zeros(len(inside), complex)
    ket[inside] = vector
    variance = float(np.linalg.norm(matrix @ vector - energy * vector) ** 2)
    return _Levels(float(energy), float(following), ket, variance)
