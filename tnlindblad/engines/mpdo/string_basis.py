"""Whether an MPDO holds the coefficients of Pauli strings, or of Majorana strings.

The second basis has no Jordan-Wigner strings, if the Hamiltonian is even in the fermions. An odd
jump is local in it where rho commutes or anticommutes with their parity, as the operator that a
correlation carries may do. For such a rho, the jump L P also acts as L does, up to that sign. Its
string runs to the other end, which is all that a wire with baths at its ends needs.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...methods import is_papers_algorithm
from ...states.convert import Initial
from ...states.dense import KetEnsemble
from ...states.majorana import from_majorana, majorana_observable, string_grading, to_majorana
from ...states.mps import MPSEnsemble
from ...system.analysis.fermions import fermionic_terms, has_fermionic_form, has_fermions
from ...system.analysis.symmetry import parity_of, parity_operator
from ...system.dynamics import Part
from ...system.initial import ProductState, ThermalState
from ...system.operators import Operator
from ...system.terms import Term
from ...tn.arrays import Product
from ...tn.mps import MPS, relative_distance
from ...tn.swaps import Grading
from ..base import Problem
from .generator import jump_products, left_products

_ROUNDING = 1e-12


def _state_parity(initial: Initial) -> int:
    """The sign in P rho P = +-rho, or 0 if neither holds."""
    grading = string_grading(initial.chain)
    if isinstance(initial, ThermalState):
        return int(parity_of(initial.hamiltonian) == 1)
    if isinstance(initial, ProductState):
        pairs = zip(initial.density_matrices(), grading, strict=True)
        return int(not any(matrix[0, 1] for matrix, signs in pairs if signs.min() < 0))
    if isinstance(initial, MPSEnsemble | KetEnsemble):
        members = (initial._picked(np.array([k])) for k in range(len(initial._members)))
        values = (member._expect([parity_operator(initial.chain)])[0] for member in members)
        if all(abs(abs(value) - 1) <= _ROUNDING for value in values):
            return 1
        if len(initial._members) == 1:
            return 0
    tensors = initial._coefficients()
    flipped = [signs[:, None] * tensor for signs, tensor in zip(grading, tensors, strict=True)]
    for sign in (1, -1):
        image = MPS.from_tensors([sign * flipped[0], *flipped[1:]])
        if relative_distance(MPS.from_tensors(tensors), image) <= _ROUNDING:
            return sign
    return 0


def _jumps_and_kraus(problem: Problem) -> list[Operator]:
    jumps = [jump for part in problem.dynamics.parts for jump in part.jumps]
    return jumps + [k for operation in problem.dynamics.timeline.distinct for k in operation.kraus]


def _kept_parity(problem: Problem) -> int:
    """The parity of rho where it matters and the model keeps it; 1 if no jump is odd; else 0."""
    if any(parity_of(part.hamiltonian) != 1 for part in problem.dynamics.parts):
        return 0
    parities = set(map(parity_of, _jumps_and_kraus(problem)))
    return 0 if 0 in parities else _state_parity(problem.initial) if -1 in parities else 1


def _span(terms: Sequence[Term]) -> int:
    sites = [site for term in terms for site, _ in term.factors]
    return max(sites, default=0) - min(sites, default=0)


class StringBasis:
    def __init__(self, problem: Problem) -> None:
        self._chain, parts = problem.chain, problem.dynamics.parts
        self._parity, self.is_majorana = 0, False
        hamiltonians = [part.hamiltonian for part in parts]
        jumps = _jumps_and_kraus(problem)
        if isinstance(problem.initial, ThermalState):
            hamiltonians.append(problem.initial.hamiltonian)
        if has_fermions(self._chain) and not self._is_local(hamiltonians, jumps):
            self._parity = _kept_parity(problem)
        if self._parity and not is_papers_algorithm(problem.method):
            self.is_majorana = self._gains_from_majorana(hamiltonians, jumps)
        self.grading: Grading | None = string_grading(self._chain) if self.is_majorana else None

    def _shortened(self, jump: Operator) -> Operator:
        if not self._parity or _span(jump._terms) <= 1 or parity_of(jump) == 1:
            return jump
        return min(jump, jump * parity_operator(self._chain), key=lambda op: _span(op._terms))

    def _is_local(self, hamiltonians: list[Operator], jumps: list[Operator]) -> bool:
        groups = [(term,) for hamiltonian in hamiltonians for term in hamiltonian._terms]
        return all(_span(x) <= 1 for x in (*groups, *(self._shortened(j)._terms for j in jumps)))

    def _gains_from_majorana(self, hamiltonians: list[Operator], jumps: list[Operator]) -> bool:
        operators = (*hamiltonians, *jumps)
        if self._is_local(hamiltonians, jumps) or not has_fermionic_form(operators):
            return False
        with_strings = sum(len(term.factors) for op in operators for term in op._terms)
        without = sum(len(term.factors) for op in operators for term in fermionic_terms(op))
        return without < with_strings and parity_of(hamiltonians[-1]) == 1

    def sandwiches(self, operators: Sequence[Operator]) -> list[Product]:
        """rho -> the sum of L rho L†, as their real part."""
        if self.is_majorana:
            return [product for op in operators for product in jump_products(op, self._parity)]
        products = []
        for operator in operators:
            sign = 1 if (shortened := self._shortened(operator)) is operator else self._parity
            products += [(sign * weight, factors) for weight, factors in jump_products(shortened)]
        return products

    def lindbladian(self, part: Part) -> list[Product]:
        return self.times(-2j * part.h_eff()) + self.sandwiches(part.jumps)

    def times(self, operator: Operator) -> list[Product]:
        """rho -> operator rho."""
        return left_products(operator, self.is_majorana)

    def observables(self, operators: Sequence[Operator]) -> tuple[Operator, ...] | None:
        """What to measure in place of these, or ``None`` if the state has to be converted."""
        if not self.is_majorana:
            return tuple(operators)
        return tuple(map(majorana_observable, operators)) if has_fermionic_form(operators) else None

    def from_pauli(self, tensors: Sequence[np.ndarray]) -> list[np.ndarray]:
        return (
            to_majorana(tensors, self._chain, compresses=False)
            if self.is_majorana
            else list(tensors)
        )

    def to_pauli(self, tensors: Sequence[np.ndarray]) -> list[np.ndarray]:
        return from_majorana(tensors, self._chain) if self.is_majorana else list(tensors)
