"""The slowest decay rate, sector by sector."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse.linalg

from tnlindblad.errors import ConvergenceError
from tnlindblad.numerics.steps import order_for
from tnlindblad.states.blocks import aligned_zeros
from tnlindblad.system.analysis.scales import evened, scales_of
from tnlindblad.system.dynamics import Part

from ...base import Problem, Tick
from ..liouvillian.assembly import on_blocks
from ..liouvillian.sectors import Matrices
from .blocks import ChargeBlocks, ChargeSector
from .gmres import charge_blocks, stuck
from .solver import iterated
from .stiff import decay_rates

_ALWAYS_DIAGONALISED = 500  # Up to here, all eigenvalues cost less than iterating for a few.
_LARGEST_DIAGONALISED = 4096  # The time grows as the cube, and beyond this is minutes.
_TAYLOR_REACH = 6.0  # Terms grow by exp(reach) before they cancel, which costs three digits.
_MOST_RESTARTS = 300
_VECTORS = 60  # Held by Arnoldi, unless many modes never decay.
_MOST_WANTED = 96
# Real parts below this share of the norm are the rounding error of a zero.
_ZERO = 1e-12
# A rate counts as not zero from this many times its error on.
_RESOLVED = 10
# The relative error of a gap that draws a warning.
_NOTABLE = 1e-4
# A rate this far below the largest frequency has lost half its digits.
_FAR_APART = 1e6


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

    # With their adjoints these blocks hold a Hermitian matrix, on which the real kernels work.
    blocks, pairs = sector.blocks, {*sector.pairs, *((b, a) for a, b in sector.pairs)}
    (lindbladian,) = on_blocks(
        blocks.chain, [blocks.matrices], blocks.basis, list(pairs), lambda _: _VECTORS
    )
    size, order = lindbladian.layout.size, order_for(dt * lindbladian.norm_bound, 1e-13)
    # The kernels would give the padding between the entries modes of its own.
    is_entry = lindbladian.layout.pack_real(lambda i, j: np.ones((len(i), len(j))), None)
    total, *terms = (aligned_zeros(size) for _ in range(3))

    def propagate(vector: np.ndarray) -> np.ndarray:
        tick()
        total[:] = vector * is_entry
        negligible = 1e-28 * (total @ total)
        for _ in range(steps):
            terms[0][:] = total
            for k in range(order):
                old, new = terms[k % 2], terms[1 - k % 2]
                if lindbladian.apply_into(old, new, dt / (k + 1), False, total) <= negligible:
                    break
        return total.copy()

    operator = scipy.sparse.linalg.LinearOperator((size, size), propagate, dtype=float)
    start = aligned_zeros(size)
    terms[0][:] = np.random.default_rng(0).normal(size=size) * is_entry
    lindbladian.apply_into(terms[0], start, 1.0, False, None)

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


def _by_sector(blocks: ChargeBlocks, rate: float, tick: Tick) -> float:
    """The least rate that stands out from the rounding of the largest frequency."""
    if rate < 1e3 * _ZERO * blocks.norm:
        raise ConvergenceError(
            f"the jump rates ({rate:.1e}) are lost in the rounding of the model's frequencies "
            f"({blocks.norm:.1e}); the gap is then proportional to the rates, so scale them up."
        )
    best = math.inf
    for sector in blocks.sectors():
        rates = _slowest_rates(sector, rate, best, tick)
        best = min(best, float(rates[rates > _ZERO * blocks.norm].min(initial=math.inf)))
        # The explicit matrix of each sector in turn would add up.
        vars(sector).pop("matrix", None)
    return best


def _by_mode(part: Part, tick: Tick) -> tuple[float, float] | None:
    """The least rate that stands out from its own error, and that error; ``None`` if too large."""
    if (modes := decay_rates(Matrices.of(part), tick)) is None:
        return None
    rates, errors = modes
    # The least rate is that of a steady state, whatever rounding has made of it.
    decays = rates > np.maximum(_RESOLVED * errors, rates.min())
    if np.count_nonzero(~decays) > 1:
        even = decay_rates(Matrices.of(evened(part)), tick)
        if even is None or np.count_nonzero(even[0] > _RESOLVED * even[1]) > decays.sum():
            raise stuck()
    best = float(rates[decays].min(initial=math.inf))
    return best, float((best - rates + errors)[decays].max(initial=0))


def _has_standing_modes(blocks: ChargeBlocks, rate: float, tick: Tick) -> bool:
    """Whether a mode besides the steady state is too slow for ``_by_sector`` to see."""
    found = iterated(blocks.diagonal(), rate, _NOTABLE**2, tick, True)
    return found is None or found.slowest < _RESOLVED * _ZERO * blocks.norm


def gap(problem: Problem, rate: float, tick: Tick) -> tuple[float, list[str]]:
    """The least decay rate that is not zero (infinite if there is none), and any warnings."""
    blocks, part = charge_blocks(problem), problem.dynamics.parts[0]
    scales, messages = scales_of(part), []
    found = _by_mode(part, tick) if scales.fastest > _FAR_APART * scales.slowest else None
    if found is None:
        # Rounding moves a rate by about a hundredth of what counts as zero.
        found = _by_sector(blocks, rate, tick), _ZERO / 100 * blocks.norm
        is_blind = scales.may_hide_decay and _has_standing_modes(blocks, rate, tick)
        if (is_blind or blocks.norm > _FAR_APART * found[0]) and (finer := _by_mode(part, tick)):
            found = finer
        elif is_blind:
            if not _has_standing_modes(ChargeBlocks(evened(part)), 1.0, tick):
                raise stuck()
            messages.append(
                f"modes slower than {_ZERO * blocks.norm:.0e} were taken for conserved, so the gap "
                "may be below that; use a shorter chain."
            )
    best, error = found
    if error > _NOTABLE * best:
        messages.append(
            f"rounding of the model's fastest terms can move the gap {best:.4g} by {error:.0e}; "
            "bring the model's rates closer together."
        )
    return best, messages
