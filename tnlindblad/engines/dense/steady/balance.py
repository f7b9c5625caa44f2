"""The tiny elements of a weakly driven steady state, each to its own precision.

With rho = S x S and S about the square roots of the populations, all elements of x are of order
one. The equations for x have the same form, with S⁻¹ h_eff S, and S⁻¹ L S for each jump.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import dijkstra

from tnlindblad.numerics.steps import EPSILON
from tnlindblad.states.resolution import fourth_order, is_weakly_excited
from tnlindblad.system.analysis.symmetry import level_table

from ...base import Tick
from ..liouvillian.sectors import Matrices, Sparse, edges_of
from .blocks import ChargeSector
from .gmres import gmres_cycle

# A population counts as known once it is this many times its error.
_RESOLVED = 1e4
# Products of two scales must not underflow.
_SMALLEST_SCALE = 1e-140
_MOST_CYCLES, _MOST_ROUNDS = 8, 6
_REDUCTION = 1e-7
# Up to this many elements a round is quick, so moments of all orders get their digits.
_CHEAP = 2**12
# Several paths add up, where only the strongest is followed.
_PATHS = 4


def _amplitudes(matrices: Matrices, known: np.ndarray) -> np.ndarray:
    """For each basis state, the amplitude along the strongest path from those that are known.

    A coupling g passes on g / Γ of an amplitude to a state of width Γ, and a jump of rate γ the
    root of γ / Γ. Detunings are left out: a scale that is too large costs digits, but one that is
    too small makes the equations ill-conditioned. A state that no path reaches is empty.
    """
    diagonal = matrices.no_jump.diagonal()
    couplings = abs(matrices.no_jump - scipy.sparse.diags_array(diagonal))
    # A state with no decay of its own is left by way of its strongest coupling.
    strongest = couplings.max(axis=1).toarray().ravel()
    widths = np.where(diagonal.real < 0, -diagonal.real, strongest)
    shares = Sparse(couplings.shape)
    for matrix, divisors in (
        (couplings, widths / _PATHS),
        *((abs(jump), np.sqrt(widths)) for jump in matrices.jumps),
    ):
        matrix.data /= np.maximum(divisors[edges_of(matrix)[0]], matrix.data + _SMALLEST_SCALE)
        shares = shares.maximum(matrix)
    # One more node leads to each known state, and a product of shares becomes a sum of lengths.
    graph = scipy.sparse.vstack([shares.T, Sparse(np.minimum(known, 1)[None])], format="csr")
    graph.eliminate_zeros()
    graph.resize(len(known) + 1, len(known) + 1)
    graph.data = EPSILON - np.log(graph.data)
    lengths = dijkstra(graph, indices=len(known))[:-1]
    return np.asarray(np.maximum(np.exp(-lengths), _SMALLEST_SCALE * np.isfinite(lengths)))


def _similar(matrices: Matrices, scales: np.ndarray) -> Matrices:
    def scaled(matrix: Sparse) -> Sparse:
        rows, columns = edges_of(matrix)
        matrix = matrix.copy()
        matrix.data *= scales[columns] / scales[rows]
        return matrix

    jumps = tuple(map(scaled, matrices.jumps))
    return dataclasses.replace(matrices, no_jump=scaled(matrices.no_jump), jumps=jumps)


def _refined(
    sector: ChargeSector, state: np.ndarray, scales: np.ndarray, slowest: float, tick: Tick
) -> tuple[np.ndarray, float]:
    """The state, and the error of its elements as a share of their scales."""
    kets, bras = sector.basis_states()
    balanced = sector.blocks.balanced(_similar(sector.blocks.matrices, scales)).diagonal()
    weights = scales[kets] * scales[bras]
    trace, vector = weights * (kets == bras), state / weights
    # The ground state hardly ever jumps, and the shift keeps the preconditioner bounded there.
    waiting, trace_source = balanced.between_jumps(slowest / 10, slowest), slowest * vector

    def at_fixed_trace(image: np.ndarray) -> np.ndarray:
        waited = waiting(image)
        return np.asarray(balanced.apply(waited) - trace_source * (trace @ waited))

    change = math.inf
    for _ in range(_MOST_CYCLES):
        step = waiting(gmres_cycle(at_fixed_trace, balanced.apply(vector), _REDUCTION, tick))
        vector = balanced.hermitian(vector - step)
        vector /= (trace @ vector).real
        previous, change = change, float(np.abs(step).max())
        if change < 1e3 * EPSILON * np.abs(vector).max() or change > previous / 2:
            break
    # A solver that is stuck takes small steps too.
    defect = np.abs(balanced.apply(vector)).max() / slowest
    return vector * weights, max(change, float(defect), EPSILON * float(np.abs(vector).max()))


def balanced_state(
    sector: ChargeSector, state: np.ndarray, error: float, slowest: float, tick: Tick
) -> tuple[np.ndarray, float]:
    """The state, and the largest error of a population that is still not resolved."""
    kets, bras = sector.basis_states()
    populations = sector.populations(state)
    is_known = populations > _RESOLVED * error
    if is_known.all() or not is_known.any():
        return state, 0.0 if is_known.all() else error
    scales = _amplitudes(sector.blocks.matrices, np.sqrt(populations * is_known))
    is_reached = scales > 0
    errors = error * is_reached
    for done in range(_MOST_ROUNDS):
        by_site = [np.bincount(levels, populations) for levels in level_table(sector.blocks.dims).T]
        # Two digits of the fourth order spare a large model the work. Once begun, it goes further.
        goal = fourth_order(by_site) / (_RESOLVED**2 if done else 100) * (sector.size > _CHEAP)
        if not is_weakly_excited(by_site) or errors[~is_known].max(initial=0) <= goal:
            break
        scales = np.maximum(scales, _SMALLEST_SCALE)
        start = state * (is_known[kets] & is_known[bras])
        refined, share = _refined(sector, start, scales, slowest, tick)
        finer = share * scales**2 * (scales > _SMALLEST_SCALE)
        if not (_RESOLVED * share < 1 and np.linalg.norm(refined - state) < _RESOLVED * error):
            break
        state, errors = refined * (is_reached[kets] & is_reached[bras]), finer
        populations = sector.populations(state)
        is_known = populations > _RESOLVED * errors
        scales = np.sqrt(np.maximum(populations, _RESOLVED * errors))
    return state, float(errors[~is_known].max(initial=0))
