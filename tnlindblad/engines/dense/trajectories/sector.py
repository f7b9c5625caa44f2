"""What a trajectory needs while it stays in one charge sector. State vectors are rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from tnlindblad.states.blocks import aligned_zeros
from tnlindblad.system.terms import Drive, drive_value

from ..liouvillian.action import DENSE_FILL, LARGEST_UNCOMPILED, SIMD_WIDTH
from ..liouvillian.sectors import Matrices, Sparse, edges_of, likely_range, quickest_form

Channel = list[tuple[Drive, Sparse]]
"""A jump operator as a sum of constant matrices times drives."""

LARGEST_IN_SIMD = 2**18  # Beyond, a whole panel of kets takes too much memory.


def squared_norms(kets: np.ndarray) -> np.ndarray:
    real = np.ascontiguousarray(kets).view(float)
    return np.asarray(np.einsum("...i,...i->...", real, real))


def normalised(kets: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Given their squared norms. NumPy would divide by those as if they were complex."""
    real = np.ascontiguousarray(kets).view(float)
    return np.asarray(real * squares[:, None] ** -0.5).view(complex)


def _sums_by_products(terms: np.ndarray, owners: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """One matrix product for each ket, with its shares padded to the same height."""
    rows, used = np.arange(len(owners)) - owners.searchsorted(owners), shares.shape[1]
    # Copying the terms of a ket takes about twice as long as passing over them in vain.
    if 3 * np.count_nonzero(rows == 0) < len(terms):
        terms, owners = terms[owners[rows == 0]], np.cumsum(rows == 0) - 1
    padded = np.zeros((len(terms), rows.max() + 1, used))
    padded[owners, rows] = shares
    return np.asarray((padded @ terms[:, :used])[owners, rows])


class Observers:
    """The observables; those that are diagonal are measured together."""

    def __init__(self, matrices: Sequence[Sparse], dimension: int) -> None:
        is_diagonal = [np.array_equal(*edges_of(m)) and not m.data.imag.any() for m in matrices]
        self.count, self.diagonal_columns = len(matrices), np.flatnonzero(is_diagonal)
        diagonals = [matrices[k].diagonal().real for k in self.diagonal_columns.tolist()]
        self.diagonals = np.reshape(diagonals, (-1, dimension)).T
        self.others = {k: matrix for k, matrix in enumerate(matrices) if not is_diagonal[k]}


class Sector:
    """The operators restricted to ``states``.

    Attributes:
        bounds: for each part, a bound on the norm of its h_eff, good to a percent.
        simd_width: ``expand`` is fastest for a multiple of this many state vectors.
    """

    def __init__(
        self,
        states: np.ndarray,
        parts: Sequence[Matrices],
        channels: Sequence[Channel],
        observers: Observers,
        centred: bool,
    ) -> None:
        self.states, self._observers = states, observers
        dimension, size = parts[0].no_jump.shape[0], len(states)

        def restricted(matrix: Sparse) -> Sparse:
            return matrix if size == dimension else matrix[states][:, states]

        # Moving the zero of energy only changes a global phase, and lets a step be longer.
        low, high, rate = np.transpose([part.ranges(states) for part in parts])
        if centred and size > LARGEST_UNCOMPILED:
            # An energy just beyond these costs the series little, unlike Gershgorin's slack.
            likely = likely_range(restricted(parts[0].hamiltonian))
            low[0], high[0] = max(low[0], likely[0]), min(high[0], likely[1])
        centres = (low + high) / 2 if centred else np.zeros(len(parts))
        self.bounds = np.maximum(high - centres, centres - low) + rate / 2
        no_jumps = [
            Sparse(restricted(part.no_jump) + 1j * centre * scipy.sparse.eye_array(size))
            for part, centre in zip(parts, centres, strict=True)
        ]
        is_sparse = max(no_jump.nnz for no_jump in no_jumps) < DENSE_FILL * size**2
        is_compiled = is_sparse and dimension > LARGEST_UNCOMPILED and size <= LARGEST_IN_SIMD
        self.simd_width = SIMD_WIDTH if is_compiled else 1
        self._padded = size + -size % (SIMD_WIDTH // 2)
        self._stack = self._stacked(no_jumps) if is_compiled else ()
        self._no_jumps = [] if is_compiled else [quickest_form(no_jump) for no_jump in no_jumps]

        # Once for the real part of an amplitude, and once for its imaginary part.
        self._diagonals = observers.diagonals[states].repeat(2, axis=0)
        others = {k: restricted(matrix) for k, matrix in observers.others.items()}
        self._others = {k: quickest_form(matrix) for k, matrix in others.items() if matrix.nnz}
        self._channels = []
        for channel in channels:
            columns = [matrix[:, states] for _, matrix in channel]
            rows = np.flatnonzero(sum(np.diff(matrix.indptr) for matrix in columns))
            pieces = [quickest_form(matrix[rows]) for matrix in columns]
            self._channels.append((rows, [drive for drive, _ in channel], pieces))

    def _stacked(self, no_jumps: Sequence[Sparse]) -> tuple[np.ndarray, ...]:
        planes = []
        for no_jump in no_jumps:
            for plane in (no_jump.real.copy(), no_jump.imag.copy()):
                plane.eliminate_zeros()
                plane.resize((self._padded, self._padded))
                planes.append(plane)
        stack = scipy.sparse.vstack(planes, format="csr")
        columns = (2 * SIMD_WIDTH * stack.indices).astype(np.uint32)
        return stack.indptr.astype(np.int64), columns, stack.data

    def expand(self, kets: np.ndarray, weights: np.ndarray, order: int) -> np.ndarray:
        """The Taylor terms, with axes (ket, order, ...), in a form for ``sums``.

        ``weights`` has axes (ket, power, part) and includes the length of each step.
        """
        if self.simd_width > 1:
            return self._expand_compiled(kets, weights, order)
        terms = np.empty((order + 1, *kets.shape), dtype=complex)
        terms[0] = kets
        real = terms.view(float).swapaxes(0, 1)
        factors = weights[:, 0, :1] / np.arange(1, order + 1, dtype=complex)[:, None, None]
        for k in range(1, order + 1):
            np.multiply(terms[k - 1] @ self._no_jumps[0].T, factors[k - 1], out=terms[k])
            if len(self._no_jumps) > 1:
                count = min(k, weights.shape[1])
                table = weights[:, count - 1 :: -1, 1:].swapaxes(1, 2) / k
                sums = (np.ascontiguousarray(table) @ real[:, k - count : k]).view(complex)
                for part, no_jump in enumerate(self._no_jumps[1:]):
                    terms[k] += sums[:, part] @ no_jump.T
        return real

    def _expand_compiled(self, kets: np.ndarray, weights: np.ndarray, order: int) -> np.ndarray:
        from .kernels import expand_kets

        count, size = kets.shape
        filled, width = count + -count % SIMD_WIDTH, 2 * self._padded
        terms = np.empty((filled, order + 1, width + SIMD_WIDTH))
        terms[:, 0] = 0
        terms[:count, 0, : 2 * size] = kets.view(float)
        by_lane = np.zeros((filled // SIMD_WIDTH, SIMD_WIDTH, *weights.shape[1:]))
        by_lane.reshape(filled, *weights.shape[1:])[:count] = weights
        work = aligned_zeros(SIMD_WIDTH * ((weights.shape[1] + 2) * width + SIMD_WIDTH))
        expand_kets(*self._stack, np.ascontiguousarray(by_lane.transpose(0, 3, 2, 1)), terms, work)
        return terms[:count]

    def sums(self, terms: np.ndarray, owners: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """For each row of ``shares``, that sum of its owner's first terms. Owners are sorted."""
        size = len(self.states)
        if self.simd_width == 1:
            return _sums_by_products(terms, owners, shares).view(complex)
        from .kernels import sum_terms

        out = np.empty((len(owners), 2 * self._padded))
        sum_terms(terms, owners, shares, out)
        return out.view(complex)[:, :size]

    def measure(self, kets: np.ndarray) -> np.ndarray:
        """<ket|O|ket>, with axes (ket, observable)."""
        values = np.zeros((len(kets), self._observers.count), dtype=complex)
        squares = np.square(np.ascontiguousarray(kets).view(float))
        values[:, self._observers.diagonal_columns] = squares @ self._diagonals
        if self._others:
            columns = np.ascontiguousarray(kets.T)
            bras = columns.conj()
            for k, matrix in self._others.items():
                values[:, k] = np.einsum("ij,ij->j", bras, matrix @ columns)
        return values

    def jump(
        self, channel: int, kets: np.ndarray, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The basis states that a jump can reach, and its image of each ket on those."""
        rows, drives, matrices = self._channels[channel]
        images = np.zeros((len(kets), len(rows)), dtype=complex)
        for drive, matrix in zip(drives, matrices, strict=True):
            factors = [[drive_value(drive, t)] for t in times] if drive else 1.0
            images += (matrix @ kets.T).T * factors
        return rows, images
