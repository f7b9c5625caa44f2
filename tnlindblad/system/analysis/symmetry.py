"""The symmetries of an operator, read off its terms.

``commutes`` and ``parity_of`` test a given one: a product U of one unitary for each site.
``transitions`` lists the changes of level, from which all diagonal charges follow.
"""

from __future__ import annotations

import collections
import functools
import itertools
import math
from collections.abc import Callable, Hashable

import numpy as np

from ..chain import Chain
from ..hermiticity import RELATIVE_TOLERANCE, is_zero
from ..operators import Operator
from ..sites import Fermion, Site
from ..terms import Factor, Term, product_term, scaled_factor

ROUNDING = 4 * np.finfo(float).eps
"""What cancelling terms leave of their size: a product such as adag * a is rounded a few times."""
# A long string of X has exponentially many elements.
_MOST_PER_TERM = 5000

Symmetry = Callable[[Site], np.ndarray]
"""The unitary on each kind of site."""
Transition = tuple[tuple[int, int, int], ...]
"""(site, new level, old level) for each site whose level changes."""


def number_rotation(site: Site) -> np.ndarray:
    """exp(iN), for the sum N of the levels. No two N share a phase, so this stands for all U(1)."""
    return np.diag(np.exp(1j * np.arange(site.dim)))


def number_parity(site: Site) -> np.ndarray:
    return np.diag((-1.0) ** np.arange(site.dim))


def fermion_parity(site: Site) -> np.ndarray:
    return number_parity(site) if isinstance(site, Fermion) else np.eye(site.dim)


def spin_flip_x(site: Site) -> np.ndarray:
    return np.eye(site.dim)[::-1]


def spin_flip_y(site: Site) -> np.ndarray:
    return np.asarray(spin_flip_x(site) @ number_parity(site))


def fermion_sites(chain: Chain) -> list[int]:
    return [site for site, kind in enumerate(chain.sites) if isinstance(kind, Fermion)]


def parity_operator(chain: Chain) -> Operator:
    """(-1)^N, with N the number of fermions."""
    signs = ((site, fermion_parity(chain.sites[site])) for site in fermion_sites(chain))
    return Operator(chain, (product_term(1, signs),))


@functools.lru_cache(1024)
def _factor_image(factor: Factor, site: Site, symmetry: Symmetry) -> tuple[complex, Factor | None]:
    unitary = symmetry(site)
    image = unitary @ factor.matrix @ unitary.conj().T
    # Scaled afresh, an even or odd factor could be rounded, and would no longer cancel exactly.
    sign = next((sign for sign in (1, -1) if np.array_equal(image, sign * factor.matrix)), 0)
    return (sign, factor) if sign else scaled_factor(image)


def _projected(operator: Operator, symmetry: Symmetry, sign: int) -> Operator:
    """(O + sign U O U†) / 2."""
    sites, terms = operator.chain.sites, []
    for coefficient, factors, drive in operator._terms:
        images = [(site, *_factor_image(factor, sites[site], symmetry)) for site, factor in factors]
        scale = sign * math.prod(scale for _, scale, _ in images)
        moved = tuple((site, image) for site, _, image in images if image is not None)
        terms += [
            Term(coefficient / 2, factors, drive),
            Term(scale * coefficient / 2, moved, drive),
        ]
    return operator._with_terms(terms)


def even_and_odd(operator: Operator) -> tuple[Operator, Operator]:
    """The parts that commute and anticommute with the fermions' parity."""
    return _projected(operator, fermion_parity, 1), _projected(operator, fermion_parity, -1)


def commutes(operator: Operator, symmetry: Symmetry, sign: int = 1) -> bool:
    """Whether U O = sign O U for a constant operator, up to the rounding of its largest term."""
    rest = _projected(operator, symmetry, -sign)
    scale = max((abs(term.coefficient) for term in operator._terms), default=0.0) / 2
    return is_zero(rest, RELATIVE_TOLERANCE * scale)


def parity_of(operator: Operator) -> int:
    """In the fermions: 1 for even or zero, -1 for odd, 0 for neither."""
    return next((sign for sign in (1, -1) if commutes(operator, fermion_parity, sign)), 0)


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
        if abs(sum(values)) > ROUNDING * sum(map(abs, values))
    }
