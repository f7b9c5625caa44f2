"""The slowest decay rate, sector by sector."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse.linalg

from ...errors import ConvergenceError
from ...trains.exponential import exponential_action
from ..base import Problem, Tick
from .steady import charge_blocks
from .steady_blocks import ChargeSector

_ALWAYS_DIAGONALISED = 500
_LARGEST_DIAGONALISED = 4096
_TAYLOR_REACH = 6.0
_MOST_RESTARTS = 300
_MOST_WANTED = 96
# Real parts below this share of the norm are the rounding error of a zero.
_ZERO = 1e-12


def _slowest_rates(sector: ChargeSector, rate: float, best: float, tick: Tick) -> np.ndarray:
    """Some decay rates, among them the least that is not zero if that is below ``best``.

    Arnoldi runs on the propagator, whose largest eigenvalues are the slowest modes at whatever
    frequency. Shift-and-invert would find those nearest to zero, and miss a slow oscillation.
    """
    norm = sector.blocks.norm
    dt = _TAYLOR_REACH / norm
    steps = max(2, math.ceil(4 / (rate * dt)))
    is_cheaper = sector.size <= min(_LARGEST_DIAGONALISED, _ALWAYS_DIAGONALISED * steps**0.5 / 3)
    if sector.size <= _ALWAYS_DIAGONALISED or is_cheaper:
        tick()
        return np.asarray(-np.linalg.eigvals(sector.matrix).real)

    def propagate(vector: np.ndarray) -> np.ndarray:
        tick()
        for _ in range(steps):
            vector = exponential_action(sector.apply, vector, dt, 1e-14)
        return vector

    operator = scipy.sparse.linalg.LinearOperator((sector.size,) * 2, propagate, dtype=complex)
    start = sector.apply(np.random.default_rng(0).normal(size=2 * sector.size).view(complex))

    def rates(count: int, tol: float) -> np.ndarray:
        try:
            values = scipy.sparse.linalg.eigs(
                operator,
                count,
                v0=start,
                ncv=2 * count + 24,
                tol=tol,
                maxiter=_MOST_RESTARTS,
                return_eigenvectors=False,
            )
        except scipy.sparse.linalg.ArpackError as error:
            raise ConvergenceError(
                "the slowest modes lie too close together for the gap to converge; "
                "fit the decay of an observable from evolve instead."
            ) from error
        return np.asarray(-np.log(np.abs(values) + 1e-300) / (steps * dt))

    # A rough look is enough for a sector that is clearly faster than one seen before.
    if best < math.inf and (rough := rates(2, 1e-3)).min() > 1.2 * best + 0.02 / (steps * dt):
        return rough
    count = 3
    while (found := rates(count, 1e-12)).max() <= _ZERO * norm:
        count *= 2
        if count > _MOST_WANTED:
            raise ConvergenceError(
                f"more than {_MOST_WANTED} modes never decay, too many to look past for the gap; "
                "break the symmetry behind them, or use a shorter chain."
            )
    return found


def gap(problem: Problem, rate: float, tick: Tick) -> tuple[float, list[str]]:
    """The least decay rate that is not zero (infinite if there is none), and any warnings."""
    blocks, best = charge_blocks(problem), math.inf
    if rate < 1e3 * _ZERO * blocks.norm:
        raise ConvergenceError(
            f"the jump rates ({rate:.1e}) are lost in the rounding of the model's frequencies "
            f"({blocks.norm:.1e}); the gap is then proportional to the rates, so scale them up."
        )
    for sector in blocks.sectors():
        rates = _slowest_rates(sector, rate, best, tick)
        best = min(best, float(rates[rates > _ZERO * blocks.norm].min(initial=math.inf)))
        # The explicit matrix of each sector in turn would add up.
        vars(sector).pop("matrix", None)
    return best, []
