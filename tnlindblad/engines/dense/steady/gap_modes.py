"""Every decay rate with its own rounding error, for models whose rates lie far apart."""

from __future__ import annotations

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from tnlindblad.numerics.steps import EPSILON

from ...base import Tick
from ..liouvillian.sectors import Matrices, members
from ..liouvillian.sparse import superoperator_of

# Both sets of eigenvectors of a block of this size take about a minute.
_LARGEST_BLOCK = 2048
# A backward error of a few epsilon, times the condition that eigenvalues of such blocks have.
_BLUR = 100 * EPSILON


def _block_rates(block: np.ndarray, rounding: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    block = block - 1j * np.median(block.diagonal().imag) * np.eye(len(block))
    values, left, right = scipy.linalg.eig(block, left=True)
    frequencies = block.diagonal().imag[:, None] - values.imag
    block_norm = np.abs(block).sum(axis=1).max() + rounding.max() / EPSILON
    np.fill_diagonal(block, block.diagonal().real)
    # First-order perturbation theory, with the defect of each pair as the perturbation. The
    # frequency comes off the diagonal first, so that its rounding stays out of the real part.
    defects = block @ right + (1j * frequencies - values.real) * right
    overlaps = (left.conj() * right).sum(axis=0)
    overlaps[np.abs(overlaps) < EPSILON] = EPSILON
    shifts = (left.conj() * defects).sum(axis=0) / overlaps
    noise = rounding @ np.abs(right) + EPSILON * np.abs(frequencies * right)
    errors = (np.abs(left) * noise).sum(axis=0) / np.abs(overlaps)
    # The second order is the defect of one eigenvector times that of the other, over the distance
    # to the next mode.
    distances = np.abs(np.subtract.outer(values, values))
    np.fill_diagonal(distances, np.inf)
    leaks = np.linalg.norm(defects, axis=0) / np.abs(overlaps)
    others = np.maximum(leaks, EPSILON * block_norm) + np.finfo(float).tiny
    errors += leaks * others / np.maximum(distances.min(axis=0), others)
    is_sharper = errors < _BLUR * block_norm
    return -(values + shifts * is_sharper).real, np.where(is_sharper, errors, _BLUR * block_norm)


def decay_rates(matrices: Matrices, tick: Tick) -> tuple[np.ndarray, np.ndarray] | None:
    """The rates and their errors, or ``None`` if the model is too large.

    Ordered by which elements of rho feed which, the Lindbladian is block triangular. So each block
    on the diagonal has its own eigenvalues, untouched by the scales of the others.
    """
    if (whole := superoperator_of(matrices)) is None:
        return None
    labels = connected_components(abs(whole.matrix), connection="strong")[1]
    counts = np.bincount(labels)
    if counts.max() > _LARGEST_BLOCK:
        return None
    rates, errors = -whole.matrix.diagonal().real, whole.rounding.diagonal()
    for places in members(labels):
        if len(places) > 1:
            tick()
            block, rounding = (part[places][:, places].toarray() for part in whole)
            rates[places], errors[places] = _block_rates(block, rounding)
    return rates, errors
