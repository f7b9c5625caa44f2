"""Real functions of time as piecewise polynomials, found by scanning them.

An integrator that stops at the edges of the pieces can neither skip a pulse nor alias a fast
drive: on each piece the polynomial has been checked against every scanned sample.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from numpy.polynomial import chebyshev

from ..errors import InputError

_DEGREE = 20
# With jittered samples no gap exceeds 1/2000 of the run, and no frequency aliases.
_SAMPLES = 4096
_JITTER = 0.45
_RELATIVE_ERROR = 1e-12
_MOST_PIECES = 100_000
# Noise would use up the pieces only after minutes. It shows sooner, as many jumps that are faint
# (rounding to single precision) or that crowd into a tiny share of the run (random numbers).
_FAINT_JUMP = 1e-6
_CROWDED_SHARE = 1e-8
_SUSPICIOUS_COUNT = 300
# The share of a function's integral that may lie in pieces too short to split any further.
_UNRESOLVED_SHARE = 1e-4
_NODES = chebyshev.chebpts1(_DEGREE + 1)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))

Functions = Callable[[np.ndarray], np.ndarray]
"""From times to values with axes (time, function)."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """Functions on ``edges[0] <= t <= edges[-1]``, polynomial between neighbouring edges."""

    edges: np.ndarray
    coefficients: np.ndarray
    """Chebyshev coefficients, with axes (piece, degree, function)."""

    def piece(self, t: float) -> int:
        return min(max(int(self.edges.searchsorted(t, "right")) - 1, 0), len(self.edges) - 2)

    def sample(self, start: float, step: float, fractions: np.ndarray) -> np.ndarray:
        """Values, with axes (fraction, function), along a step that lies within one piece."""
        piece = self.piece(start + step / 2)
        low, high = self.edges[piece : piece + 2]
        x = 2 * (start - low + step * np.asarray(fractions)) / (high - low) - 1
        angles = np.arccos(np.clip(x, -1, 1))
        basis = np.cos(np.multiply.outer(angles, np.arange(_DEGREE + 1)))
        return np.asarray(basis @ self.coefficients[piece])

    def __call__(self, t: float) -> np.ndarray:
        return np.asarray(self.sample(t, 0.0, np.zeros(1))[0])

    @functools.cached_property
    def largest(self) -> np.ndarray:
        """The largest absolute values, with axes (piece, function), to within a few percent."""
        basis = chebyshev.chebvander(chebyshev.chebpts2(4 * _DEGREE), _DEGREE)
        return np.asarray(np.abs(basis @ self.coefficients).max(axis=1))

    def is_flat(self, piece: int) -> bool:
        return not self.coefficients[piece, 1:].any()


def _find_jump(
    functions: Functions, times: np.ndarray, values: np.ndarray, scale: np.ndarray
) -> float | None:
    """Bisect the steepest gap between samples; a change that survives is a discontinuity."""
    changes = np.abs(np.diff(values, axis=0) / scale).max(axis=1)
    gap = int((changes / np.maximum(np.diff(times), 1e-300)).argmax())
    low, high, at_low, at_high = times[gap], times[gap + 1], values[gap], values[gap + 1]
    resolution = 1e-16 * (times[-1] - times[0])
    while low < (middle := (low + high) / 2) < high and high - low > resolution:
        at_middle = functions(np.array([middle]))[0]
        left, right = (np.abs((at_middle - end) / scale).max() for end in (at_low, at_high))
        if max(left, right) < 1e-3 * changes[gap]:
            return None
        if left > right:
            high, at_high = middle, at_middle
        else:
            low, at_low = middle, at_middle
    return float(high)


def _find_bend(
    functions: Functions, times: np.ndarray, values: np.ndarray, scale: np.ndarray
) -> float | None:
    """Close in on the sharpest turn; a change of slope that survives is a kink.

    Plain halving would spend twenty pieces on each knot of a linearly interpolated table.
    """
    slopes = np.diff(values / scale, axis=0) / np.maximum(np.diff(times), 1e-300)[:, None]
    turn = int(np.abs(np.diff(slopes, axis=0)).max(axis=1).argmax()) + 1
    low, high = times[max(turn - 2, 0)], times[min(turn + 2, len(times) - 1)]
    middle, step = (low + high) / 2, (high - low) / 2
    three = list(functions(np.array([low, middle, high])) / scale)
    sharpest = 0.0
    for _ in range(60):
        step /= 2
        left, right = functions(np.array([middle - step, middle + step])) / scale
        five = np.array([three[0], left, three[1], right, three[2]])
        bends = np.abs(five[:-2] - 2 * five[1:-1] + five[2:]).max(axis=1)
        best = int(bends.argmax())
        if bends[best] <= 0.1 * sharpest * step:
            return None
        middle, three = middle + (best - 1) * step, list(five[best : best + 3])
        sharpest = max(sharpest, bends[best] / step)
        if bends[best] < _RELATIVE_ERROR / 10 or step < 4 * np.spacing(abs(middle)):
            break
    return float(middle)


def _refuse_rough(t: float) -> NoReturn:
    raise InputError(
        f"a time-dependent coefficient is too rough to follow near t = {t:g}. It must be a "
        f"deterministic, double-precision function of t that {_MOST_PIECES:,} polynomial pieces "
        "can fit; draw noise beforehand, and give the times at which it jumps as breakpoints."
    )


def _require_integrable(schedule: Schedule, misfits: Sequence[float]) -> None:
    areas = schedule.largest.max(axis=1) * np.diff(schedule.edges)
    doubts = areas * np.array(misfits)
    if doubts.sum() > _UNRESOLVED_SHARE * areas.sum():
        t = schedule.edges[doubts.argmax()]
        raise InputError(
            f"a time-dependent coefficient diverges near t = {t:g}; "
            "keep it finite there, or leave that time out of the run."
        )


def scan(functions: Functions, start: float, stop: float, breakpoints: Iterable[float]) -> Schedule:
    """Fit the functions piece by piece, splitting at jumps and wherever the fit fails."""
    jitter = np.random.default_rng(0).uniform(-_JITTER, _JITTER, _SAMPLES)
    scan_times = start + (stop - start) * (np.arange(_SAMPLES) + 0.5 + jitter) / _SAMPLES
    scan_values = functions(scan_times)
    largest = np.abs(scan_values).max(axis=0)
    spacing = float(np.spacing(max(abs(start), abs(stop))))

    known = sorted({start, stop, *(t for t in breakpoints if start < t < stop)})
    pending = list(zip(known[-2::-1], known[:0:-1], strict=True))
    edges, pieces, misfits, faint_jumps = [start], [], [], 0
    while pending:
        low, high = pending.pop()
        # Samples just inside the ends catch a jump between an end and the outermost node.
        margin = min(4 * spacing, (high - low) / 4)
        own_times = np.append(low + (high - low) * (_NODES + 1) / 2, [low + margin, high - margin])
        own_values = functions(own_times)
        coefficients = _FIT @ own_values[: len(_NODES)]
        inside = slice(*scan_times.searchsorted([low + margin, high - margin]))
        times = np.append(own_times, scan_times[inside])
        values = np.vstack([own_values, scan_values[inside]])

        scale = np.maximum(largest, np.abs(own_values).max(axis=0)) + 1e-4 * largest.max() + 1e-300
        basis = chebyshev.chebvander(2 * (times - low) / (high - low) - 1, _DEGREE)
        misfit = max(
            np.abs((basis @ coefficients - values) / scale).max(),
            np.abs(coefficients[-2:] / scale).max(),
        )
        # On a short piece, rounding of t itself limits the fit, and a misfit hardly matters.
        if misfit <= _RELATIVE_ERROR + 100 * spacing / (high - low):
            coefficients[np.abs(coefficients) < 1e-14 * scale] = 0
            edges.append(high)
            pieces.append(coefficients)
            misfits.append(misfit)
            continue
        recent = low - edges[-_SUSPICIOUS_COUNT] if len(edges) > _SUSPICIOUS_COUNT else np.inf
        if (
            len(pieces) + len(pending) > _MOST_PIECES + len(known)
            or faint_jumps > _SUSPICIOUS_COUNT
            or recent < _CROWDED_SHARE * (stop - start)
        ):
            _refuse_rough(low)
        order = times.argsort()
        cut = _find_jump(functions, times[order], values[order], scale)
        if cut is None:
            cut = _find_bend(functions, times[order], values[order], scale)
        elif misfit < _FAINT_JUMP:
            faint_jumps += 1
        if cut is None or not low < cut < high:
            cut = (low + high) / 2
        pending += [(cut, high), (low, cut)]
    schedule = Schedule(np.array(edges), np.array(pieces))
    _require_integrable(schedule, misfits)
    return schedule
