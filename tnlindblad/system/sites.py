"""The kinds of site, each with its named operators."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._checks import positive_number, suggestion, whole_number
from ..errors import InputError


class Site(ABC):
    """A local Hilbert space with ``dim`` levels."""

    dim: int

    @property
    @abstractmethod
    def label(self) -> str:
        """The spelling of this site in job files and stored results."""

    def operators(self) -> dict[str, np.ndarray]:
        """The named operators, as matrices."""
        return {}


@dataclass(frozen=True)
class Spin(Site):
    """A spin, with the operators ``Sx Sy Sz Sp Sm``, and for spin 1/2 the Pauli ``X Y Z``.

    Args:
        s: its size. The levels are m = s, s - 1, ..., -s, so level 0 is up.

    Raises:
        InputError: ``s`` is not a positive multiple of 1/2.

    Examples:
        >>> tl.Chain([tl.Spin(1)]).op("Sz", 0).to_dense().real.diagonal()
        array([ 1.,  0., -1.])
    """

    s: float = 0.5

    def __post_init__(self) -> None:
        s = positive_number(self.s, "the spin s")
        if not (2 * s).is_integer():
            raise InputError(f"the spin s must be a multiple of 1/2, got {self.s!r}.")
        object.__setattr__(self, "s", s)
        object.__setattr__(self, "dim", round(2 * s) + 1)

    @property
    def label(self) -> str:
        return "spin" if self.dim == 2 else f"spin:{self.s:g}"

    def operators(self) -> dict[str, np.ndarray]:
        m = self.s - np.arange(self.dim)
        raising = np.diag(np.sqrt(self.s * (self.s + 1) - m[1:] * (m[1:] + 1)), 1)
        named = {
            "Sx": (raising + raising.T) / 2,
            "Sy": (raising - raising.T) / 2j,
            "Sz": np.diag(m),
            "Sp": raising,
            "Sm": raising.T,
        }
        if self.dim == 2:
            named |= {axis.upper(): 2 * named[f"S{axis}"] for axis in "xyz"}
        return named


@dataclass(frozen=True)
class Boson(Site):
    """A bosonic mode, with the operators ``a adag n``.

    Args:
        dim: the number of levels, which hold 0 to ``dim - 1`` quanta. A solver warns if the top one
            fills up.

    Raises:
        InputError: ``dim`` is not an integer of at least 2.

    Examples:
        >>> tl.Chain([tl.Boson(4)]).op("n", 0).to_dense().real.diagonal()
        array([0., 1., 2., 3.])
    """

    dim: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", whole_number(self.dim, "dim of Boson", 2))

    @property
    def label(self) -> str:
        return f"boson:{self.dim}"

    def operators(self) -> dict[str, np.ndarray]:
        occupation = np.arange(float(self.dim))
        lowering = np.diag(np.sqrt(occupation[1:]), 1)
        return {"a": lowering, "adag": lowering.T, "n": np.diag(occupation)}


@dataclass(frozen=True)
class Fermion(Site):
    """A spinless fermionic mode, with the operators ``c cdag n``. Level 0 is empty.

    Examples:
        >>> c = tl.Chain([tl.Fermion()] * 2).ops("c")
        >>> c[0] * c[1] + c[1] * c[0]
        Operator(0)
    """

    dim = 2

    @property
    def label(self) -> str:
        return "fermion"

    def operators(self) -> dict[str, np.ndarray]:
        lowering = np.diag([1.0], 1)
        return {"c": lowering, "cdag": lowering.T, "n": np.diag([0.0, 1.0])}


@dataclass(frozen=True)
class Qudit(Site):
    """A site with no named operators: give matrices.

    Args:
        dim: the number of levels.

    Raises:
        InputError: ``dim`` is not an integer of at least 2.

    Examples:
        >>> tl.Chain([tl.Qudit(3)]).op(np.diag([0, 5, 9]), 0).to_dense().real.diagonal()
        array([0., 5., 9.])
    """

    dim: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", whole_number(self.dim, "dim of Qudit", 2))

    @property
    def label(self) -> str:
        return f"qudit:{self.dim}"


def site_from_label(label: str) -> Site:
    """The inverse of ``Site.label``."""
    kind, colon, size = (word.strip() for word in label.partition(":"))
    try:
        if kind == "spin":
            numerator, _, denominator = size.partition("/")
            return Spin(float(numerator) / float(denominator or 1) if colon else 0.5)
        if kind == "fermion" and not colon:
            return Fermion()
        if kind in ("boson", "qudit"):
            return Boson(int(size)) if kind == "boson" else Qudit(int(size))
    except InputError:
        raise
    except (ValueError, ZeroDivisionError):
        pass
    valid = ("spin", "spin:S", "boson:DIM", "fermion", "qudit:DIM")
    raise InputError(f"unknown site {label!r}; {suggestion(label, valid)}")
