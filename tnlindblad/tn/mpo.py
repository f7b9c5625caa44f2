"""A compact MPO for any sum of products.

Each bond has a channel in which no term has started, one in which a term has finished, and open
channels in between. Only the open ones are compressed. Their weights do not grow with the length
of the chain, so one tolerance means the same on 5 sites and on 500.
"""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Product
from .truncation.svd import svd

ROUNDING = 1e-13
# A long string of projectors has a tiny Frobenius norm but acts at full strength on some states.
# Compression would take it for noise, so a product fainter than this gets channels of its own.
_FAINT = 1e-4


@dataclass
class _Site:
    """The blocks of one tensor, each with legs (left, flattened matrix, right)."""

    local: np.ndarray
    opening: np.ndarray
    passing: np.ndarray
    closing: np.ndarray


Blueprint = list[list[_Site]]


def _factorised(
    matrix: np.ndarray, tolerance: float, scale: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """matrix ≈ isometry @ rest, without singular values below tolerance times the largest."""
    if not matrix.size:
        return matrix[:, :0], matrix[:0]
    u, s, _ = svd(matrix)
    isometry = u[:, s > max(tolerance * s[0], ROUNDING * scale)]
    return isometry, isometry.conj().T @ matrix


def _automaton(products: Sequence[Product], dims: Sequence[int]) -> list[_Site]:
    """One sweep, in which all terms with the same remainder to their right travel as one."""
    # Remainder r is the matrix heads[r] on site places[r], then remainder tails[r]; 0 is empty.
    places, tails = [len(dims)], [0]
    heads: list[np.ndarray] = [np.zeros(0)]
    known: dict[tuple[int, int, int], int] = {}
    starting: list[dict[int, complex]] = [{} for _ in dims]
    for coefficient, factors in products:
        remainder = 0
        for site, matrix in reversed(factors or ((0, np.eye(dims[0])),)):
            key = (site, id(matrix), remainder)
            if key not in known:
                known[key] = len(places)
                places.append(site)
                heads.append(matrix)
                tails.append(remainder)
            remainder = known[key]
        group = starting[places[remainder]]
        group[remainder] = group.get(remainder, 0) + coefficient

    sites = []
    pending: list[int] = []
    amplitudes = np.zeros((0, 0), complex)
    for site, dim in enumerate(dims):
        # Row 0 is the channel in which nothing has started, and column 0 the finished one.
        arriving = [*pending, *starting[site]]
        vectors = np.zeros((1 + len(amplitudes), len(arriving)), complex)
        vectors[1:, : len(pending)] = amplitudes
        vectors[0, len(pending) :] = list(starting[site].values())
        columns = {0: 0}
        for remainder in arriving:
            columns.setdefault(
                tails[remainder] if places[remainder] == site else remainder, len(columns)
            )
        table = np.zeros((len(columns), len(vectors), dim * dim), complex)
        identity = np.eye(dim).ravel()
        for remainder, vector in zip(arriving, vectors.T, strict=True):
            acts = places[remainder] == site
            entries = heads[remainder].ravel() if acts else identity
            table[columns[tails[remainder] if acts else remainder]] += vector[:, None] * entries
        table = table.transpose(1, 2, 0) / math.sqrt(dim)
        pending = list(columns)[1:]
        unfinished = table[:, :, 1:].reshape(len(vectors) * dim * dim, len(pending))
        lengths = np.linalg.norm(unfinished, axis=0) + 1e-300
        isometry, rest = _factorised(unfinished / lengths, ROUNDING / 10)
        amplitudes = rest * lengths
        blocks = isometry.reshape(len(vectors), dim * dim, len(rest))
        sites.append(_Site(table[:1, :, :1], blocks[:1], blocks[1:], table[1:, :, :1]))
    return sites


def _real_part(site: _Site) -> _Site:
    """Each complex channel as two real ones."""

    def doubled(block: np.ndarray) -> np.ndarray:
        return np.dstack([block.real, block.imag])

    return _Site(
        site.local.real,
        doubled(site.opening),
        np.concatenate([doubled(site.passing), doubled(1j * site.passing)]),
        np.concatenate([site.closing.real, -site.closing.imag]),
    )


def _compress(sites: list[_Site], tolerance: float) -> None:
    scale = max(float(np.abs(site.closing).max(initial=0)) for site in sites)
    for site, following in itertools.pairwise(sites):
        blocks = np.concatenate([site.opening, site.passing])
        rows, size, width = blocks.shape
        isometry, rest = _factorised(blocks.reshape(rows * size, width), ROUNDING / 10)
        blocks = isometry.reshape(rows, size, len(rest))
        site.opening, site.passing = blocks[:1], blocks[1:]
        following.passing = np.tensordot(rest, following.passing, 1)
        following.closing = np.tensordot(rest, following.closing, 1)
    for site, previous in itertools.pairwise(sites[::-1]):
        blocks = np.dstack([site.closing, site.passing])
        width, size, columns = blocks.shape
        isometry, rest = _factorised(
            blocks.reshape(width, size * columns).T, tolerance, scale / 100
        )
        blocks = isometry.T.reshape(len(rest), size, columns)
        site.closing, site.passing = blocks[:, :, :1], blocks[:, :, 1:]
        previous.opening, previous.passing = previous.opening @ rest.T, previous.passing @ rest.T


def assemble(
    blueprints: Sequence[Blueprint], weights: Sequence[float], dims: Sequence[int]
) -> list[np.ndarray]:
    """The tensors of a weighted sum of blueprints, which share their first and last channel."""
    pairs = zip(blueprints, weights, strict=True)
    groups = [(weight, group) for blueprint, weight in pairs for group in blueprint]
    tensors = []
    for index, dim in enumerate(dims):
        sites = [group[index] for _, group in groups]
        lefts = np.cumsum([1, *(site.passing.shape[0] for site in sites)])
        rights = np.cumsum([1, *(site.passing.shape[2] for site in sites)])
        tensor = np.zeros((lefts[-1] + 1, dim * dim, rights[-1] + 1), sites[0].local.dtype)
        for k, ((weight, _), site) in enumerate(zip(groups, sites, strict=True)):
            left, right = slice(*lefts[k : k + 2]), slice(*rights[k : k + 2])
            tensor[:1, :, -1:] += weight * site.local
            tensor[:1, :, right], tensor[left, :, -1:] = weight * site.opening, site.closing
            tensor[left, :, right] = site.passing
        # The blocks were scaled so that the identity has norm 1.
        tensor *= math.sqrt(dim)
        tensor[0, :, 0] = tensor[-1, :, -1] = np.eye(dim).ravel()
        tensors.append(tensor.reshape(len(tensor), dim, dim, -1))
    tensors[0] = tensors[0][:1]
    tensors[-1] = tensors[-1][..., -1:]
    return _without_dead_channels(tensors)


def _without_dead_channels(tensors: list[np.ndarray]) -> list[np.ndarray]:
    """Remove channels that no path reaches from the left end, then from the right end."""
    for _ in range(2):
        for site in range(len(tensors) - 1):
            alive = np.asarray(tensors[site].any(axis=(0, 1, 2)))
            alive[0] |= not alive.any()
            tensors[site], tensors[site + 1] = tensors[site][..., alive], tensors[site + 1][alive]
        tensors = [tensor.transpose(3, 1, 2, 0) for tensor in reversed(tensors)]
    return [np.ascontiguousarray(tensor) for tensor in tensors]


def blueprint(products: Iterable[Product], dims: Sequence[int], real_part: bool) -> Blueprint:
    """The channels of a sum of products."""
    # Holding each matrix keeps its id from being reused.
    shares: dict[int, tuple[float, np.ndarray]] = {}

    def share(matrix: np.ndarray) -> float:
        if id(matrix) not in shares:
            rms = np.linalg.norm(matrix) / math.sqrt(len(matrix))
            shares[id(matrix)] = float(rms / (np.abs(matrix).max() or 1)), matrix
        return shares[id(matrix)][0]

    lists: list[list[Product]] = [[]]
    for product in products:
        if math.prod(share(matrix) for _, matrix in product[1]) < _FAINT:
            lists.append([product])
        else:
            lists[0].append(product)
    groups = [_automaton(members, dims) for members in lists]
    return [list(map(_real_part, sites)) for sites in groups] if real_part else groups


def compressed(whole: Blueprint, tolerance: float) -> Blueprint:
    """With as few channels as ``tolerance`` allows, ready for ``assemble``."""
    groups = [[copy.copy(site) for site in sites] for sites in whole]
    for sites in groups:
        _compress(sites, tolerance)
    return groups


def build_mpo(
    products: Iterable[Product],
    dims: Sequence[int],
    tolerance: float = ROUNDING,
    real_part: bool = False,
) -> list[np.ndarray]:
    """The tensors of a sum of products, or real tensors for its real part.

    At each bond, couplings across it are kept down to ``tolerance`` times the strongest. The time
    taken is linear in the number of factors.
    """
    return assemble([compressed(blueprint(products, dims, real_part), tolerance)], [1.0], dims)
