"""Cases in which the terms of a model settle whether its steady state is unique."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from ...system.dynamics import Part
from ...system.hermiticity import non_hermitian_part
from ...system.operators import Operator
from ...system.scales import evened, scales_of
from ...system.terms import Term, product_term


def _parity(dim: int) -> np.ndarray:
    return np.diag((-1.0) ** np.arange(dim))


def _flip(dim: int) -> np.ndarray:
    return np.eye(dim)[::-1]


def _commutes(operator: Operator, unitary: Callable[[int], np.ndarray]) -> bool:
    """Whether the operator commutes with the product of this unitary over all sites."""

    def moved(term: Term) -> Term:
        matrices = ((site, f.matrix, unitary(len(f.matrix))) for site, f in term.factors)
        return product_term(term.coefficient, ((site, u @ m @ u.T) for site, m, u in matrices))

    difference = operator - operator._with_terms(map(moved, operator._terms))
    scale = max((abs(term.coefficient) for term in operator._terms), default=0.0)
    # Only zero is both Hermitian and anti-Hermitian.
    return all(non_hermitian_part(phase * difference, scale) is None for phase in (1, 1j))


def has_conserved_parity(part: Part) -> bool:
    """Whether a parity or a global spin flip is conserved, which a conserved number implies.

    Its sectors differ only in a string as long as the chain, so sweeps could not tell them apart.
    """
    # Else a weak term that breaks the symmetry would pass for the rounding of a strong one.
    part = evened(part) if scales_of(part).may_hide_decay else part
    unitaries = (_parity, _flip, lambda dim: _flip(dim) @ _parity(dim))
    return any(
        all(_commutes(operator, unitary) for operator in (*part.jumps, part.hamiltonian))
        for unitary in map(functools.cache, unitaries)
    )


def drains_every_site(part: Part) -> bool:
    """Whether each site has a jump of its own that leads all its levels down a ladder to one.

    Every subspace that traps the state then contains the product of the ladders' ends. So no two
    are orthogonal, as the supports of two steady states could be made to be.
    """
    drained = set()
    for jump in part.jumps:
        if len(jump._terms) == 1 and len(factors := jump._terms[0].factors) == 1:
            site, matrix = factors[0][0], factors[0][1].matrix
            for step in (1, -1):
                rungs = matrix.diagonal(step)
                if rungs.all() and np.count_nonzero(matrix) == len(rungs):
                    drained.add(site)
    return len(drained) == len(part.hamiltonian.chain)
