"""Which values of a steady state drown in its error.

A value near zero is no cause for concern as such: <X> vanishes by symmetry while X itself acts at
full strength. It is, when the operator acts only on levels that are all but empty, since such
values are read on a scale of their own, as in g2 = <a†a†aa> / <a†a>².
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..errors import NOTABLE_TRUNCATION_ERROR
from ..system.analysis.symmetry import transitions
from ..system.dynamics import Part
from ..system.operators import Operator
from ..system.terms import Term

Meter = Callable[[Sequence[Operator]], np.ndarray]

# A value is good if it has three digits.
_MARGIN = 1e3
# The square of a longer sum would cost more than the warning is worth.
_MOST_SQUARED = 16
# Values below this have no three digits left in a state solved to the default tol.
_TINY = 1e-8


def _floor(resolution: float) -> float:
    """A state that is rougher than is notable has had its warning, and gets no margin."""
    return max(resolution, min(_MARGIN * resolution, NOTABLE_TRUNCATION_ERROR))


def fourth_order(populations: Sequence[np.ndarray]) -> float:
    """About the size of the least correlation of four excitations, from each site's populations."""
    ordered = (np.sort(np.abs(values))[-2::-1] for values in populations)
    return min(float(p**k) for values in ordered for p, k in zip(values, (4, 2), strict=False))


def is_weakly_excited(populations: Sequence[np.ndarray]) -> bool:
    return fourth_order(populations) < _TINY


def _on_occupied(operator: Operator, is_faint: Sequence[np.ndarray]) -> Operator:
    """With a number for each diagonal factor that has one value on the levels that are not faint.

    That is how a kinetic constraint closes the way out of an absorbing state.
    """
    if operator._matrix is not None:
        return operator
    terms = []
    for coefficient, factors, drive in operator._terms:
        kept = []
        for site, factor in factors:
            diagonal = factor.matrix.diagonal()
            values = np.unique(diagonal[~is_faint[site]])
            if len(values) == 1 and np.count_nonzero(factor.matrix) == np.count_nonzero(diagonal):
                coefficient *= complex(values[0])
            else:
                kept.append((site, factor))
        terms.append(Term(coefficient, tuple(kept), drive))
    return operator._with_terms(terms)


def is_confined(part: Part, populations: Sequence[np.ndarray], error: float) -> bool:
    """Whether some levels seem empty, and are exactly so since no term leads to them."""
    is_faint = [values < _floor(error) for values in populations]
    return any(faint.any() for faint in is_faint) and not any(
        any(is_faint[site][new] for site, new, _ in transition)
        and not any(is_faint[site][old] for site, _, old in transition)
        for operator in (part.h_eff(), *part.jumps)
        for transition in transitions(_on_occupied(operator, is_faint))
    )


def _size(operator: Operator) -> float:
    if operator._matrix is not None:
        return float(abs(operator._matrix).max())
    return max((abs(term.coefficient) for term in operator._terms), default=0.0)


def unresolved_error(operator: Operator, value: complex, resolution: float, meter: Meter) -> float:
    """The error of a tiny value that has lost its digits, and zero for any other."""
    size = _size(operator)
    if not abs(value) < _floor(resolution) * size:
        return 0.0

    def are_faint(parts: Sequence[Operator]) -> bool:
        # By Cauchy-Schwarz, |<A>|² is at most the smaller of <A†A> and <AA†>.
        squares = meter([square for a in parts for square in (a.dag() * a, a * a.dag())]).real
        return bool(squares.reshape(-1, 2).min(axis=1).max() < _floor(resolution))

    unit = operator / size
    terms = [] if unit._matrix is not None else [unit._with_terms([t]) for t in unit._terms]
    is_faint = len(terms) <= _MOST_SQUARED and are_faint([unit])
    return resolution * size if is_faint or (len(terms) > 1 and are_faint(terms)) else 0.0
