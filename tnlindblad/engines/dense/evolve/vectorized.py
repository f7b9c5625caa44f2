"""The paper's baselines, which stack the columns of rho and form the whole superoperator."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg
import scipy.sparse

from tnlindblad._resources import require_memory
from tnlindblad.numerics.steps import EPSILON
from tnlindblad.states.blocks import Layout, hermitian_from
from tnlindblad.system.dynamics import Part

from ..liouvillian.action import Lindbladian
from ..liouvillian.sectors import Matrices
from .stepper import DenseStepper

EXPM_MATRICES = 9
"""The sum of the parts, the last propagator, and what SciPy's expm holds at once."""


def _act(superoperator: np.ndarray, x: np.ndarray) -> np.ndarray:
    real = x.reshape(math.isqrt(len(x)), -1)
    stacked = hermitian_from(real, real.T).ravel(order="F")
    rho = (superoperator @ stacked).reshape(real.shape, order="F")
    return np.asarray((rho.real + rho.imag).ravel())


class Superoperator(Lindbladian):
    def __init__(self, matrices: Matrices, layout: Layout) -> None:
        super().__init__(matrices, layout)
        identity, no_jump = scipy.sparse.eye_array(layout.dimension), matrices.no_jump
        # Stacking the columns turns A rho B into (B^T ⊗ A) times the vector.
        sides = [(identity, no_jump), (no_jump.conj(), identity)]
        sides += [(jump.conj(), jump) for jump in matrices.jumps]
        self.matrix = np.zeros((layout.size,) * 2, dtype=complex)
        for right, left in sides:
            entries = scipy.sparse.kron(right, left, format="coo")
            self.matrix[entries.row, entries.col] += entries.data

    def apply_into(
        self, x: np.ndarray, out: np.ndarray, scale: float, add: bool, total: np.ndarray | None
    ) -> float:
        out[:] = scale * _act(self.matrix, x) + (out if add else 0)
        if total is not None:
            total += out
        return float(out @ out)


def superoperators_of(parts: Sequence[Part], spare_matrices: int) -> list[Lindbladian]:
    chain = parts[0].hamiltonian.chain
    dimension = math.prod(chain.dims)
    require_memory(
        16 * dimension**4 * (len(parts) + spare_matrices),
        f"the superoperator of a vectorized method on {len(chain)} sites",
        'use method=Taylor(), which never forms it, or backend="mpdo"',
    )
    layout = Layout.whole(dimension)
    return [Superoperator(Matrices.of(part), layout) for part in parts]


class Exponential(DenseStepper):
    """For weights that are constant on each piece. Equal steps share one propagator."""

    _known: tuple[int, float, np.ndarray] | None = None
    """The last piece and step, and their propagator."""

    def _propagator(self, piece: int, step: float, weights: np.ndarray) -> np.ndarray:
        if self._known is None or self._known[:2] != (piece, step):
            self._known = None
            exponent = sum(
                step * weight * part.matrix
                for weight, part in zip(weights, self.generator.parts, strict=True)
                if isinstance(part, Superoperator)
            )
            self._known = piece, step, scipy.linalg.expm(exponent)
        return self._known[2]

    def _step(self, limit: float) -> None:
        progress, drives = self.progress, self.generator.weights
        # Evenly spaced times differ in their last digits.
        blur = 4 * math.ulp(max(abs(limit), abs(progress.time)))
        if not progress.next_step or abs(limit - progress.time - progress.next_step) > blur:
            progress.next_step = limit - progress.time
        weights = drives.along(progress.time, 0.0)[0]
        propagator = self._propagator(drives.piece(progress.time), progress.next_step, weights)
        self.vector = _act(propagator, self.vector)
        exponent = progress.next_step * float(np.abs(weights) @ self.generator.bounds)
        self.record(limit, EPSILON * progress.scale * (1 + exponent), 0)
