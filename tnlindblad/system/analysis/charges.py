"""The conserved numbers of a Hamiltonian: sums of the levels, each site with its own weight."""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ..operators import Operator
from .symmetry import transitions


def conserved_numbers(hamiltonian: Operator) -> list[np.ndarray]:
    """The weights of a basis of them. Sites that exchange no quanta have numbers of their own."""
    size, moves = len(hamiltonian.chain), sorted(transitions(hamiltonian))
    changes = np.zeros((len(moves) + 1, size))
    for row, transition in enumerate(moves):
        for site, new, old in transition:
            changes[row, site] = new - old
    involved = scipy.sparse.csr_array(abs(changes))
    count, labels = connected_components(involved.T @ involved, directed=False)
    numbers = []
    for sites in (np.flatnonzero(labels == label) for label in range(count)):
        own = np.unique(changes[:, sites], axis=0)
        basis = scipy.linalg.null_space(own.T @ own, 1e-10)
        # Each gets a site that only it counts, so that it moves in whole steps.
        pivots = scipy.linalg.qr(basis.T, pivoting=True)[2][: basis.shape[1]] if basis.size else []
        for column in (basis @ np.linalg.inv(basis[pivots])).T.round(10):
            numbers.append(np.zeros(size))
            numbers[-1][sites] = column / abs(column[column != 0]).min()
    return numbers


def number_operator(like: Operator, weights: np.ndarray) -> Operator:
    chain = like.chain
    levels = (w * chain.op(np.diag(range(chain.dims[i])), i) for i, w in enumerate(weights) if w)
    return sum(levels, Operator(chain))
