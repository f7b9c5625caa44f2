"""Checks of scalar arguments, shared by every public entry point."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Iterable

from .errors import InputError


def whole_number(value: object, name: str, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(f"{name} must be an integer of at least {minimum}, got {value!r}.")
    return int(value)


def real_number(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite real number, got {value!r}.")
    return float(value)


def positive_number(value: object, name: str) -> float:
    number = real_number(value, name)
    if number <= 0:
        raise InputError(f"{name} must be positive, got {value!r}.")
    return number


def non_negative_number(value: object, name: str) -> float:
    number = real_number(value, name)
    if number < 0:
        raise InputError(f"{name} must not be negative, got {value!r}.")
    return number


def flag(value: object, name: str) -> bool:
    if getattr(value, "ndim", 0) or value not in (True, False):
        raise InputError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def suggestion(word: object, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest valid one, then all of them."""
    names = list(valid)
    by_lower_case = {name.lower(): name for name in names}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1, cutoff=0.5)
    guess = f"did you mean {by_lower_case[nearest[0]]!r}? " if nearest else ""
    return f"{guess}valid names: {', '.join(names) or 'none'}."


def one_of(value: object, name: str, valid: Iterable[str]) -> str:
    names = list(valid)
    if not isinstance(value, str) or value not in names:
        raise InputError(f"unknown {name} {value!r}; {suggestion(value, names)}")
    return value
