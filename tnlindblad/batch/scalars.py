"""Arithmetic on the numbers of job expressions, and on their functions of time."""

from __future__ import annotations

import cmath
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..errors import InputError

LARGEST_EXPONENT = 1024
LONGEST_SIGNAL = 200
"""The most operations in one function of time, with its parameters written out."""
_LARGEST_EXACT = 2**53

Number = int | float | complex


def _elementary(name: str) -> Callable[[Number], Number]:
    """Real numbers stay real, so that the root of a negative rate is an error and not a phase."""
    real, analytic = getattr(math, name), getattr(cmath, name)
    return lambda x: analytic(x) if isinstance(x, complex) else real(x)


def _power(base: Number, exponent: Number) -> Number:
    if abs(exponent) > LARGEST_EXPONENT:
        raise InputError(f"the exponent {exponent:g} is beyond the limit of {LARGEST_EXPONENT}.")
    if isinstance(base, complex) or isinstance(exponent, complex):
        return complex(base) ** exponent
    return math.pow(base, exponent)


FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{
        name: (1, _elementary(name))
        for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    "abs": (1, abs),
    "conj": (1, lambda x: x.conjugate()),
    "min": (2, min),
    "max": (2, max),
    "step": (1, lambda x: float(x >= 0)),
}
"""By name: the number of arguments, and the function."""

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "//": operator.floordiv,
    "%": operator.mod,
    "**": _power,
    "pulse": lambda t, start, stop: float(start <= t < stop),
    **{name: function for name, (_, function) in FUNCTIONS.items()},
}


def finite(value: Number) -> Number:
    """Large integers become floats, so that no chain of products can grow without bound."""
    try:
        if cmath.isfinite(value):
            return float(value) if isinstance(value, int) and abs(value) > _LARGEST_EXACT else value
    except OverflowError:
        pass
    raise InputError(f"the number {value!r:.30} is not finite.")


def compute(name: str, *arguments: Number) -> Number:
    try:
        value: Number = _OPERATIONS[name](*arguments)
        return finite(value)
    except InputError:
        raise
    except ZeroDivisionError:
        problem = "divides by zero"
    except OverflowError:
        problem = "is too large"
    except ValueError:
        problem = "has no real value"
    except TypeError:
        problem = "needs real numbers"
    shown = [f"{argument:g}" for argument in arguments]
    formula = f"{name}({', '.join(shown)})" if name.isalpha() else f" {name} ".join(shown)
    raise InputError(f"{formula} {problem}.")


@dataclass(frozen=True)
class Signal:
    """A function of time: an operation on numbers and other signals, or ``t`` itself."""

    name: str = "t"
    arguments: tuple[Signal | Number, ...] = ()
    breakpoints: frozenset[float] = frozenset()
    size: int = 1

    @classmethod
    def of(cls, name: str, *arguments: Signal | Number) -> Signal:
        inner = [argument for argument in arguments if isinstance(argument, Signal)]
        size = 1 + sum(signal.size for signal in inner)
        if size > LONGEST_SIGNAL:
            raise InputError(f"a function of t may have at most {LONGEST_SIGNAL} operations.")
        edges = {edge for signal in inner for edge in signal.breakpoints}
        if name == "pulse":
            edges |= {edge for edge in arguments if isinstance(edge, int | float)}
        return cls(name, arguments, frozenset(edges), size)

    def _value(self, t: float) -> Number:
        if not self.arguments:
            return t
        values = (a._value(t) if isinstance(a, Signal) else a for a in self.arguments)
        return compute(self.name, *values)

    def __call__(self, t: float) -> Number:
        try:
            return self._value(t)
        except InputError as error:
            raise InputError(f"in a function of time in the job, at t = {t:g}: {error}") from None
