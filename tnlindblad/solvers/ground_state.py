"""The ground state of a Hamiltonian."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from ..engines.base import GroundProblem
from ..errors import InputError
from ..methods import Truncation
from ..runs.checks import announce
from ..runs.request import checked_tolerance, checked_truncation
from ..runs.selection import choose_backend, load_engine
from ..states.base import State
from ..states.convert import as_initial
from ..states.mps import MPSEnsemble
from ..states.reordered import in_user_terms
from ..system.analysis.charges import conserved_numbers, number_operator
from ..system.analysis.fermions import has_fermionic_form, relabelled
from ..system.analysis.graph import best_order, interaction_graph
from ..system.dynamics import dynamics_of
from ..system.foreign import operator
from ..system.initial import ProductState, ThermalState
from ..system.model import Model
from ..system.operators import Operator
from ..system.terms import term_norm

# Levels this close, relative to the terms on one site, count as one whatever tol is.
_UNRESOLVED = 1e-8
# The variance of a sharp number is rounding.
_SHARP = 1e-8


def _local_scale(hamiltonian: Operator) -> float:
    """A bound on the terms that touch any one site."""
    if hamiltonian._matrix is not None:
        return float(abs(hamiltonian._matrix).max()) or 1.0
    by_site = np.zeros(len(hamiltonian.chain))
    for term in hamiltonian._terms:
        by_site[[site for site, _ in term.factors]] += term_norm(term)
    return float(by_site.max()) or 1.0


def _sector(hamiltonian: Operator, given: Any) -> tuple[tuple[np.ndarray, float], ...]:
    initial = as_initial(given, hamiltonian.chain, "initial")
    if isinstance(initial, ProductState):
        kets = (np.sqrt(matrix.diagonal()) for matrix in initial.density_matrices())
        initial = MPSEnsemble(initial.chain, [[ket[None, :, None] for ket in kets]])
    if isinstance(initial, ThermalState):
        raise InputError(
            "initial picks a sector, which a thermal state does not; give a product state."
        )
    if not (numbers := conserved_numbers(hamiltonian)):
        raise InputError(
            "initial picks the sector of a conserved number, but there is none; leave it out."
        )
    sector = []
    for weights in numbers:
        number = number_operator(hamiltonian, weights)
        mean, square = initial.expect([number, number * number])
        if square - mean**2 > _SHARP * max(1.0, square):
            raise InputError(
                f"initial must have a sharp value of the conserved number {number._text()}; give a "
                "product of levels."
            )
        sector.append((weights, round(float(mean), 6)))
    return tuple(sector)


def _doubts(state: State, problem: GroundProblem) -> list[str]:
    """Add what the search has shown to the state's ``info``."""
    info, scale, size = state.info, problem.scale, len(state.chain)
    # What truncation has taken lies about as far up as the terms on one site.
    info["energy_error"] = info["variance"] / scale
    info["error"] = math.sqrt(info["variance"] / size) / scale
    allowed = size * scale * max(problem.tol, _UNRESOLVED / 10)
    info["converged"] = info.pop("has_settled", True) and info["energy_error"] <= allowed
    resolution = max(
        _UNRESOLVED * scale,
        0.0 if info["method"] == "exact" else 10 * max(allowed, info["energy_error"]),
    )
    info["degenerate"] = info["gap"] is not None and info["gap"] <= resolution
    messages = []
    if not info["converged"]:
        cap = problem.truncation.max_bond
        remedy = "lower the cutoff, or ask for a larger tol"
        remedy = f"raise max_bond above {cap}" if cap and info.get("bond", 0) >= cap else remedy
        messages.append(
            f"the search has not converged, and the energy may be too high by about "
            f"{max(info['energy_error'], allowed):.1e}; {remedy}."
        )
    has_sectors = info["gap"] is not None and not problem.sector
    has_sectors = has_sectors and bool(conserved_numbers(problem.hamiltonian))
    by_sector = ", or by the sector of initial" * has_sectors
    if info["degenerate"]:
        messages.append(
            f"the ground state is degenerate to within {max(info['gap'], resolution):.0e}, and "
            f"this is one of several; pick one by a small field{by_sector}."
        )
    elif info["gap"] is not None and info["method"] == "DMRG":
        messages.append(
            f"a second search ended {info['gap']:.1e} higher in another state, so neither may be "
            f"the lowest; {'pick the sector with initial, or ' * has_sectors}raise max_bond."
        )
    if info["method"] == "DMRG":
        del info["gap"]
    return messages


def ground_state(
    hamiltonian: Any,
    *,
    truncation: Truncation | None = None,
    tol: float = 1e-10,
    initial: Any = None,
) -> State:
    """The lowest eigenstate of a constant Hamiltonian, with ``info["energy"]``.

    It comes from exact diagonalisation up to 2^16 levels, and beyond that, or with a
    ``truncation``, from DMRG. A degenerate ground state, or a search that has not converged, draws
    an ``AccuracyWarning``; ``info`` has ``"degenerate"``, ``"converged"`` and ``"energy_error"``.

    Args:
        hamiltonian: an operator in any form that ``Model`` takes.
        truncation: DMRG's ``cutoff`` and ``max_bond``.
        tol: the error allowed in the energy per site, relative to the terms on one site.
        initial: a state that picks the sector: the ground state has the same value of every
            conserved number, such as the magnetisation or the particles of each kind.

    Returns:
        A pure state, which any solver takes as its start.

    Raises:
        InputError: the Hamiltonian is driven or not Hermitian, or ``initial`` has no sharp value of
            a conserved number.
        ConvergenceError: the exact diagonalisation fails.

    Examples:
        >>> singlet = tl.ground_state(tl.models.heisenberg(2, J=-1).hamiltonian)
        >>> round(singlet.info["energy"], 6)
        -0.75
    """
    hamiltonian = operator(hamiltonian)
    hamiltonian._require_constant("ground_state")
    model, truncation = Model(hamiltonian), checked_truncation(truncation)
    backend = choose_backend("ground_state", "auto", model, None, truncation)
    problem = GroundProblem(
        hamiltonian,
        () if initial is None else _sector(hamiltonian, initial),
        truncation or Truncation(),
        checked_tolerance(tol),
        _local_scale(hamiltonian),
    )
    order = None
    if len(model.chain) == 1:
        backend = "dense"
    if backend == "mps" and has_fermionic_form([hamiltonian]):
        best = best_order(interaction_graph(dynamics_of(model)))
        order = best if best != tuple(sorted(best)) else None
    if order is not None:
        sector = tuple((weights[list(order)], value) for weights, value in problem.sector)
        moved = next(relabelled([hamiltonian], order))
        problem = dataclasses.replace(problem, hamiltonian=moved, sector=sector)
    state = in_user_terms(load_engine("ground_state", backend)(problem), order)
    state.info["warnings"] = _doubts(state, problem)
    announce(state.info["warnings"])
    return state
