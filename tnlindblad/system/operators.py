"""The operator algebra."""

from __future__ import annotations

import cmath
import inspect
import math
import numbers
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse

from .._checks import real_number
from .._resources import require_memory
from ..errors import InputError
from ..tn.mpo import build_mpo
from ..tn.to_quimb import quimb_mpo
from . import terms as algebra
from .expansion import matrix_terms
from .terms import Drive, Envelope, Term

if TYPE_CHECKING:
    from .chain import Chain

_TERMS_SHOWN = 6


def takes_one_argument(f: Any) -> bool:
    try:
        inspect.signature(f).bind(0.0)
    except TypeError:
        return False
    except ValueError:
        # Some compiled functions do not tell their signature.
        pass
    return True


class Operator:
    """An immutable sum of products of single-site matrices, made by ``Chain.op`` and its kin.

    It supports ``+ - * / ** @`` and ``sum()``, where a number stands for that multiple of the
    identity. Combining operators of different chains is an ``InputError``.

    Examples:
        >>> X, Z = map(tl.Chain([tl.Spin()] * 2).ops, ["X", "Z"])
        >>> Z[0] * (Z[1] + Z[0]) + 4 * X[0] / 2
        Operator(Z[0]*Z[1] + 1 + 2*X[0])
    """

    # Keeps NumPy scalars from wrapping the operator in an object array.
    __array_ufunc__ = None
    __slots__ = ("_chain", "_matrix", "_source")

    def __init__(
        self,
        chain: Chain,
        source: tuple[Term, ...] | list[Operator] | None = (),
        matrix: scipy.sparse.csr_array | None = None,
    ) -> None:
        # The terms are found on first use, from a list of summands (which keeps sum() linear in
        # time) or, when there is no source, from the matrix that the user handed in.
        self._chain = chain
        self._source = source
        self._matrix = matrix

    @property
    def chain(self) -> Chain:
        """The chain that it acts on."""
        return self._chain

    @property
    def _terms(self) -> tuple[Term, ...]:
        if self._source is None:
            assert self._matrix is not None
            self._source = algebra.collect(matrix_terms(self._matrix, self._chain.dims))
        elif isinstance(self._source, list):
            found: list[Term] = []
            pending, opened = [self], set()
            while pending:
                operator = pending.pop()
                # A sum that occurs twice is collected once, or repeated doubling would explode.
                if isinstance(operator._source, list) and operator not in opened:
                    opened.add(operator)
                    pending.extend(reversed(operator._source))
                else:
                    found.extend(operator._terms)
            self._source = algebra.collect(found)
        return self._source

    def __reduce__(self) -> tuple[Any, ...]:
        # Flattened first: a long sum is nested too deeply for pickle.
        return Operator, (self._chain, self._terms if self._matrix is None else None, self._matrix)

    def _with_terms(self, terms: Iterable[Term]) -> Operator:
        return Operator(self._chain, algebra.collect(terms))

    def _with_matrix(self, matrix: Any) -> Operator:
        return Operator(self._chain, None, scipy.sparse.csr_array(matrix))

    def _by_drive(self) -> dict[Drive, Operator]:
        """Constant operators that, each times its drive, add up to this one."""
        if self._is_constant:
            return {(): self}
        groups: dict[Drive, list[Term]] = {}
        for coefficient, factors, drive in self._terms:
            groups.setdefault(drive, []).append(Term(coefficient, factors))
        return {drive: self._with_terms(terms) for drive, terms in groups.items()}

    @property
    def _is_constant(self) -> bool:
        return self._matrix is not None or not any(term.drive for term in self._terms)

    @property
    def _is_zero(self) -> bool:
        return not (self._terms if self._matrix is None else self._matrix.count_nonzero())

    def _number(self, value: Any) -> complex:
        number = complex(value)
        if not cmath.isfinite(number):
            raise InputError(f"the coefficient {value!r} used with {self._text()} is not finite.")
        return number

    def _partner(self, other: object) -> Operator | None:
        if isinstance(other, np.ndarray) and other.ndim == 0:
            other = other.item()
        if isinstance(other, numbers.Number):
            return self._with_terms([Term(self._number(other), ())])
        if not isinstance(other, Operator):
            if len(getattr(other, "shape", ())) == 2:
                raise InputError(
                    f"{self._text()} cannot be combined with a bare matrix; use "
                    "chain.op(matrix, site), or tnlindblad.operator(matrix, chain) for all sites."
                )
            if callable(other):
                raise InputError("a function of time multiplies an operator as op.modulated(f).")
            return None
        if other._chain != self._chain:
            raise InputError(
                f"{self._text()} is on {self._chain!r} but {other._text()} is on "
                f"{other._chain!r}; operators from different chains cannot be combined. "
                "Make both from one Chain; tnlindblad.operator(matrix, chain) puts a matrix on it."
            )
        return other

    def __add__(self, other: Operator | complex) -> Operator:
        if (partner := self._partner(other)) is None:
            return NotImplemented
        if self._matrix is not None and partner._matrix is not None:
            return self._with_matrix(self._matrix + partner._matrix)
        return Operator(self._chain, [self, partner])

    __radd__ = __add__

    def __neg__(self) -> Operator:
        return self * -1

    def __pos__(self) -> Operator:
        return self

    def __sub__(self, other: Operator | complex) -> Operator:
        return NotImplemented if (partner := self._partner(other)) is None else self + -partner

    def __rsub__(self, other: complex) -> Operator:
        return (-self).__add__(other)

    def __mul__(self, other: Operator | complex) -> Operator:
        if (partner := self._partner(other)) is None:
            return NotImplemented
        if self._matrix is not None and not isinstance(other, Operator):
            return self._with_matrix(self._matrix * complex(other))
        if self._matrix is not None and partner._matrix is not None:
            return self._with_matrix(self._matrix @ partner._matrix)
        return self._with_terms(algebra.multiply(a, b) for a in self._terms for b in partner._terms)

    def __rmul__(self, other: complex) -> Operator:
        return self.__mul__(other)

    def __matmul__(self, other: Operator) -> Operator:
        return self * other if isinstance(other, Operator) else NotImplemented

    def __truediv__(self, other: complex) -> Operator:
        if isinstance(other, Operator) or self._partner(other) is None:
            return NotImplemented
        if other == 0:
            raise InputError(f"{self._text()} is divided by zero.")
        return self * (1 / complex(other))

    def __pow__(self, exponent: int) -> Operator:
        if not isinstance(exponent, numbers.Integral) or exponent < 0:
            raise InputError(f"the power of an operator must be 0, 1, 2, ...; got {exponent!r}.")
        return math.prod([self] * int(exponent), start=self._with_terms([Term(1, ())]))

    def dag(self) -> Operator:
        """The Hermitian adjoint.

        Returns:
            A new operator, with any drive conjugated too.

        Examples:
            >>> tl.Chain([tl.Spin()]).op("Sp", 0).dag()
            Operator(Sm[0])
        """
        if self._matrix is not None:
            return self._with_matrix(self._matrix.conj().T)
        return self._with_terms(map(algebra.adjoint, self._terms))

    def modulated(
        self, f: Callable[[float], complex], breakpoints: Iterable[float] = ()
    ) -> Operator:
        """This operator times a function of time, for a Hamiltonian, a jump or an observable.

        Args:
            f: a deterministic function of the time alone, real or complex. In a jump it is an
                amplitude, so the rate is |f|².
            breakpoints: times at which ``f`` jumps or bends. A feature narrower than 1/2000 of the
                run can be missed without them.

        Returns:
            The driven operator.

        Raises:
            InputError: ``f`` does not take one argument, or ``breakpoints`` is not a list of times.

        Examples:
            >>> tl.Chain([tl.Spin()]).op("X", 0).modulated(np.cos)
            Operator(f(t)*X[0])
        """
        if not takes_one_argument(f):
            raise InputError(f"modulated takes a function of time alone, f(t); got {f!r}.")
        if not isinstance(breakpoints, Iterable):
            raise InputError(f"breakpoints must be a sequence of times, got {breakpoints!r}.")
        envelope = Envelope(f, tuple(sorted(real_number(t, "a breakpoint") for t in breakpoints)))
        return self._driven(((envelope, False),))

    def _driven(self, drive: Drive) -> Operator:
        return self * self._with_terms([Term(1, (), drive)])

    def at(self, t: float) -> Operator:
        """The value of a driven operator at one time.

        Args:
            t: the time.

        Returns:
            A constant operator.

        Raises:
            InputError: ``t`` is not a finite real number.

        Examples:
            >>> tl.Chain([tl.Spin()]).op("X", 0).modulated(lambda t: t**2).at(3)
            Operator(9*X[0])
        """
        t = real_number(t, "t")
        if self._is_constant:
            return self
        parts = [algebra.drive_value(drive, t) * op for drive, op in self._by_drive().items()]
        return Operator(self._chain, parts)

    def _require_constant(self, purpose: str) -> None:
        if not self._is_constant:
            raise InputError(
                f"{purpose} needs a constant operator, but {self._text()} depends on time; "
                "take its value at one time with .at(t)."
            )

    def to_sparse(self) -> scipy.sparse.csr_array:
        """The matrix on the whole chain, with site 0 as the leftmost Kronecker factor.

        Returns:
            A SciPy array in CSR form.

        Raises:
            InputError: the operator is driven, or the matrix would not fit in memory.

        Examples:
            >>> tl.Chain([tl.Spin()] * 10).op("X", 3).to_sparse().nnz
            1024
        """
        if self._matrix is not None:
            return self._matrix.copy()
        self._require_constant("a matrix")
        what = f"a sparse matrix on {len(self._chain)} sites"
        require_memory(64 * math.prod(self._chain.dims), what, "use to_quimb() for an MPO")
        return algebra.sparse_sum(self._terms, self._chain.dims)

    def to_dense(self) -> np.ndarray:
        """The matrix of ``to_sparse``, in full.

        Returns:
            A NumPy array.

        Raises:
            InputError: the operator is driven, or the matrix would not fit in memory.

        Examples:
            >>> tl.Chain([tl.Spin()] * 2).op("Z", 0).to_dense().real.diagonal()
            array([ 1.,  1., -1., -1.])
        """
        what = f"a dense matrix on {len(self._chain)} sites"
        require_memory(16 * math.prod(self._chain.dims) ** 2, what, "use to_sparse() or to_quimb()")
        return np.asarray(self.to_sparse().toarray())

    def to_qutip(self) -> Any:
        """The matrix of ``to_sparse``, for QuTiP.

        Returns:
            A ``Qobj`` with the sites as its ``dims``.

        Raises:
            InputError: the operator is driven, or the matrix would not fit in memory.
            ImportError: QuTiP is not installed.

        Examples:
            >>> tl.Chain([tl.Boson(3), tl.Spin()]).op("a", 0).to_qutip().dims
            [[3, 2], [3, 2]]
        """
        import qutip

        dims = list(self._chain.dims)
        return qutip.Qobj(scipy.sparse.csr_matrix(self.to_sparse()), dims=[dims, dims])

    def to_quimb(self) -> Any:
        """The operator as a tensor network, at any length.

        Returns:
            A compact quimb ``MatrixProductOperator``.

        Raises:
            InputError: the operator is driven.

        Examples:
            >>> tl.models.heisenberg(10).hamiltonian.to_quimb().max_bond()
            5
        """
        self._require_constant("an MPO")
        return quimb_mpo(build_mpo(self._products(), self._chain.dims))

    def _products(self) -> list[tuple[complex, tuple[tuple[int, np.ndarray], ...]]]:
        """The terms of a constant operator as bare numbers and matrices."""
        return [(c, tuple((i, f.matrix) for i, f in factors)) for c, factors, _ in self._terms]

    def _text(self) -> str:
        if self._matrix is not None:
            return "a {} by {} matrix".format(*self._matrix.shape)
        shown = [self._chain._describe(term) for term in self._terms[:_TERMS_SHOWN]]
        if len(self._terms) > _TERMS_SHOWN:
            shown.append(f"... ({len(self._terms)} terms)")
        return " + ".join(shown) or "0"

    def __repr__(self) -> str:
        return f"Operator({self._text()})"
