"""Put the sites of a problem in the order that suits a tensor network.

Engines see only the new order. What they return is wrapped in ``states.reordered``.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from ..engines.base import Problem
from ..methods import is_papers_algorithm
from ..states.convert import Initial
from ..states.dense import DenseState, KetEnsemble
from ..states.mpdo import MPDOState
from ..states.mps import MPSEnsemble
from ..states.reordered import (
    ReorderedState,
    crossing_signs,
    crossings,
    largest_bond,
    reordered_chain,
    with_sites_moved,
)
from ..system.analysis.fermions import has_fermionic_form, relabelled
from ..system.analysis.graph import best_order, interaction_graph
from ..system.analysis.symmetry import fermion_sites
from ..system.dynamics import Dynamics, Part
from ..system.initial import ProductState, ThermalState
from ..system.model import Model
from ..system.operators import Operator
from ..system.timeline import Operation, Timeline
from .request import Request

Order = tuple[int, ...]
# What an initial state may grow to as its sites move, where no cap says so.
_UNCAPPED_BOND = 64


def _moved_state(state: Initial, order: Order, max_bond: int | None) -> Initial | None:
    """``None`` if the new order would cost the state accuracy or its simple form."""
    chain = reordered_chain(state.chain, order)
    if isinstance(state, ReorderedState):
        if state._order == order:
            return state._inner
        state, order = state._inner, tuple(state._places[site] for site in order)
    if isinstance(state, ThermalState):
        if not has_fermionic_form([state.hamiltonian]):
            return None
        return ThermalState(next(relabelled([state.hamiltonian], order)), state.beta)
    if isinstance(state, ProductState):
        matrices = state.density_matrices()
        if any(matrices[site][0, 1] for site in fermion_sites(state.chain)):
            return None
        return ProductState(chain, tuple(state.factors[site] for site in order))
    if isinstance(state, KetEnsemble | DenseState):
        dims = state.chain.dims
        signs = crossing_signs(dims, crossings(state.chain, order))
        rows = np.arange(math.prod(dims)).reshape(dims).transpose(order).ravel()
        moved = (
            KetEnsemble(chain, (state._members * signs)[:, rows])
            if isinstance(state, KetEnsemble)
            else DenseState(chain, (state.to_dense() * np.outer(signs, signs))[np.ix_(rows, rows)])
        )
        moved.info = dict(state.info)
        return moved
    if not isinstance(state, MPDOState | MPSEnsemble):
        return None
    most = max(largest_bond(state), max_bond or _UNCAPPED_BOND)
    network, lost = with_sites_moved(state, order, most)
    return None if lost else network


def _moved_dynamics(dynamics: Dynamics, order: Order) -> Dynamics:
    model, parts = dynamics.model, []
    for part in dynamics.parts:
        hamiltonian, *jumps = relabelled([part.hamiltonian, *part.jumps], order)
        parts.append(Part(hamiltonian, tuple(jumps)))
    hamiltonian, *jumps = relabelled([model.hamiltonian, *model.jumps], order)
    timeline = dynamics.timeline
    moved = {
        op: Operation(tuple(relabelled(op.kraus, order)), op.is_measurement)
        for op in timeline.distinct
    }
    moments = {t: [moved[op] for op in moment] for t, moment in timeline.moments.items()}
    model = Model(hamiltonian, jumps, model.hbar)
    return Dynamics(model, tuple(parts), dynamics.schedule, Timeline(moments, timeline.span))


def _placed(problem: Problem, order: Order) -> Problem | None:
    is_moved = order != tuple(sorted(order))
    if not (is_moved or isinstance(problem.initial, ReorderedState)):
        return problem
    if (moved := _moved_state(problem.initial, order, problem.truncation.max_bond)) is None:
        return None
    if not is_moved:
        return dataclasses.replace(problem, initial=moved)
    return dataclasses.replace(
        problem,
        dynamics=_moved_dynamics(problem.dynamics, order),
        initial=moved,
        operators=tuple(relabelled(problem.operators, order)),
        site_order=order,
    )


def with_best_order(
    request: Request, stored: Order | None = None, others: Sequence[Operator] = ()
) -> Request:
    """``stored`` is the order of a run that is continued, and ``others`` have to move as well.

    An entangled initial state keeps its own order unless it can take the best one without loss.
    """
    problem, model = request.problem, request.problem.dynamics.model
    orders: list[Order] = []
    kraus = [k for operation in problem.dynamics.timeline.distinct for k in operation.kraus]
    operators = (model.hamiltonian, *model.jumps, *problem.operators, *kraus, *others)
    if request.backend in ("mpdo", "mps") and has_fermionic_form(operators):
        if stored is not None:
            orders = [stored]
        elif is_papers_algorithm(problem.method):
            orders = [tuple(range(len(model.chain)))]
        else:
            orders = [best_order(interaction_graph(problem.dynamics))]
        if isinstance(problem.initial, ReorderedState) and stored is None:
            orders.append(problem.initial._order)
    placed = next(filter(None, (_placed(problem, order) for order in orders)), None)
    if (
        placed is None
        and request.backend != "dense"
        and isinstance(problem.initial, ReorderedState)
    ):
        placed = dataclasses.replace(problem, initial=problem.initial._in_user_order())
    return dataclasses.replace(request, problem=placed or problem)
