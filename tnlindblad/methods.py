"""Frozen settings for time stepping and truncation.

A setting left at ``None`` adapts to the solver's ``tol``; one that is given is obeyed. A given
``dt`` is the longest step: a step also ends at each output time and wherever a drive jumps.
"""

from __future__ import annotations

from dataclasses import dataclass

from ._checks import non_negative_number, positive_number, real_number, whole_number
from .errors import InputError


def _check_step(method: Taylor | TEBD | TDVP | RK4) -> None:
    if method.dt is not None:
        step = positive_number(method.dt, f"dt of {type(method).__name__}")
        object.__setattr__(method, "dt", step)


@dataclass(frozen=True)
class Taylor:
    """The Taylor series of the exponential of the generator, cut after ``order`` terms."""

    order: int | None = None
    dt: float | None = None

    def __post_init__(self) -> None:
        if self.order is not None:
            object.__setattr__(self, "order", whole_number(self.order, "order of Taylor"))
        _check_step(self)


@dataclass(frozen=True)
class TEBD:
    """Trotter splitting into two-site gates, of order 2 or 4; swaps reach distant sites."""

    dt: float | None = None
    order: int = 4

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", whole_number(self.order, "order of TEBD"))
        if self.order not in (2, 4):
            raise InputError(f"order of TEBD must be 2 or 4, got {self.order!r}.")
        _check_step(self)


@dataclass(frozen=True)
class TDVP:
    """The two-site time-dependent variational principle, with bonds enlarged before each step."""

    dt: float | None = None

    def __post_init__(self) -> None:
        _check_step(self)


@dataclass(frozen=True)
class Krylov:
    """Matrix-free Arnoldi projection, adaptive in step and subspace size. Dense backend only."""


@dataclass(frozen=True)
class RK4:
    """The classical fourth-order Runge-Kutta method. Dense backend only."""

    dt: float | None = None

    def __post_init__(self) -> None:
        _check_step(self)


@dataclass(frozen=True)
class VectorizedExpm:
    """The paper's baseline 1: the matrix exponential of the whole superoperator."""


@dataclass(frozen=True)
class VectorizedTaylor:
    """The paper's baseline 2: a Taylor series of the whole superoperator on a vector."""

    order: int
    dt: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", whole_number(self.order, "order of VectorizedTaylor"))
        object.__setattr__(self, "dt", positive_number(self.dt, "dt of VectorizedTaylor"))


Method = Taylor | TEBD | TDVP | Krylov | RK4 | VectorizedExpm | VectorizedTaylor


def is_papers_algorithm(method: Method | None) -> bool:
    """A series of given order and step is taken as written: no sites move, and no term is cut."""
    return isinstance(method, Taylor) and None not in (method.order, method.dt)


@dataclass(frozen=True)
class Truncation:
    """How the bonds of a tensor network are cut.

    Attributes:
        cutoff: the largest discarded sum of squared singular values, over their total, at one cut.
        max_bond: the most singular values kept at one cut; ``None`` for no limit.
        reweight: MPDO only. An operator string counts ``reweight`` times less for each site on
            which it is not the identity, so local observables survive truncation. 1 is the plain
            SVD; ``None`` chooses from the chain, the bond cap and the observables.
        max_kraus: LPDO only. The largest Kraus dimension of a site; ``None`` for the default.
        locality: MPDO with Taylor or TEBD only. A string counts ``locality`` times less for each
            site that it spans, identities in between included. With ``None`` the library chooses
            if ``reweight`` is ``None`` too, and otherwise takes 1.
    """

    cutoff: float = 1e-14
    max_bond: int | None = None
    reweight: float | None = None
    max_kraus: int | None = None
    locality: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "cutoff", non_negative_number(self.cutoff, "cutoff"))
        if self.cutoff >= 1:
            raise InputError(f"cutoff is a discarded share, so below 1; got {self.cutoff!r}.")
        for name in ("max_bond", "max_kraus"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(getattr(self, name), name))
        for name in ("reweight", "locality"):
            if (value := getattr(self, name)) is not None:
                if real_number(value, name) < 1:
                    raise InputError(f"{name} must be at least 1, got {value!r}.")
                object.__setattr__(self, name, float(value))
