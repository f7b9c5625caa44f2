"""Solve for the occupied levels of large sites alone, as of cavities that hold few photons."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from ..engines.base import Problem
from ..states.base import State
from ..states.basis import coefficients_of, hermitian_basis
from ..states.blocks import Layout
from ..states.dense import DenseState, state_in_blocks
from ..states.mpdo import MPDOState
from ..system.analysis.confinement import confining_levels, longest_leap
from ..system.chain import Chain
from ..system.dynamics import dynamics_of
from ..system.initial import ProductState
from ..system.model import Model
from ..system.operators import Operator
from ..system.sites import Qudit
from ..system.terms import product_term

# With fewer levels on a site, or in all, the whole problem takes no time worth saving.
_FEWEST_LEVELS, _SMALL = 8, 2**8
# The time grows as the sixth power of two sites' levels, so all earlier tries cost little.
_GROWTH = 1.4


def _with_levels(problem: Problem, levels: list[int]) -> Problem:
    pairs = zip(problem.chain.sites, problem.chain.dims, levels, strict=True)
    chain = Chain([site if kept == dim else Qudit(kept) for site, dim, kept in pairs])

    def cut(operator: Operator) -> Operator:
        terms = (
            product_term(c, ((i, f.matrix[: levels[i], : levels[i]]) for i, f in factors))
            for c, factors, _ in operator._terms
        )
        return Operator(chain)._with_terms(terms)

    part = problem.dynamics.parts[0]
    model = Model(cut(part.hamiltonian), list(map(cut, part.jumps)), chain=chain)
    mixed = ProductState(chain, tuple(np.eye(dim) / dim for dim in levels))
    return dataclasses.replace(problem, dynamics=dynamics_of(model), initial=mixed, operators=())


def _embedded(state: State, chain: Chain, backend: str) -> State:
    if backend == "dense":
        assert isinstance(state, DenseState)
        layout, vector = state._blocks()
        moved = [
            np.ravel_multi_index(np.unravel_index(states, state.chain.dims), chain.dims)
            for states in layout.basis
        ]
        whole = Layout(math.prod(chain.dims), moved, layout.pairs, layout.width)
        return state_in_blocks(chain, whole, vector)
    tensors = []
    for tensor, kept, dim in zip(state._coefficients(), state.chain.dims, chain.dims, strict=True):
        padded = (np.pad(matrix, (0, dim - kept)) for matrix in hermitian_basis(kept))
        tensors.append(np.transpose([coefficients_of(x).real / kept for x in padded]) @ tensor)
    found = MPDOState(chain, tensors)
    state.info = {"sweeps": 0, "change": 0.0, "bond": max(map(len, tensors))} | state.info
    return found


def on_occupied_levels(
    problem: Problem, backend: str, faintest: float, solve: Callable[[Problem], State | None]
) -> State | None:
    """The unique steady state, or ``None`` if all levels have to be solved for.

    Levels are added until nothing in the top rows of a site's state exceeds the ``faintest``.
    """
    dims, part = problem.chain.dims, problem.dynamics.parts[0]
    large = [site for site, dim in enumerate(dims) if dim > _FEWEST_LEVELS]
    if not large or (math.prod(dims) <= _SMALL and backend == "dense"):
        return None
    levels, leaps = list(dims), {}
    for site, level in confining_levels(part, large).items():
        if level < dims[site]:
            leaps[site] = longest_leap(part, site)
            levels[site] = min(max(level + 2 * leaps[site], _FEWEST_LEVELS), dims[site])
    while _GROWTH * math.prod(levels) <= math.prod(dims):
        if (state := solve(_with_levels(problem, levels))) is None:
            return None
        cut = [site for site in leaps if levels[site] < dims[site]]
        tops = {site: state._reduced([site])[-leaps[site] :] for site in cut}
        edges = {site: float(abs(rows).max()) for site, rows in tops.items()}
        allowed = max(faintest, state.info["residual"])
        if not (full := [site for site in cut if edges[site] > allowed]):
            found, info = _embedded(state, problem.chain, backend), state.info
            left_out = max(abs(rows[:, -len(rows) :]).max() for rows in tops.values())
            found.info = info | {
                "levels": levels,
                "error": info["error"] + sum(edges.values()),
                "resolution": max(info.get("resolution", info["error"]), float(left_out)),
            }
            return found
        for site in full:
            levels[site] = min(math.ceil(_GROWTH * levels[site]), dims[site])
    return None
