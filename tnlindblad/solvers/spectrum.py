"""The Fourier transform of a sampled correlation."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..runs.checks import announce
from ..runs.request import checked_times

_VISIBLE = 1e-2
# Above the errors that a solver leaves in a correlation whose modulus starts out flat.
_GROWTH = 1e-5
_SERIES_TERMS = 18  # For |z| < 1, the terms beyond are below 1 / 18!, which is rounding.


def _finite_array(value: Any, name: str, kinds: str) -> np.ndarray:
    try:
        array = np.array(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in kinds or not np.isfinite(array).all():
        kind = "numbers" if "c" in kinds else "real numbers"
        raise InputError(f"{name} must be finite {kind}, got {value!r:.80}.")
    return array


def _moments(z: np.ndarray) -> np.ndarray:
    """The integrals of u^k exp(z u) from 0 to 1, for k = 0 to 3."""
    # The recurrence cancels its digits away for small z, where the series is quick.
    is_small = np.abs(z) < 1
    small, large = np.where(is_small, z, 0), np.where(is_small, 1, z)
    moments, previous = [], np.zeros_like(z)
    for k in range(4):
        previous = (np.exp(large) - (k * previous if k else 1)) / large
        series = [1 / (math.factorial(j) * (j + k + 1)) for j in range(_SERIES_TERMS)]
        moments.append(np.where(is_small, np.polyval(series[::-1], small), previous))
    return np.array(moments)


def _transform(delays: np.ndarray, values: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Exact for the cubic spline through the values, so that no frequency is aliased."""
    from scipy.interpolate import CubicSpline

    steps = np.diff(delays)
    powers = steps ** np.arange(1, 5)[:, None]
    coefficients = CubicSpline(delays, values).c[::-1]
    transform = np.empty((len(frequencies), *values.shape[1:]))
    for row, omega in enumerate(frequencies):
        weights = powers * _moments(-1j * omega * steps) * np.exp(-1j * omega * delays[:-1])
        transform[row] = 2 * np.tensordot(weights, coefficients, 2).real
    return transform


def spectrum(
    times: ArrayLike, values: ArrayLike, frequencies: ArrayLike, *, limit: ArrayLike = 0.0
) -> np.ndarray:
    """S(omega) = 2 Re of the integral of exp(-i omega tau) (C(tau) - limit) over tau >= 0.

    For C = ⟨a†(tau) a(0)⟩ in a steady state this is the transform over all delays: the emission
    spectrum, with the sign convention of QuTiP. An ``AccuracyWarning`` says if the times end too
    early, lie too far apart, or look like delays of both signs.

    Args:
        times: those given to ``correlation``; tau counts from the first. Of a correlation that
            is known at delays of both signs, give those from 0 on.
        values: what ``correlation`` returned, of shape (times,) or (times, k).
        frequencies: any angular frequencies.
        limit: what the correlation tends to, ⟨a⟩⟨b⟩. It stands for a delta peak at frequency 0,
            which is left out.

    Returns:
        Real values in the shape of ``frequencies``, with a last axis of k if ``values`` has one.

    Raises:
        InputError: there are fewer than 5 times, the shapes do not match, or a number is not
            finite.

    Examples:
        A damped oscillation gives a Lorentzian line.

        >>> times = np.linspace(0, 20, 401)
        >>> tl.spectrum(times, np.exp((3j - 1) * times), [2, 3, 4])
        array([1., 2., 1.])
    """
    times = checked_times(times)
    values = _finite_array(values, "values", "iufc")
    frequencies = _finite_array(frequencies, "frequencies", "iuf")
    limit = _finite_array(limit, "limit", "iufc")
    if len(times) < 5 or values.shape[:1] != times.shape or values.ndim > 2:
        raise InputError(
            f"spectrum needs at least 5 times and a value for each, got {len(times)} times and "
            f"values of shape {values.shape}."
        )
    if limit.shape not in ((), values.shape[1:]):
        raise InputError(f"limit must be one number, or one per column; got shape {limit.shape}.")
    delays, decaying = times - times[0], values - limit
    found = _transform(delays, decaying, frequencies.ravel())

    messages = []
    sizes = np.abs(decaying)
    # Where nothing decays, the whole signal is rounding error, and no fault of the times.
    scale = sizes.max(axis=0) + 1e-6 * np.abs(values).max() + 1e-300
    # A stationary autocorrelation is largest at zero delay, so one that grows did not start there.
    if times[0] < 0 and ((sizes - sizes[0]) / scale).max() > _GROWTH:
        messages.append(
            f"the delay counts from the first time, {times[0]:g}, but the correlation peaks later; "
            "if the times are themselves delays, the spectrum is wrong altogether. Pass only "
            "those from 0 on, or pass times - times[0] if the correlation does start there."
        )
    tail = (sizes[delays >= 0.9 * delays[-1]].max(axis=0) / scale).max()
    if tail > _VISIBLE:
        messages.append(
            f"the correlation is still {tail:.0%} of its peak when the times end, which broadens "
            "the spectrum and makes it ring; go to later times, or pass limit= if it levels off."
        )
    if (roughness := (_interpolation_error(delays, decaying) / scale).max()) > _VISIBLE:
        messages.append(
            f"the correlation between the times is uncertain by {roughness:.0%} of its peak; "
            "put the times closer together."
        )
    announce(messages)
    return found.reshape(frequencies.shape + values.shape[1:])


def _interpolation_error(delays: np.ndarray, values: np.ndarray) -> np.ndarray:
    """From a spline through every other value, whose error is 16 times as large."""
    from scipy.interpolate import CubicSpline

    skipped = slice(1, len(delays) - 1, 2)
    guesses = CubicSpline(delays[::2], values[::2])(delays[skipped])
    return np.asarray(np.abs(guesses - values[skipped]).max(axis=0) / 16)
