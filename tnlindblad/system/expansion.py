"""Expand a matrix or an MPO on a whole chain into a sum of products.

Both expansions use, on each site, an orthogonal basis that starts with the identity, so a
nearest-neighbour Hamiltonian comes out as nearest-neighbour terms however it was handed in.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse

from ..errors import InputError
from .terms import Term, product_term

# Weights this far below the largest are the rounding error of the expansion itself.
_ROUNDING = 1e-14
_MPO_ROUNDING = 1e-12
_MOST_TERMS = 300_000

_Prefix = tuple[tuple[int, np.ndarray], ...]


@functools.cache
def diagonal_basis(dim: int) -> np.ndarray:
    """Orthogonal rows of mean square 1, the first all ones: the diagonal Gell-Mann matrices."""
    rows = np.tril(np.ones((dim, dim)), -1) - np.diag(np.arange(float(dim)))
    rows[0] = 1
    return np.asarray(rows / np.sqrt((rows**2).mean(axis=1, keepdims=True)))


def _unit(dim: int, row: int, column: int) -> np.ndarray:
    matrix = np.zeros((dim, dim))
    matrix[row, column] = 1
    return matrix


def _limited(terms: Iterator[Term], what: str) -> list[Term]:
    found = list(itertools.islice(terms, _MOST_TERMS + 1))
    if len(found) > _MOST_TERMS:
        raise InputError(
            f"{what} is a sum of more than {_MOST_TERMS:,} products of single-site operators; "
            "build it from chain.ops(...) instead, or give a matrix to the dense backend."
        )
    return found


def matrix_terms(matrix: scipy.sparse.csr_array, dims: Sequence[int]) -> list[Term]:
    floor = _ROUNDING * np.abs(matrix.data).max(initial=0)

    def expand(
        rest: scipy.sparse.csr_array | np.ndarray, site: int, prefix: _Prefix
    ) -> Iterator[Term]:
        dim = dims[site]
        size = rest.shape[0] // dim
        if not isinstance(rest, np.ndarray) and (size <= 32 or site == len(dims) - 1):
            rest = rest.toarray()
        if abs(rest).max() <= floor:
            return
        if site == len(dims) - 1:
            # Rounding must not turn an identity into a factor, which would lengthen the term.
            mean = np.trace(rest) / dim
            yield product_term(mean if abs(mean) > floor else 0, prefix)
            traceless = rest - mean * np.eye(dim)
            yield product_term(1, (*prefix, (site, traceless * (abs(traceless) > floor))))
            return
        cuts = [slice(level * size, (level + 1) * size) for level in range(dim)]
        for row, column in itertools.permutations(range(dim), 2):
            block = rest[cuts[row], cuts[column]]
            yield from expand(block, site + 1, (*prefix, (site, _unit(dim, row, column))))
        diagonal = [rest[cut, cut] for cut in cuts]
        for weights in diagonal_basis(dim):
            block = sum(w / dim * part for w, part in zip(weights, diagonal, strict=True) if w)
            yield from expand(block, site + 1, (*prefix, (site, np.diag(weights))))

    return _limited((term for term in expand(matrix, 0, ()) if term.coefficient), "the matrix")


def mpo_terms(tensors: Sequence[np.ndarray]) -> list[Term]:
    """Expand tensors with legs (left, ket, bra, right)."""
    if math.prod(tensor.shape[-1] for tensor in tensors) <= 4 and len(tensors) > 8:
        # A few long products, such as projectors, have exponentially many basis strings.
        return list(_paths(tensors))
    return _limited(_strings(tensors), "the MPO")


def _paths(tensors: Sequence[np.ndarray]) -> Iterator[Term]:
    for inner in itertools.product(*(range(tensor.shape[-1]) for tensor in tensors)):
        path = (0, *inner)
        yield product_term(1, ((i, c[path[i], :, :, path[i + 1]]) for i, c in enumerate(tensors)))


@functools.cache
def _matrix_basis(dim: int) -> np.ndarray:
    units = [dim**0.5 * _unit(dim, *pair) for pair in itertools.permutations(range(dim), 2)]
    return np.array([np.diag(row) for row in diagonal_basis(dim)] + units)


def _strings(tensors: Sequence[np.ndarray]) -> Iterator[Term]:
    """Walk the tree of basis strings, leaving out each branch that carries no weight."""
    bases = [_matrix_basis(tensor.shape[1]) for tensor in tensors]
    stacks = [
        np.einsum("kij,aijb->akb", basis, tensor) / tensor.shape[1]
        for basis, tensor in zip(bases, tensors, strict=True)
    ]
    # With isometries to its right, the norm of a prefix is the weight of its whole branch.
    for site in range(len(stacks) - 1, 0, -1):
        q, r = np.linalg.qr(stacks[site].reshape(len(stacks[site]), -1).T)
        stacks[site] = q.T.reshape(-1, *stacks[site].shape[1:])
        stacks[site - 1] = stacks[site - 1] @ r.T
    floor = _MPO_ROUNDING * np.linalg.norm(stacks[0])
    stack: list[tuple[int, np.ndarray, _Prefix]] = [(0, np.ones(1), ())]
    while stack:
        site, vector, prefix = stack.pop()
        if site == len(stacks):
            yield product_term(vector[0], prefix)
            continue
        branches = np.tensordot(vector, stacks[site], 1)
        for k in np.flatnonzero(np.linalg.norm(branches, axis=1) > floor):
            stack.append(
                (site + 1, branches[k], (*prefix, (site, bases[site][k])) if k else prefix)
            )
