"""The Lindbladian as a sparse matrix, for models whose rates lie far apart.

Its entries keep a slow rate wherever no fast one is added to it. So the error of a result can be
judged from the entries that it rests on, not from the largest of all.
"""

from __future__ import annotations

from typing import NamedTuple

import scipy.sparse

from tnlindblad.numerics.steps import EPSILON

from .sectors import Matrices, Sparse

LARGEST_FACTORISED = 4096  # The dense factors then take 128 MB.
_MOST_ENTRIES = 2e7  # About 400 MB.


class SparseLindbladian(NamedTuple):
    """Both act on rho flattened row by row."""

    matrix: Sparse
    rounding: Sparse
    """The error of each entry, apart from that of the frequencies on the diagonal."""


def superoperator_of(matrices: Matrices) -> SparseLindbladian | None:
    """``None`` if it is too large to form."""
    no_jump, dimension = matrices.no_jump, matrices.no_jump.shape[0]
    if 2 * dimension * no_jump.nnz + sum(jump.nnz**2 for jump in matrices.jumps) > _MOST_ENTRIES:
        return None

    def assembled(no_jump: Sparse, jumps: list[Sparse]) -> Sparse:
        identity = scipy.sparse.eye_array(dimension)
        pairs = [(no_jump, identity), (identity, no_jump), *((jump, jump) for jump in jumps)]
        total = Sparse(sum(scipy.sparse.kron(a, b.conj(), format="csr") for a, b in pairs))
        total.eliminate_zeros()
        return total

    energies = scipy.sparse.diags_array(1j * no_jump.diagonal().imag)
    sizes = assembled(abs(no_jump - energies), [abs(jump) for jump in matrices.jumps])
    return SparseLindbladian(assembled(no_jump, list(matrices.jumps)), EPSILON * sizes)
