"""A pure MPS as an MPDO, without the square of its bond."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._resources import require_memory
from .basis import hermitian_basis
from .readout.spectra import schmidt_form


def _transfer(
    tensor: np.ndarray, left: Sequence[np.ndarray], right: Sequence[np.ndarray]
) -> np.ndarray:
    """With axes (basis matrix, left pair, right pair); a pair is an index of ket and one of bra."""
    ket, bra = (tensor.swapaxes(0, 1)[:, i[:, None], j] for i, j in zip(left, right, strict=True))
    return np.tensordot(hermitian_basis(len(ket)), ket * bra.conj()[:, None], 2)


def projector_tensors(
    tensors: Sequence[np.ndarray], cutoff: float, most: int | None = None
) -> tuple[list[np.ndarray], float]:
    """The real coefficient tensors of the normalised projector, and the weight left out of them.

    A bond runs over pairs of Schmidt states, of which those below ``cutoff`` or beyond the ``most``
    are never formed. A Hermitian matrix on such pairs is held as the sum of its real and its
    imaginary part.
    """
    isometries, values = schmidt_form(tensors)
    pairs, lost = [], 0.0
    for schmidt in values:
        weights = np.outer(schmidt, schmidt) ** 2
        least = np.sort(weights, axis=None)[-most] if most and most < weights.size else 0.0
        is_kept = weights >= min(max(cutoff, least), weights.max())
        pairs.append(np.nonzero(is_kept))
        lost += weights[~is_kept].sum()
    bond = max(len(ket) for ket, _ in pairs)
    needed = (
        8
        * bond**2
        * sum((tensor.shape[1] ** 2 for tensor in tensors), 24 * tensors[0].shape[1] ** 2)
    )
    what = f"the MPDO of this matrix product state, of bond {bond},"
    require_memory(needed, what, "compress it first, or use expect() and reduced()")
    found = []
    for tensor, (ket, bra), right in zip(isometries, pairs, pairs[1:], strict=False):
        real = _transfer(tensor, (ket, bra), right).real + _transfer(tensor, (bra, ket), right).imag
        found.append(np.ascontiguousarray(real.swapaxes(0, 1)))
    return found, float(lost)
