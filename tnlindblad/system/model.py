"""A Lindblad master equation."""

from __future__ import annotations

import cmath
from collections.abc import Iterable
from typing import Any

from .._checks import positive_number
from .._display import GAP, Summarised, Summary, known, shortened
from ..errors import InputError
from .chain import Chain, checked_chain
from .foreign import as_operator, infer_chain, is_single_operator
from .hermiticity import non_hermitian_part
from .operators import Operator

_JUMPS_SHOWN = 8


def _require_finite(operator: Operator, what: str) -> None:
    """Finite numbers can still overflow when operators are multiplied."""
    for term in operator._terms if operator._matrix is None else ():
        if not cmath.isfinite(term.coefficient):
            raise InputError(f"the term {operator.chain._describe(term)} of {what} is not finite.")


def require_hermitian(operator: Operator, when: str = "", scale: float = 0.0) -> None:
    if (culprit := non_hermitian_part(operator, scale)) is not None:
        raise InputError(
            f"the Hamiltonian is not Hermitian{when}: {culprit} lacks its adjoint. "
            "Add it with .dag(); loss belongs in the jump operators."
        )


class Model(Summarised):
    """A Lindblad master equation.

    ``dρ/dt = -(i/hbar) [H, ρ] + sum over jumps of (L ρ L† - {L†L, ρ}/2)``

    Args:
        hamiltonian: an ``Operator``, a NumPy, SciPy, QuTiP or quimb operator, or ``None``.
        jumps: operators of the same kinds, each carrying the square root of its rate.
        hbar: the reduced Planck constant in the units of the Hamiltonian.
        chain: the sites, where the operators are bare matrices that do not tell.

    Raises:
        InputError: the operators do not fit one chain, or a constant Hamiltonian is not Hermitian.
            A driven one is checked by the solver.

    Examples:
        >>> X, Sm = map(tl.Chain([tl.Spin()] * 2).ops, ["X", "Sm"])
        >>> print(tl.Model(X[0] * X[1], jumps=[0.25**0.5 * Sm[1]]))
        chain  Chain([Spin(s=0.5)] * 2)
        H      X[0]*X[1]
        jumps  1
        <BLANKLINE>
        Jump operators:
        L[0]   0.5*Sm[1]
    """

    def __init__(
        self,
        hamiltonian: Any,
        jumps: Iterable[Any] = (),
        hbar: float = 1.0,
        *,
        chain: Chain | None = None,
    ) -> None:
        if is_single_operator(jumps):
            raise InputError(f"jumps must be a list of operators, such as [L]; got {jumps!r:.80}.")
        jumps = list(jumps)
        # A sum over no terms, as on a chain of one site, is the integer 0.
        if isinstance(hamiltonian, int | float) and hamiltonian == 0:
            hamiltonian = None
        given = jumps if hamiltonian is None else [hamiltonian, *jumps]
        if chain is None and not given:
            raise InputError("a model with no Hamiltonian and no jumps needs chain=.")
        self._chain = infer_chain(given) if chain is None else checked_chain(chain)
        self._hbar = positive_number(hbar, "hbar")
        self._hamiltonian = Operator(self._chain)
        if hamiltonian is not None:
            self._hamiltonian = self._adopt(hamiltonian, "the Hamiltonian")
        self._jumps = tuple(self._adopt(jump, f"jump {k}") for k, jump in enumerate(jumps))
        # A driven Hamiltonian is checked by the solver, which knows the times that matter.
        if self._hamiltonian._is_constant:
            require_hermitian(self._hamiltonian)

    def _adopt(self, value: Any, what: str) -> Operator:
        operator = as_operator(value, self._chain, what)
        _require_finite(operator, what)
        return operator

    @property
    def chain(self) -> Chain:
        """The sites."""
        return self._chain

    @property
    def hamiltonian(self) -> Operator:
        """The Hamiltonian; the zero operator if none was given."""
        return self._hamiltonian

    @property
    def jumps(self) -> tuple[Operator, ...]:
        """The jump operators; channel k of a trajectory is entry k."""
        return self._jumps

    @property
    def hbar(self) -> float:
        """The reduced Planck constant."""
        return self._hbar

    @property
    def _is_constant(self) -> bool:
        return all(operator._is_constant for operator in (self._hamiltonian, *self._jumps))

    def _summary(self) -> Summary:
        facts = {
            "chain": self._chain,
            "H": self._hamiltonian._text(),
            "hbar": None if self._hbar == 1 else f"{self._hbar:g}",
            "jumps": len(self._jumps),
            "driven": None if self._is_constant else "yes",
        }
        channels = shortened(range(len(self._jumps)), _JUMPS_SHOWN, None)
        jumps = [GAP if k is None else (f"L[{k}]", self._jumps[k]._text()) for k in channels]
        return Summary("Model", known(facts.items()), "Jump operators", jumps)

    def __repr__(self) -> str:
        return f"Model({self._chain!r}, H = {self._hamiltonian._text()}, {len(self._jumps)} jumps)"
