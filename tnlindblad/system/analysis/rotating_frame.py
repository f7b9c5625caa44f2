"""On-site energies that can be taken out of a Lindbladian exactly.

Let G be a sum of diagonal single-site operators that commutes with H, and that each jump changes
by one definite amount. Then [G, .] commutes with the Lindbladian, so taking G out of H moves each
eigenvalue along the imaginary axis only: the gap and a unique steady state stay as they are.

The energies are fractions, since a detuning can be 1e-15 of the frequencies that it lies between.
"""

from __future__ import annotations

import collections
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import scipy.sparse

from ..dynamics import Part
from ..operators import Operator
from ..terms import Term, product_term
from .symmetry import ROUNDING, Transition, level_table, transitions

_Level = tuple[int, int]
"""A site and one of its levels above level 0, from which energies are measured."""
_Sum = dict[_Level, Fraction]
Energies = list[list[Fraction]]


@dataclass(frozen=True, eq=False)
class RotatingFrame:
    part: Part
    """The Lindbladian without G."""
    energies: Energies
    """Of G, for each site and level."""

    def frequencies(self) -> np.ndarray:
        """G_a - G_b for all pairs of basis states, each to its own precision."""
        totals = [Fraction(0)]
        for energies in self.energies:
            totals = [total + energy for total in totals for energy in energies]
        coarse = np.array(totals, dtype=float)
        fine = np.array([total - Fraction(float(total)) for total in totals], dtype=float)
        return np.asarray(np.subtract.outer(coarse, coarse) + np.subtract.outer(fine, fine))

    def comparable_energies(self) -> list[np.ndarray]:
        """Energies of order one, in which frequencies are equal only where they are so in G."""
        steps = [[b - a for a, b in itertools.pairwise(values)] for values in self.energies]
        sizes = sorted({abs(step) for values in steps for step in values} - {Fraction(0)})
        # Transcendental numbers bring no resonance of their own.
        generic = {size: np.log(rank + np.pi) for rank, size in enumerate(sizes)}
        return [
            np.cumsum([0.0, *(np.sign(float(step)) * generic.get(abs(step), 0) for step in values)])
            for values in steps
        ]


def _is_on_site_energy(term: Term) -> bool:
    matrices = [factor.matrix for _, factor in term.factors]
    return len(matrices) < 2 and all(np.array_equal(m, np.diag(m.diagonal())) for m in matrices)


def _ladder(values: np.ndarray) -> list[Fraction]:
    """The values less the first; evenly spaced if they are so to rounding."""
    exact = [Fraction(value) - Fraction(values[0]) for value in values]
    even = [exact[-1] * level / (len(exact) - 1) for level in range(len(exact))]
    uneven = max(abs(a - b) for a, b in zip(exact, even, strict=True))
    return even if uneven <= ROUNDING * np.abs(values).max() else exact


def _on_site_energies(hamiltonian: Operator) -> Energies:
    dims = hamiltonian.chain.dims
    if hamiltonian._matrix is not None:
        diagonal = hamiltonian._matrix.diagonal().real.astype(float).reshape(dims)
        return [
            _ladder(np.moveaxis(diagonal, site, 0).reshape(dim, -1)[:, 0])
            for site, dim in enumerate(dims)
        ]
    energies = [[Fraction(0)] * dim for dim in dims]
    for coefficient, factors, _ in filter(_is_on_site_energy, hamiltonian._terms):
        for site, factor in factors:
            diagonal = factor.matrix.diagonal()
            for size, values in (
                (coefficient.real, diagonal.real),
                (-coefficient.imag, diagonal.imag),
            ):
                for level, value in enumerate(_ladder(values) if size else ()):
                    energies[site][level] += Fraction(size) * value
    return energies


def _added(terms: Iterable[tuple[_Level, Fraction]]) -> _Sum:
    total: _Sum = collections.defaultdict(Fraction)
    for level, weight in terms:
        total[level] += weight
    return {level: weight for level, weight in total.items() if weight and level[1]}


def _change(transition: Transition, less: Transition = ()) -> _Sum:
    """By how much more G changes in one transition than in another."""
    moves = [*transition, *((site, old, new) for site, new, old in less)]
    return _added(
        ((site, level), Fraction(sign))
        for site, new, old in moves
        for level, sign in ((new, 1), (old, -1))
    )


def _conditions(part: Part) -> Iterator[_Sum]:
    """Sums of energies that vanish in G. Those on few sites come first, as they settle most."""
    yield from map(_change, sorted(sorted(transitions(part.hamiltonian)), key=len))
    for jump in part.jumps:
        moves = sorted(transitions(jump))
        yield from (_change(other, moves[0]) for other in moves[1:])


def _tied_levels(part: Part) -> dict[_Level, _Sum]:
    """The energies of G that follow from others, by Gauss-Jordan elimination."""
    tied: dict[_Level, _Sum] = {}

    def substituted(total: _Sum) -> _Sum:
        return _added(
            (free, weight * share)
            for level, weight in total.items()
            for free, share in tied.get(level, {level: Fraction(1)}).items()
        )

    levels = sum(dim - 1 for dim in part.hamiltonian.chain.dims)
    for zero in _conditions(part):
        if len(tied) == levels:
            break
        if zero := substituted(zero):
            pivot = zero.pop(level := max(zero))
            tied[level] = {free: -weight / pivot for free, weight in zero.items()}
            tied |= {key: substituted(total) for key, total in tied.items() if level in total}
    return tied


def _without(hamiltonian: Operator, removed: Energies, left: Energies) -> Operator:
    dims = hamiltonian.chain.dims
    if hamiltonian._matrix is None:
        kept = [term for term in hamiltonian._terms if not _is_on_site_energy(term)]
        for site, energies in enumerate(left):
            kept.append(product_term(1, [(site, np.diag(np.array(energies, dtype=float)))]))
        return hamiltonian._with_terms(kept)
    diagonal = hamiltonian._matrix.diagonal()
    exact = [Fraction(float(value)) for value in diagonal.real]
    rest = [
        float(value - exact[0] - sum(removed[site][level] for site, level in enumerate(levels)))
        for value, levels in zip(exact, level_table(dims).tolist(), strict=True)
    ]
    couplings = hamiltonian._matrix - scipy.sparse.diags_array(diagonal, dtype=diagonal.dtype)
    return hamiltonian._with_matrix(couplings + scipy.sparse.diags_array(rest))


def _spread(energies: Energies) -> Fraction:
    return sum((max(values) - min(values) for values in energies), Fraction(0))


def rotating_frame(part: Part, above: float) -> RotatingFrame | None:
    """The frame, if it lowers the on-site energies and these reach ``above``."""
    energies = _on_site_energies(part.hamiltonian)
    if max(max(values) - min(values) for values in energies) <= above:
        return None
    tied, sites = _tied_levels(part), part.hamiltonian.chain.sites
    removed = [list(values) for values in energies]
    left = [[Fraction(0)] * len(values) for values in energies]
    for (site, level), total in tied.items():
        energy = sum((share * energies[i][k] for (i, k), share in total.items()), Fraction(0))
        removed[site][level], detuning = energy, energies[site][level] - energy
        # One frequency is rounded differently on unlike sites, which is no detuning.
        is_alike = all(sites[i] == sites[site] for i, _ in total)
        if is_alike or abs(detuning) > ROUNDING * abs(energy):
            left[site][level] = detuning
    if _spread(left) >= _spread(energies):
        return None
    return RotatingFrame(Part(_without(part.hamiltonian, removed, left), part.jumps), removed)
