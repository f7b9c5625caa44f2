"""How far apart the rates of a Lindbladian lie, read off its terms."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..dynamics import Part
from ..operators import Operator
from ..terms import Term
from .symmetry import level_table

# A process of third order in terms this far apart is beyond the reach of double precision.
_FAINT = 1e6
# Sizes within this ratio of each other count as one scale.
_BAND = 10.0


class Scales(NamedTuple):
    fastest: float
    """The largest frequency or rate."""
    slowest: float
    """The rate of the weakest jump, or that at which the most sheltered site changes."""
    faintest: float
    """The rate of the slowest process that any one term could cause."""

    @property
    def may_hide_decay(self) -> bool:
        """Whether a mode that seems not to decay could be one that decays very slowly."""
        return self.fastest > _FAINT * self.faintest


def mean_square(operator: Operator) -> float:
    """Tr(A† A) over the dimension."""
    if operator._matrix is not None:
        return float(np.linalg.norm(operator._matrix.data) ** 2 / operator._matrix.shape[0])
    means = (
        coefficient * math.prod(f.matrix.trace() / len(f.matrix) for _, f in factors)
        for coefficient, factors, _ in (operator.dag() * operator)._terms
    )
    return float(abs(sum(means)))


def _sizes(operator: Operator) -> np.ndarray:
    if operator._matrix is not None:
        return np.asarray(np.abs(operator._matrix.data[operator._matrix.data != 0]), dtype=float)
    return np.array([abs(term.coefficient) for term in operator._terms if term.factors])


def flips_of(operator: Operator) -> np.ndarray:
    """For each site, the size of the largest term that changes its level."""
    if operator._matrix is not None:
        entries, levels = operator._matrix.tocoo(), level_table(operator.chain.dims)
        sizes = np.abs(entries.data)
        return np.array([sizes[k[entries.row] != k[entries.col]].max(initial=0) for k in levels.T])
    found = np.zeros(len(operator.chain))
    for coefficient, factors, _ in operator._terms:
        for site, factor in factors:
            if np.count_nonzero(factor.matrix) > np.count_nonzero(factor.matrix.diagonal()):
                found[site] = max(found[site], abs(coefficient))
    return found


def scales_of(part: Part) -> Scales:
    energies = _sizes(part.hamiltonian)
    amplitudes = [sizes for sizes in map(_sizes, part.jumps) if sizes.size]
    rates = [float(sizes.max()) ** 2 for sizes in amplitudes]
    fastest = max([*rates, float(energies.max(initial=0))]) or 1.0
    if not rates:
        flips = flips_of(part.hamiltonian)
        slowest = float(flips[flips > 0].min(initial=fastest))
        return Scales(fastest, slowest, float(energies.min(initial=fastest)) ** 2 / fastest)
    # By the golden rule, a coupling g to a level of width Γ at a distance Δ causes Γ g² / Δ².
    golden = max(rates) / fastest**2
    relaxing = golden * flips_of(part.hamiltonian) ** 2
    for jump in part.jumps:
        relaxing = np.maximum(relaxing, flips_of(jump) ** 2)
    slowest = float(relaxing[relaxing > 0].min(initial=min(rates)))
    faintest = min(slowest, *(float(sizes.min()) ** 2 for sizes in amplitudes))
    return Scales(fastest, slowest, min(faintest, golden * energies.min(initial=math.inf) ** 2))


def evened(part: Part) -> Part:
    """The same terms with the gaps between their scales closed, and the largest of size 1.

    Terms of one scale keep their ratios, and with them their symmetries. A mode that does not decay
    here either is therefore conserved, and not just slow.
    """
    sizes = np.unique(np.hstack([_sizes(part.hamiltonian), *(_sizes(j) ** 2 for j in part.jumps)]))
    ratios = sizes[1:] / sizes[:-1]
    # The gaps close to an irrational ratio, which brings no two scales into resonance.
    closed = np.cumprod([1.0, *np.where(ratios > _BAND, math.sqrt(2), ratios)])
    factors = closed / closed[-1] / sizes

    def moved(operator: Operator, power: int) -> Operator:
        def scaled(values: np.ndarray) -> np.ndarray:
            return np.asarray(
                values * np.interp(np.abs(values) ** power, sizes, factors) ** (1 / power)
            )

        if operator._matrix is not None:
            matrix = operator._matrix.astype(complex)
            matrix.data = scaled(matrix.data)
            return operator._with_matrix(matrix)
        values = scaled(np.array([term.coefficient for term in operator._terms])).tolist()
        terms = zip(values, operator._terms, strict=True)
        return operator._with_terms(Term(value, term.factors) for value, term in terms)

    return Part(moved(part.hamiltonian, 1), tuple(moved(jump, 2) for jump in part.jumps))
