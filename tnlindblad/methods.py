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
    """The Taylor series of the exponential of the generator. For dense, MPDO and MPS runs.

    With both settings given, it is the paper's algorithm on the model as written.

    Args:
        order: the highest power that is kept; ``None`` adapts it to ``tol``.
        dt: the longest step; ``None`` adapts it to ``tol``.

    Raises:
        InputError: ``order`` is not a positive integer, or ``dt`` is not positive.

    Examples:
        >>> atom = tl.models.two_level()
        >>> start = tl.product_state(atom.chain, [1])
        >>> tl.evolve(atom, start, [0, 2], method=tl.Taylor(10, dt=0.25)).diagnostics["steps"]
        array([0., 8.])
    """

    order: int | None = None
    dt: float | None = None

    def __post_init__(self) -> None:
        if self.order is not None:
            object.__setattr__(self, "order", whole_number(self.order, "order of Taylor"))
        _check_step(self)


@dataclass(frozen=True)
class TEBD:
    """Trotter splitting into two-site gates, of order 2 or 4; swaps reach distant sites.

    For MPDO, MPS and LPDO runs whose terms act on one or two sites.

    Args:
        dt: the longest step; ``None`` adapts it to ``tol``.
        order: that of the splitting, 2 or 4.

    Raises:
        InputError: ``dt`` is not positive, or ``order`` is neither 2 nor 4.

    Examples:
        >>> model = tl.models.heisenberg(3)
        >>> start = tl.product_state(model.chain, "udu")
        >>> tl.evolve(model, start, [0, 0.2], method=tl.TEBD(dt=0.1)).info["backend"]
        'mpdo'
    """

    dt: float | None = None
    order: int = 4

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", whole_number(self.order, "order of TEBD"))
        if self.order not in (2, 4):
            raise InputError(f"order of TEBD must be 2 or 4, got {self.order!r}.")
        _check_step(self)


@dataclass(frozen=True)
class TDVP:
    """The two-site time-dependent variational principle, with bonds enlarged before each step.

    For MPDO and MPS runs of any model. It suits long-range terms on long chains, at a loose
    ``tol``.

    Args:
        dt: the longest step; ``None`` adapts it to ``tol``.

    Raises:
        InputError: ``dt`` is not positive.

    Examples:
        >>> model = tl.models.ising(3, alpha=1.5)
        >>> start = tl.product_state(model.chain, "uuu")
        >>> tl.evolve(model, start, [0, 0.1], method=tl.TDVP(), tol=1e-4).info["method"]
        'TDVP'
    """

    dt: float | None = None

    def __post_init__(self) -> None:
        _check_step(self)


@dataclass(frozen=True)
class Krylov:
    """Matrix-free Arnoldi projection, adaptive in step and subspace size.

    For the dense backend of ``evolve``, with a model that is constant or has square pulses.

    Examples:
        >>> atom = tl.models.two_level()
        >>> result = tl.evolve(atom, tl.product_state(atom.chain, [1]), [0, 2], method=tl.Krylov())
        >>> print(result.diagnostics["step_error"][-1] < 1e-8)
        True
    """


@dataclass(frozen=True)
class RK4:
    """The classical fourth-order Runge-Kutta method. For the dense backend of ``evolve``.

    Args:
        dt: the longest step; ``None`` adapts it to ``tol``.

    Raises:
        InputError: ``dt`` is not positive.

    Examples:
        >>> atom = tl.models.two_level()
        >>> start = tl.product_state(atom.chain, [1])
        >>> tl.evolve(atom, start, [0, 1], method=tl.RK4(dt=0.05)).diagnostics["steps"]
        array([ 0., 20.])
    """

    dt: float | None = None

    def __post_init__(self) -> None:
        _check_step(self)


@dataclass(frozen=True)
class VectorizedExpm:
    """The paper's baseline 1: the matrix exponential of the whole superoperator.

    For the dense backend of ``evolve``, up to about 6 spins. Its cost hardly depends on how stiff
    the model is.

    Examples:
        >>> atom = tl.models.two_level(omega=0, gamma=1e6)
        >>> start = tl.product_state(atom.chain, [1])
        >>> tl.evolve(atom, start, [0, 1], method=tl.VectorizedExpm()).final_state.to_dense().real
        array([[1., 0.],
               [0., 0.]])
    """


@dataclass(frozen=True)
class VectorizedTaylor:
    """The paper's baseline 2: a Taylor series of the whole superoperator on a vector.

    For the dense backend of ``evolve``, up to about 7 spins.

    Args:
        order: the highest power that is kept.
        dt: the longest step.

    Raises:
        InputError: ``order`` is not a positive integer, or ``dt`` is not positive.

    Examples:
        >>> atom, method = tl.models.two_level(), tl.VectorizedTaylor(10, dt=0.25)
        >>> tl.evolve(atom, tl.product_state(atom.chain, [1]), [0, 1], method=method).info["method"]
        'VectorizedTaylor'
    """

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

    Args:
        cutoff: the largest discarded sum of squared singular values, over their total, at one cut.
        max_bond: the most singular values kept at one cut; ``None`` for no limit.
        reweight: MPDO only. An operator string counts ``reweight`` times less for each site on
            which it is not the identity, so local observables survive truncation. 1 is the plain
            SVD; ``None`` chooses from the chain, the bond cap and the observables.
        max_kraus: LPDO only. The largest Kraus dimension of a site; ``None`` for the default.
        locality: MPDO with Taylor or TEBD only. A string counts ``locality`` times less for each
            site that it spans, identities in between included. With ``None`` the library chooses
            if ``reweight`` is ``None`` too, and otherwise takes 1.

    Raises:
        InputError: ``cutoff`` is not in [0, 1), a cap is not a positive integer, or a weight is
            below 1.

    Examples:
        >>> model, cap = tl.models.heisenberg(3), tl.Truncation(max_bond=4)
        >>> result = tl.evolve(model, tl.product_state(model.chain, "udu"), [0, 1], truncation=cap)
        >>> print(result.info["backend"], int(result.diagnostics["bond"][-1]))
        mpdo 4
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
