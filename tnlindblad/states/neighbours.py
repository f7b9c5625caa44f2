"""All that can be measured on neighbouring sites, as a probe of a tensor network's error."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from .base import State
from .basis import hermitian_basis
from .contraction import Contractor
from .lpdo import LPDOState

# Beyond this dimension of a pair, its sites are probed one by one.
_LARGEST_PAIR = 16


def probed_sites(dims: Sequence[int]) -> list[list[int]]:
    """For each site, itself and as a rule the next one."""
    return [
        [site, site + 1]
        if site + 1 < len(dims) and dim * dims[site + 1] <= _LARGEST_PAIR
        else [site]
        for site, dim in enumerate(dims)
    ]


def probe_starts(dims: Sequence[int]) -> np.ndarray:
    """Where each site's share of ``neighbour_values`` begins, and where the last one ends."""
    sizes = (math.prod(dims[site] ** 2 for site in group) for group in probed_sites(dims))
    return np.cumsum([0, *sizes])


@functools.cache
def _basis(*dims: int) -> np.ndarray:
    first, *second = map(hermitian_basis, dims)
    return np.kron(first, second[0]) if second else first


def _values_of_mpdo(tensors: Sequence[np.ndarray], groups: list[list[int]]) -> list[np.ndarray]:
    rights = [np.ones(1)]
    for tensor in tensors[::-1]:
        rights.append(tensor[:, 0] @ rights[-1])
    rights.reverse()
    left, found = np.ones(1), []
    for site, *following in groups:
        opened = (left @ tensors[site].reshape(len(left), -1)).reshape(tensors[site].shape[1:])
        closed = tensors[site + 1] @ rights[site + 2] if following else rights[site + 1]
        left = opened[0]
        found.append(opened @ closed)
    return found


def neighbour_values(state: State) -> np.ndarray:
    """The means of the basis strings on each group of ``probed_sites``, one group after another."""
    dims = state.chain.dims
    groups = probed_sites(dims)
    if isinstance(state, LPDOState):
        contractor = Contractor(state._tensors)
        found = [
            np.tensordot(_basis(*(dims[site] for site in group)), contractor.reduced(group).T).real
            for group in groups
        ]
    else:
        found = _values_of_mpdo(state._coefficients(), groups)
    return np.concatenate(found, axis=None)


def negative_weight(values: np.ndarray, dims: Sequence[int]) -> float:
    """The most negative probability in ``neighbour_values``: some value errs by at least that."""
    lowest = 0.0
    for group, share in zip(
        probed_sites(dims), np.split(values, probe_starts(dims)[1:-1]), strict=True
    ):
        basis = _basis(*(dims[site] for site in group))
        matrix = np.tensordot(share, basis, 1) / basis.shape[1]
        lowest = min(lowest, float(np.linalg.eigvalsh(matrix)[0]))
    return -lowest
