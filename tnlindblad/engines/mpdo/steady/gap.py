"""The slowest mode as a complex traceless MPS, by sweeps of local eigenproblems."""

from __future__ import annotations

import collections
import functools
import math
from typing import NamedTuple

import numpy as np

from tnlindblad._resources import blas_threads
from tnlindblad.errors import ConvergenceError, InputError
from tnlindblad.methods import Truncation
from tnlindblad.numerics.krylov import arnoldi
from tnlindblad.tn.dmrg.effective_operator import PairOperator
from tnlindblad.tn.dmrg.sweeps import relative_image, shifted
from tnlindblad.tn.truncation.svd import UNLIMITED, TruncationRule

from ...base import Problem, Tick
from .frame import FIRST_BOND, Frame, finest_cutoff, has_stalled, next_bond, unresolved
from .uniqueness import drains_every_site, has_conserved_parity

_STARTS = 3  # One start can settle on a mode that is not the slowest.
_STEPS = 40
# Slow modes come apart only once the fast ones have been filtered out, which takes more steps.
_MORE_STEPS = 120
# The model's frequency over its jump rate up to which each number of steps finds the slowest mode.
# A Krylov space resolves the edge of a spectrum to its width over the square of the steps.
_REACH = 3.0
_FARTHEST_REACH = _REACH * (_MORE_STEPS / _STEPS) ** 2
_SCOUTING_SWEEPS = 3
_MOST_SWEEPS = 120
# The residual of the mode, over the gap, at which it counts as exact and as worth reporting.
_CONVERGED, _USABLE = 1e-4, 0.3
# The share of the model's frequency below which rounding blurs the residual of a sweep.
_FLOOR = 3e-7
# A rate has three digits if it is this many times its residual.
_MARGIN = 1e3
# A rate within this many roundings of zero is zero.
_STANDING = 100


class _Mode(NamedTuple):
    rate: float
    residual: float
    bond: int
    is_converged: bool


def _rightmost(
    operator: PairOperator,
    pair: np.ndarray,
    unit: float,
    steps: int,
    rng: np.random.Generator | None,
) -> np.ndarray:
    """The Ritz vector that decays most slowly, with entry 0, the trace, held at zero.

    While scouting, noise lets in the modes of other symmetry sectors. Afterwards a rival has to
    make up for its own residual, so that the sweeps do not hop between unconverged ones.
    """
    pair = pair / (np.linalg.norm(pair) or 1.0)
    if rng is not None:
        noise = rng.normal(size=2 * len(pair)).view(complex)
        pair = pair + 0.1 * noise / np.linalg.norm(noise)
    pair[0] = 0
    pair = pair / np.linalg.norm(pair)
    quick = operator.quick(pair.dtype, unit)
    # With this correction the quick operator is exact on the present vector.
    missing = operator.exact(pair) / unit - quick(pair)

    def apply(vector: np.ndarray) -> np.ndarray:
        image = quick(vector) + missing * np.vdot(pair, vector)
        image[0] = 0
        return np.asarray(image)

    steps = min(steps, len(pair) - 1)
    basis, hessenberg = collections.deque(arnoldi(apply, pair, steps, 2), maxlen=1)[0]
    values, vectors = np.linalg.eig(hessenberg[:-1])
    residuals = np.abs(hessenberg[-1, -1] * vectors[-1])
    # The overlap breaks the tie between a mode and its conjugate in favour of the present one.
    scores = values.real * (1 - 1e-3 * np.abs(vectors[0])) - (0.03 if rng else 0.3) * residuals
    return np.asarray(vectors[:, scores.argmax()] @ basis)


def _search(problem: Problem, frame: Frame, steps: int, seed: int, tick: Tick) -> _Mode:
    rng, unit = np.random.default_rng(seed), frame.frequency
    cap = problem.truncation.max_bond or UNLIMITED
    bond = min(cap, FIRST_BOND)
    # Slow modes are mostly short strings, so the start favours the identity on each site.
    tensors = [
        (np.eye(1, dim**2) + rng.normal(size=2 * dim**2).view(complex) / (3 * dim))[:, :, None]
        for dim in problem.chain.dims
    ]
    stage: list[_Mode] = []
    scouting, blur = _SCOUTING_SWEEPS, _FLOOR * unit * len(tensors) ** 0.5
    cutoff = problem.truncation.cutoff
    for _ in range(_MOST_SWEEPS):
        solve = functools.partial(_rightmost, unit=unit, steps=steps, rng=rng if scouting else None)
        swept = frame.sweep(tensors, None, solve, TruncationRule(cutoff, bond))
        tick()
        tensors, rate = swept.tensors, -swept.mean.real
        residual, floor = swept.spread, blur
        if _MARGIN * blur > rate:
            # The sweep's own residual is too coarse for so slow a mode, and so is the cutoff.
            residual = relative_image(shifted(frame.mpo, swept.mean), tensors)
            floor = frame.rounding
            cutoff = finest_cutoff(problem.truncation, _CONVERGED * abs(rate) / unit)
        is_converged = residual <= max(_CONVERGED * rate, floor)
        mode = _Mode(rate, residual, max(map(len, tensors)), is_converged)
        if scouting:
            scouting -= 1
            continue
        if is_converged:
            return mode
        stage.append(mode)
        if has_stalled([mode.residual for mode in stage]):
            if bond == cap or not swept.is_capped:
                break
            bond, stage, scouting = min(cap, next_bond(bond)), [], 1
    return min(stage or [mode], key=lambda mode: mode.residual)


def gap(problem: Problem, rate: float, tick: Tick) -> tuple[float, list[str]]:
    """The least decay rate found from several starts, and any warnings."""
    several = InputError(
        'this model has modes that never decay, and backend="mpdo" cannot look past them for the '
        'gap; use backend="dense".'
    )
    part = problem.dynamics.parts[0]
    if has_conserved_parity(part):
        raise several
    frame = Frame(problem)
    if _STANDING * frame.rounding > frame.scales.slowest:
        raise unresolved()
    is_stiff = frame.scales.slowest < _MARGIN * _FLOOR * frame.frequency
    steps = _MORE_STEPS if is_stiff or frame.frequency > _REACH * rate else _STEPS
    with blas_threads(1):
        modes = [_search(problem, frame, steps, seed, tick) for seed in range(_STARTS)]
    best = min(modes, key=lambda mode: mode.rate + mode.residual)
    if abs(best.rate) + best.residual <= _STANDING * frame.rounding:
        if not (frame.scales.may_hide_decay or drains_every_site(part)):
            raise several
        raise unresolved()
    remedy = 'use backend="dense" if it fits'
    if best.bond == problem.truncation.max_bond:
        remedy = "raise max_bond"
    elif problem.truncation.cutoff != Truncation().cutoff:
        remedy = "leave the cutoff at its default"
    if not best.residual <= _USABLE * best.rate:
        raise ConvergenceError(
            f"the slowest mode has not converged: at bond {best.bond} it decays at the rate "
            f"{best.rate:.3g} but has the residual {best.residual:.1e}; {remedy}."
        )
    messages = []
    if not best.is_converged or _MARGIN * best.residual > best.rate:
        messages.append(
            f"the slowest mode keeps the residual {best.residual:.1e} at bond {best.bond}, and the "
            f"gap {best.rate:.4g} can be off by as much; {remedy}."
        )
    margin = 1e-3 * best.rate + 3 * best.residual
    if not all(math.isclose(m.rate, best.rate, abs_tol=margin + m.residual) for m in modes):
        rates = ", ".join(f"{mode.rate:.4g}" for mode in modes)
        messages.append(
            f"sweeps from different starts end on modes with the decay rates {rates}, so the gap "
            f'may lie anywhere below {best.rate:.4g}; use backend="dense" if it fits.'
        )
    elif frame.frequency > _FARTHEST_REACH * rate:
        messages.append(
            f"this model oscillates {frame.frequency / rate:.0f} times faster than it decays, so "
            f'the gap may lie anywhere below {best.rate:.4g}; use backend="dense" if it fits.'
        )
    return best.rate, messages
