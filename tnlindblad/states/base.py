"""What every kind of state can be asked."""

from __future__ import annotations

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from .._checks import whole_number
from .._resources import require_memory
from ..errors import AccuracyWarning, InputError
from ..system.chain import Chain
from ..system.foreign import as_operator, is_single_operator
from ..system.hermiticity import non_hermitian_part
from ..system.initial import pure_components
from ..system.operators import Operator
from ..tn.mps import schmidt_values
from ..tn.to_quimb import quimb_mpo
from .basis import matrix_tensors, mps_of_matrix
from .resolution import unresolved_error


class State(ABC):
    """A density operator on ``chain``, in whichever form its engine keeps it.

    Attributes:
        info: what the solver reports about it, such as a steady state's ``"residual"``.
    """

    _kind: ClassVar[str]
    """The name of this form in stored files."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.info: dict[str, Any] = {}

    @abstractmethod
    def _expect(self, operators: Sequence[Operator]) -> np.ndarray:
        """Tr(O rho) for constant operators on this chain."""

    @abstractmethod
    def _reduced(self, sites: Sequence[int]) -> np.ndarray:
        """The reduced density matrix of distinct sites in increasing order."""

    @abstractmethod
    def purity(self) -> float:
        """Tr(rho^2)."""

    @abstractmethod
    def _scaled(self, factor: float) -> Self:
        """This state times a positive number."""

    @abstractmethod
    def _arrays(self) -> dict[str, np.ndarray]:
        """Numeric arrays that hold the whole state. Their names and layout are a file format."""

    @classmethod
    @abstractmethod
    def _from_arrays(cls, chain: Chain, arrays: Mapping[str, np.ndarray]) -> Self:
        """The inverse of ``_arrays``."""

    def _coefficients(self) -> list[np.ndarray]:
        """A real MPS of the coefficients in the basis of ``states.basis``."""
        return mps_of_matrix(self.to_dense(), self.chain.dims)

    def _kets(self) -> tuple[np.ndarray, np.ndarray]:
        """Probabilities and state vectors (as rows) that mix to this state."""
        return pure_components(self.to_dense())

    def _operator_spectrum(self, cut: int) -> np.ndarray:
        """The operator Schmidt values across a cut, in any normalisation."""
        return schmidt_values(self._coefficients(), cut)

    def expect(self, op: Any) -> Any:
        """Tr(op rho): real for a Hermitian operator, and an array for a sequence of operators."""
        single = is_single_operator(op)
        operators = [as_operator(o, self.chain, "the observable") for o in ([op] if single else op)]
        for operator in operators:
            operator._require_constant("expect")
        values = self._expect(operators)
        if all(non_hermitian_part(operator) is None for operator in operators):
            values = values.real
        self._warn_if_tiny(operators, values)
        return values[0].item() if single else values

    def _resolution(self) -> float:
        """The error of the smallest populations of a steady state; zero if none is in doubt."""
        return float(self.info.get("resolution", 0.0))

    def _warn_if_tiny(self, operators: Sequence[Operator], values: np.ndarray) -> None:
        if not (resolution := self._resolution()):
            return
        for operator, value in zip(operators, values, strict=True):
            if error := unresolved_error(operator, value, resolution, self._expect):
                remedy = (
                    "take it as zero, or ask for a moment of lower order"
                    if self._kind == "dense"
                    else 'use backend="dense", on a shorter chain if need be'
                )
                warnings.warn(
                    f"the value {value:.2g} of {operator._text()} can be off by {error:.0e} in "
                    f"this steady state; {remedy}.",
                    AccuracyWarning,
                    stacklevel=3,
                )
                return

    def _populations(self) -> list[np.ndarray]:
        """Those of each site's levels."""
        dims = self.chain.dims
        levels = [
            self.chain.op(np.diag(row), site) for site, d in enumerate(dims) for row in np.eye(d)
        ]
        return np.split(self._expect(levels).real, np.cumsum(dims)[:-1])

    def trace(self) -> float:
        return float(self._expect([Operator(self.chain) + 1])[0].real)

    def _sites(self, sites: int | Iterable[int]) -> list[int]:
        found = [self.chain._index(s) for s in (sites if isinstance(sites, Iterable) else [sites])]
        if not found or len(set(found)) < len(found):
            raise InputError(f"expected one or more distinct sites, got {found}.")
        return found

    def reduced(self, sites: int | Iterable[int]) -> np.ndarray:
        """The reduced density matrix, with the sites as Kronecker factors in the order given."""
        chosen = self._sites(sites)
        ordered = sorted(chosen)
        dims = [self.chain.dims[site] for site in ordered]
        size = math.prod(dims)
        what = f"a dense density matrix of {len(chosen)} sites"
        require_memory(32 * size**2, what, "ask for reduced() on fewer sites, or use expect()")
        axes = [ordered.index(site) for site in chosen]
        tensor = self._reduced(ordered).reshape(dims * 2)
        return tensor.transpose(axes + [len(axes) + axis for axis in axes]).reshape(size, size)

    def negativity(self, a: int | Iterable[int], b: int | Iterable[int]) -> float:
        """(|rho_ab^T_b|_1 - 1) / 2 between two disjoint sites or groups of sites."""
        first, second = self._sites(a), self._sites(b)
        if set(first) & set(second):
            raise InputError(
                f"negativity needs disjoint groups of sites, got {first} and {second}."
            )
        matrix = self.reduced(first + second)
        size = math.prod(self.chain.dims[site] for site in first)
        blocks = matrix.reshape((size, len(matrix) // size) * 2)
        spectrum = np.linalg.eigvalsh(blocks.swapaxes(1, 3).reshape(matrix.shape))
        return float(np.abs(spectrum[spectrum < 0]).sum())

    def operator_entropy(self, cut: int | None = None) -> float:
        """The operator-space entanglement entropy (natural logarithm) of the first ``cut`` sites.

        The default cut is at ``len(chain) // 2``.
        """
        cut = len(self.chain) // 2 if cut is None else whole_number(cut, "cut", 0)
        if cut > len(self.chain):
            raise InputError(f"cut must be at most the {len(self.chain)} sites, got {cut}.")
        if cut in (0, len(self.chain)):
            return 0.0
        values = self._operator_spectrum(cut)
        weights = (values / values.max()) ** 2
        weights = weights[weights > 0] / weights.sum()
        return float(abs(weights @ np.log(weights)))

    def to_dense(self) -> np.ndarray:
        """The density matrix."""
        return self.reduced(range(len(self.chain)))

    def to_qutip(self) -> Any:
        """The density matrix as a QuTiP ``Qobj``."""
        import qutip

        return qutip.Qobj(self.to_dense(), dims=[list(self.chain.dims)] * 2)

    def to_quimb(self) -> Any:
        """The density operator as a quimb ``MatrixProductOperator``."""
        return quimb_mpo(matrix_tensors(self._coefficients()))

    def __repr__(self) -> str:
        return f"State({self._kind}, on {self.chain!r})"
