"""Levels drawn by Born's rule. A basis is a unitary for each site, with its states as columns."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from ...tn.mps import MPS

Arrays = Sequence[np.ndarray]
Shots = tuple[np.ndarray, float]
"""Levels with axes (shot, site), and the weight of the negative probabilities that were met."""

_ENTRIES_PER_CHUNK = 2**20  # Shots advance together, in chunks that stay in the cache.


def _chunks(count: int, width: int) -> Iterator[slice]:
    size = max(1, _ENTRIES_PER_CHUNK // width)
    return (slice(start, start + size) for start in range(0, count, size))


def _choices(weights: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    cumulative = weights.cumsum(axis=1)
    return np.asarray((cumulative[:, :-1] <= (uniform * cumulative[:, -1])[:, None]).sum(axis=1))


def from_probabilities(
    probabilities: np.ndarray, dims: Sequence[int], count: int, rng: np.random.Generator
) -> Shots:
    cumulative = np.maximum(probabilities, 0).cumsum()
    states = cumulative.searchsorted(rng.random(count) * cumulative[-1], "right")
    negative = float(np.maximum(-probabilities, 0).sum() / probabilities.sum())
    return np.transpose(np.unravel_index(states, dims)), negative


def ket_probabilities(kets: np.ndarray, bases: Arrays) -> np.ndarray:
    """Of the equal mixture of these rows."""

    def turned(ket: np.ndarray) -> np.ndarray:
        return functools.reduce(lambda x, u: x.reshape(len(u), -1).T @ u.conj(), bases, ket).ravel()

    return np.asarray(sum(abs(turned(ket)) ** 2 for ket in kets) / len(kets))


def matrix_probabilities(matrix: np.ndarray, bases: Arrays) -> np.ndarray:
    rest = matrix[None]
    for basis in bases:
        dim = len(basis)
        blocks = rest.reshape(len(rest), dim, rest.shape[1] // dim, dim, -1)
        rest = np.einsum("pk,qk,npaqb->nkab", basis.conj(), basis, blocks, optimize=True)
        rest = rest.reshape(-1, *rest.shape[2:])
    return np.asarray(rest.real.ravel())


def from_purification(
    tensors: Arrays, bases: Arrays, count: int, rng: np.random.Generator
) -> Shots:
    """Of X X†, for legs (left, physical, Kraus, right). The Kraus index is drawn too."""
    turned = [np.einsum("pk,apxb->akxb", u.conj(), x) for u, x in zip(bases, tensors, strict=True)]
    mps = MPS.from_tensors([x.reshape(len(x), -1, x.shape[3]) for x in turned])
    mps.move_centre(0)
    uniform, levels = rng.random((count, len(tensors))), np.empty((count, len(tensors)), int)
    for chunk in _chunks(count, max(x[0].size for x in mps.tensors)):
        vectors = np.ones((len(levels[chunk]), 1), complex)
        rows = np.arange(len(vectors))
        for site, tensor in enumerate(mps.tensors):
            branches = (vectors @ tensor.reshape(len(tensor), -1)).reshape(-1, *tensor.shape[1:])
            weights = np.einsum("nkb,nkb->nk", *[branches.view(float)] * 2)
            chosen = _choices(weights, uniform[chunk, site])
            vectors = branches[rows, chosen] / np.sqrt(weights[rows, chosen])[:, None]
            levels[chunk, site] = chosen // tensors[site].shape[2]
    return levels, 0.0


def from_probability_tensors(tensors: Arrays, count: int, rng: np.random.Generator) -> Shots:
    """For an MPS whose entries are the probabilities themselves, as an MPDO's diagonal is.

    A negative conditional probability counts as zero. The mean of their sum along a shot bounds
    what that changes in the probability of any event.
    """
    rights = [np.ones(1)]
    for tensor in tensors[:0:-1]:
        right = tensor.sum(axis=1) @ rights[-1]
        rights.append(right / abs(right).max())
    closed = [tensor @ right for tensor, right in zip(tensors, rights[::-1], strict=True)]
    uniform, levels = rng.random((count, len(tensors))), np.empty((count, len(tensors)), int)
    negative = 0.0
    for chunk in _chunks(count, max(map(len, tensors))):
        vectors, met = np.ones((len(levels[chunk]), 1)), np.zeros(len(levels[chunk]))
        for site, tensor in enumerate(tensors):
            weights = vectors @ closed[site]
            weights /= (totals := weights.sum(axis=1, keepdims=True))
            met += np.maximum(-weights, 0).sum(axis=1)
            levels[chunk, site] = chosen = _choices(np.maximum(weights, 0), uniform[chunk, site])
            following = np.empty((len(vectors), tensor.shape[2]))
            for level in range(tensor.shape[1]):
                own = chosen == level
                following[own] = (vectors[own] / totals[own]) @ tensor[:, level]
            vectors = following
        negative += np.minimum(met, 1.0).sum()
    return levels, float(negative / count)
