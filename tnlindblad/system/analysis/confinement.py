"""Above which level losses outweigh everything that raises a large site.

The mean of the summed levels N changes by that of L†(N), which Gershgorin's discs bound by a sum of
functions of single levels. Where that sum is negative all population flows down, so no second
branch of a bistable model lies there.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator

import numpy as np

from ..dynamics import Part
from ..terms import Term, norm_bound


def _diagonals(matrix: np.ndarray) -> dict[int, np.ndarray]:
    """By the change of level that they make."""
    rows, columns = np.nonzero(matrix)
    return {int(shift): abs(matrix.diagonal(-shift)) for shift in np.unique(rows - columns)}


def _on_both_ends(sizes: np.ndarray, shift: int) -> np.ndarray:
    return np.asarray(np.pad(sizes, (abs(shift), 0)) + np.pad(sizes, (0, abs(shift)))) / 2


def _pieces(term: Term, sites: Collection[int]) -> Iterator[tuple[int, int, np.ndarray]]:
    """For each part of a definite change of N: that, one site, and a bound for each level."""
    own = {site: _diagonals(factor.matrix) for site, factor in term.factors if site in sites}
    others = math.prod(norm_bound(f.matrix) for site, f in term.factors if site not in sites)
    for combination in itertools.product(*(x.items() for x in own.values())) if own else ():
        (shift, sizes), *rest = combination
        size = abs(term.coefficient) * others * math.prod(x.max() for _, x in rest)
        total = shift + sum(change for change, _ in rest)
        yield total, next(iter(own)), size * _on_both_ends(sizes, shift)


def confining_levels(part: Part, sites: Collection[int]) -> dict[int, int]:
    """For each site, the level from which on N falls; its dimension if that is unknown."""
    dims = part.hamiltonian.chain.dims
    unknown = {site: dims[site] for site in sites}
    if any(operator._matrix is not None for operator in (part.hamiltonian, *part.jumps)):
        return unknown
    bounds = {site: np.zeros(dims[site]) for site in sites}
    for term in part.hamiltonian._terms:
        for change, site, sizes in _pieces(term, sites):
            bounds[site] += abs(change) * sizes
    for jump in part.jumps:
        touched = {site for term in jump._terms for site, _ in term.factors}
        if len(touched) == 1 and (site := min(touched)) in sites:
            unit = np.eye(dims[site])
            matrix = np.sum([c * (f[0][1].matrix if f else unit) for c, f, _ in jump._terms], 0)
            number, loss = np.diag(np.arange(dims[site])), matrix.conj().T @ matrix
            drift = matrix.conj().T @ number @ matrix - (loss @ number + number @ loss) / 2
            bounds[site] += drift.diagonal().real + abs(drift).sum(axis=1) - abs(drift.diagonal())
            continue
        # One that lowers N by a definite amount only helps.
        changes = {x for term in jump._terms for x in [p[0] for p in _pieces(term, sites)] or [0]}
        if len(changes) > 1 or max(changes, default=0) > 0:
            return unknown
    total = sum(bound.max() for bound in bounds.values())
    rising = {site: np.flatnonzero(x + total - x.max() >= 0) for site, x in bounds.items()}
    return {site: int(levels.max(initial=0)) + 1 for site, levels in rising.items()}


def longest_leap(part: Part, site: int) -> int:
    """The most levels by which one term moves this site."""
    terms = (term for operator in (part.hamiltonian, *part.jumps) for term in operator._terms)
    matrices = (f.matrix for term in terms for place, f in term.factors if place == site)
    return max((abs(shift) for matrix in matrices for shift in _diagonals(matrix)), default=1) or 1
