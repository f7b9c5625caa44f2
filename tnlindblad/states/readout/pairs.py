"""The values of one operator on any site times another on any later one, in order n²."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

Arrays = Sequence[np.ndarray]


class Pairs(NamedTuple):
    """For each site, a matrix in each role: ``before`` ... ``first`` ``between`` ... ``second``."""

    before: Arrays
    first: Arrays
    between: Arrays
    second: Arrays


class Network(Protocol):
    """A state as a row of maps on a stack of environments, which begins as ``edge``."""

    edge: np.ndarray

    def passed(self, stack: np.ndarray, site: int, matrix: np.ndarray) -> np.ndarray: ...

    def closed(self, stack: np.ndarray, site: int, matrix: np.ndarray) -> np.ndarray:
        """The values with this matrix as the last one."""


def pair_values(network: Network, pairs: Pairs, alone: Arrays) -> np.ndarray:
    """Above the diagonal those of the pairs, and on it those of ``alone`` after ``before``."""
    size = len(alone)
    values = np.zeros((size, size), complex)
    leading, stack = network.edge, network.edge[:0]
    for site in range(size):
        values[site, site] = network.closed(leading, site, alone[site])[0]
        opened = network.passed(leading, site, pairs.first[site])
        if site:
            values[:site, site] = network.closed(stack, site, pairs.second[site])
            opened = np.concatenate([network.passed(stack, site, pairs.between[site]), opened])
        leading, stack = network.passed(leading, site, pairs.before[site]), opened
    return values
