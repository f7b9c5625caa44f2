"""Between which levels of the sites an operator has matrix elements."""

from __future__ import annotations

import collections
import itertools
import math
from collections.abc import Hashable

import numpy as np

from .operators import Operator
from .terms import Factor

Transition = tuple[tuple[int, int, int], ...]
"""(site, new level, old level) for each site whose level changes."""

# A long string of X has exponentially many elements.
_MOST_PER_TERM = 5000
_ROUNDING = 4 * np.finfo(float).eps


def level_table(dims: tuple[int, ...]) -> np.ndarray:
    """The level of each site (column) in each basis state (row)."""
    return np.indices(dims).reshape(len(dims), -1).T


def _pieces(site: int, factor: Factor) -> list[tuple[Transition, Hashable, complex]]:
    """The elements off the diagonal one by one, and the diagonal as a whole."""
    matrix = factor.matrix
    pieces: list[tuple[Transition, Hashable, complex]] = [
        (((site, row, column),), None, complex(matrix[row, column]))
        for row, column in np.argwhere(matrix).tolist()
        if row != column
    ]
    if matrix.diagonal().any():
        pieces.append(((), (site, matrix.diagonal().tobytes()), 1.0))
    return pieces


def transitions(operator: Operator) -> set[Transition]:
    """Those that are left once terms such as XX and YY have cancelled; ``()`` is the diagonal.

    A term with too many is listed site by site, which asks more of a symmetry, never less.
    """
    found: set[Transition] = set()
    if operator._matrix is not None:
        levels = level_table(operator.chain.dims)
        new, old = (levels[states] for states in operator._matrix.nonzero())
        for pair in np.unique(np.hstack([new, old]) * np.tile(new != old, 2), axis=0):
            moves = enumerate(zip(*pair.reshape(2, -1).tolist(), strict=True))
            found.add(tuple((site, to, origin) for site, (to, origin) in moves if to != origin))
        return found
    summands = collections.defaultdict(list)
    for coefficient, factors, _ in operator._terms:
        choices = [_pieces(site, factor) for site, factor in factors]
        if math.prod(map(len, choices)) > _MOST_PER_TERM:
            found |= {(), *(piece[0] for pieces in choices for piece in pieces)}
            continue
        for chosen in itertools.product(*choices):
            transition = tuple(move for piece in chosen for move in piece[0])
            diagonals = tuple(piece[1] for piece in chosen)
            summands[transition, diagonals].append(coefficient * math.prod(p[2] for p in chosen))
    return found | {
        transition
        for (transition, _), values in summands.items()
        if abs(sum(values)) > _ROUNDING * sum(map(abs, values))
    }
