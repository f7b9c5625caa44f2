"""What every kind of state can be asked."""

from __future__ import annotations

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from .._checks import positive_number, whole_number
from .._display import Summarised, Summary
from .._resources import require_memory
from ..errors import AccuracyWarning, InputError
from ..system.bases import product_basis
from ..system.chain import Chain
from ..system.foreign import as_operator, is_single_operator
from ..system.hermiticity import non_hermitian_part
from ..system.initial import pure_components
from ..system.operators import Operator
from ..tn.mps import schmidt_values
from ..tn.to_quimb import quimb_mpo
from .basis import matrix_tensors, mps_of_matrix
from .readout.pairs import Network, Pairs, pair_values
from .readout.shots import Shots, from_probabilities, matrix_probabilities
from .readout.spectra import renyi_entropy
from .resolution import unresolved_error
from .summary import summary

_ROUNDING = 1e-15
NOTABLE_NEGATIVE, _LARGEST_UNREPORTED = 1e-4, 1e-2
_CURE = 'raise max_bond, or use backend="lpdo" or trajectories, whose states are positive'


def _own_and_string(operators: Sequence[Operator]) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Of one operator on each site: its matrix there, and what the last one has on that site."""
    units = [np.eye(dim, dtype=complex) for dim in operators[0].chain.dims]
    own, string = [], list(units)
    for site, operator in enumerate(operators):
        coefficient, factors, _ = operator._terms[0] if operator._terms else (0, (), ())
        own.append(coefficient * (factors[-1][1].matrix if factors else units[site]))
    for site, factor in factors[:-1]:
        string[site] = factor.matrix
    return own, string


class State(Summarised, ABC):
    """A density operator, in whichever form its engine keeps it. Solvers return and take it.

    A truncated MPDO gives an ``AccuracyWarning`` when it is asked for a quantity that its weights
    have given up, such as the purity of a long chain.

    Attributes:
        chain: its sites.
        info: what the solver reports about it, such as its ``"error"`` in a few-site observable of
            norm 1, or a steady state's ``"residual"``.

    Examples:
        >>> tl.steady_state(tl.models.heisenberg(2))
        State(dense, on Chain([Spin(s=0.5)] * 2))
    """

    _kind: ClassVar[str]
    """The name of this form in stored files."""

    _fidelity: ClassVar[Callable[[State, Any], float]]
    """Set by ``states.fidelity``, which has to know every kind of state."""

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
        """How pure the state is.

        Returns:
            Tr ρ². That of n trajectories is too high by about 1/n.

        Examples:
            >>> singlet = tl.ground_state(tl.models.heisenberg(2, J=-1).hamiltonian)
            >>> round(singlet.purity(), 6)
            1.0
        """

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

    @property
    def _is_pure(self) -> bool:
        """Whether it is held as a single vector."""
        return len(getattr(self, "_members", ())) == 1

    def _shots(self, count: int, bases: Sequence[np.ndarray], rng: np.random.Generator) -> Shots:
        probabilities = matrix_probabilities(self.to_dense(), bases)
        return from_probabilities(probabilities, self.chain.dims, count, rng)

    def _spectrum(self, sites: Sequence[int]) -> np.ndarray:
        """The eigenvalues of the reduced state of these sites, which come in increasing order."""
        others = sorted(set(range(len(self.chain))) - set(sites))
        if self._is_pure and len(others) < len(sites):
            return self._spectrum(others) if others else np.ones(1)
        return np.asarray(np.linalg.eigvalsh(self.reduced(sites)))

    def _entropy(self, sites: Sequence[int], order: float) -> tuple[float, float]:
        """With the weight of the negative eigenvalues, which are left out."""
        spectrum = self._spectrum(sites)
        positive = spectrum[spectrum > _ROUNDING * spectrum.max()]
        return renyi_entropy(positive / positive.sum(), order), -spectrum[spectrum < 0].sum()

    def _networks(self) -> Sequence[Network]:
        """Those of which it is the equal mixture; none if it is no tensor network."""
        return ()

    def _correlations(self, a: Sequence[Operator], b: Sequence[Operator]) -> np.ndarray:
        """For one operator on each site, in each of the two lists."""
        if not (networks := self._networks()):
            return self._expect([x * y for x in a for y in b]).reshape(len(a), -1)
        (a_own, a_string), (b_own, b_string) = _own_and_string(a), _own_and_string(b)

        def times(left: Sequence[np.ndarray], right: Sequence[np.ndarray]) -> list[np.ndarray]:
            return list(map(np.matmul, left, right))

        before, alone = times(a_string, b_string), times(a_own, b_own)
        a_first = Pairs(before, times(a_own, b_string), b_string, b_own)
        b_first = Pairs(before, times(a_string, b_own), a_string, a_own)
        matrices = (
            pair_values(x, a_first, alone) + np.triu(pair_values(x, b_first, alone), 1).T
            for x in networks
        )
        return np.asarray(sum(matrices)) / len(networks)

    def expect(self, op: Any) -> Any:
        """The expectation value Tr(op ρ).

        Args:
            op: an operator in any form that ``Model`` takes, or a sequence of them.

        Returns:
            A number, or an array for a sequence. It is real if all operators are Hermitian.

        Raises:
            InputError: an operator is driven, or does not fit the chain.

        Examples:
            >>> singlet = tl.ground_state(tl.models.heisenberg(2, J=-1).hamiltonian)
            >>> Z = singlet.chain.ops("Z")
            >>> round(singlet.expect(Z[0] * Z[1]), 6)
            -1.0
        """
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
        """The sum of all probabilities.

        Returns:
            Tr ρ. A solver has divided its states by theirs, which ``diagnostics["trace"]`` keeps.

        Examples:
            >>> round(tl.steady_state(tl.models.two_level()).trace(), 6)
            1.0
        """
        return float(self._expect([Operator(self.chain) + 1])[0].real)

    def _sites(self, sites: int | Iterable[int]) -> list[int]:
        found = [self.chain._index(s) for s in (sites if isinstance(sites, Iterable) else [sites])]
        if not found or len(set(found)) < len(found):
            raise InputError(f"expected one or more distinct sites, got {found}.")
        return found

    def reduced(self, sites: int | Iterable[int]) -> np.ndarray:
        """The reduced density matrix of some sites. Fermions are traced out as if they were qubits.

        Args:
            sites: one or several, which become the Kronecker factors in the order given.

        Returns:
            A square array.

        Raises:
            InputError: a site is repeated or not on the chain, or the matrix would not fit in
                memory.

        Examples:
            >>> singlet = tl.ground_state(tl.models.heisenberg(2, J=-1).hamiltonian)
            >>> singlet.reduced(0).real
            array([[0.5, 0. ],
                   [0. , 0.5]])
        """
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
        """The entanglement between two parts, from the partial transpose.

        Args:
            a: a site or a group of sites.
            b: another, with none in common.

        Returns:
            The sum of the moduli of the negative eigenvalues of their reduced state, transposed on
            ``b``.

        Raises:
            InputError: the groups overlap, or their reduced state would not fit in memory.

        Examples:
            >>> singlet = tl.ground_state(tl.models.heisenberg(2, J=-1).hamiltonian)
            >>> round(singlet.negativity(0, 1), 6)
            0.5
        """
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

    def entropy(self, sites: int | Iterable[int], order: float = 1) -> float:
        """The entropy of the reduced state of some sites.

        Args:
            sites: one or several.
            order: 1 for von Neumann's entropy, and any other positive number or ``inf`` for
                Rényi's.

        Returns:
            The entropy in nats. Negative eigenvalues of an MPDO are left out, with an
            ``AccuracyWarning`` if they matter.

        Raises:
            InputError: a site is repeated or not on the chain, or the reduced state would not fit
                in memory. A block of a pure MPS, and order 2 of an MPDO, need none.

        Examples:
            >>> singlet = tl.ground_state(tl.models.heisenberg(2, J=-1).hamiltonian)
            >>> round(singlet.entropy([0]), 4)
            0.6931
        """
        order = math.inf if order == math.inf else positive_number(order, "order")
        entropy, negative = self._entropy(sorted(self._sites(sites)), order)
        if negative > NOTABLE_NEGATIVE:
            warnings.warn(
                f"this reduced state has negative eigenvalues of weight {negative:.1e}, which the "
                f"entropy leaves out; {_CURE}.",
                AccuracyWarning,
                stacklevel=2,
            )
        return entropy

    def correlations(self, a: Any, b: Any) -> np.ndarray:
        """The correlations between all pairs of sites.

        Args:
            a: an operator's name or a local matrix. ``c`` and ``cdag`` carry their strings.
            b: another, or the same.

        Returns:
            The matrix ⟨aᵢ bⱼ⟩. It is real if a and b are one Hermitian operator.

        Raises:
            InputError: an operator does not suit every site.

        Examples:
            >>> singlet = tl.ground_state(tl.models.heisenberg(2, J=-1).hamiltonian)
            >>> singlet.correlations("X", "X")
            array([[ 1., -1.],
                   [-1.,  1.]])
        """
        first, second = self.chain.ops(a), self.chain.ops(b)
        matrix = self._correlations(first, second)
        is_same = all(x._terms == y._terms for x, y in zip(first, second, strict=True))
        is_real = is_same and all(non_hermitian_part(x) is None for x in first)
        return matrix.real if is_real else matrix

    def fidelity(self, other: Any) -> float:
        """How close this state is to another.

        Args:
            other: a state in any form that a solver takes.

        Returns:
            ⟨ψ|ρ|ψ⟩ if either is pure, and else Uhlmann's (Tr|√ρ √σ|)².

        Raises:
            InputError: it does not fit the chain, or two mixed states would not fit in memory.

        Examples:
            >>> singlet = tl.ground_state(tl.models.heisenberg(2, J=-1).hamiltonian)
            >>> round(singlet.fidelity(tl.product_state(singlet.chain, "ud")), 6)
            0.5
        """
        return type(self)._fidelity(self, other)

    def sample(self, shots: int, basis: Any = None, seed: int | None = None) -> np.ndarray:
        """Measure every site, in so many copies of the state.

        Args:
            shots: how many.
            basis: ``None`` for the levels; an operator's name, whose eigenstates count from 0 by
                falling eigenvalue, or by level if it is diagonal; a unitary whose columns are the
                states; or a list with one of these for each site.
            seed: fixes the result.

        Returns:
            Integers with axes (shot, site). ``info["negative_weight"]`` then has the weight of the
            negative probabilities that an MPDO gave, which count as zero.

        Raises:
            InputError: the basis does not suit the sites, or the shots would not fit in memory.

        Examples:
            The spins of a singlet are opposite in any basis.

            >>> singlet = tl.ground_state(tl.models.heisenberg(2, J=-1).hamiltonian)
            >>> singlet.sample(5, basis="X", seed=1).sum(axis=1)
            array([1, 1, 1, 1, 1])
        """
        count, bases = whole_number(shots, "shots"), product_basis(basis, self.chain)
        rng = np.random.default_rng(None if seed is None else whole_number(seed, "seed", 0))
        require_memory(24 * count * len(self.chain), f"{count} shots", "take them in several calls")
        levels, negative = self._shots(count, bases, rng)
        self.info["negative_weight"] = negative
        # That matters once it is as large as the standard error of a frequency.
        if negative > min(0.5 / math.sqrt(count), _LARGEST_UNREPORTED):
            warnings.warn(
                f"the shots met negative probabilities of weight {negative:.1e}, which counted as "
                f"zero and can bias any frequency by that much; {_CURE}.",
                AccuracyWarning,
                stacklevel=2,
            )
        return levels

    def operator_entropy(self, cut: int | None = None) -> float:
        """The entanglement entropy of ρ as a vector, which shows how large a bond its MPDO needs.

        Args:
            cut: how many sites lie left of the cut; by default ``len(chain) // 2``.

        Returns:
            The entropy in nats. For a pure state it is twice that of its entanglement.

        Raises:
            InputError: the cut is not on the chain, or stored trajectories have too large a bond
                together.

        Examples:
            >>> singlet = tl.ground_state(tl.models.heisenberg(2, J=-1).hamiltonian)
            >>> round(singlet.operator_entropy(), 4)
            1.3863
        """
        cut = len(self.chain) // 2 if cut is None else whole_number(cut, "cut", 0)
        if cut > len(self.chain):
            raise InputError(f"cut must be at most the {len(self.chain)} sites, got {cut}.")
        if cut in (0, len(self.chain)):
            return 0.0
        values = self._operator_spectrum(cut)
        weights = (values / values.max()) ** 2
        return renyi_entropy(weights[weights > 0] / weights.sum(), 1)

    def to_dense(self) -> np.ndarray:
        """The density matrix of the whole chain.

        Returns:
            A NumPy array, with site 0 as the leftmost Kronecker factor.

        Raises:
            InputError: it would not fit in memory.

        Examples:
            >>> atom = tl.models.two_level(E=0, omega=1, gamma=2)
            >>> tl.steady_state(atom).to_dense().real.diagonal()
            array([0.6667, 0.3333])
        """
        return self.reduced(range(len(self.chain)))

    def to_qutip(self) -> Any:
        """The density matrix, for QuTiP.

        Returns:
            A ``Qobj`` with the sites as its ``dims``.

        Raises:
            InputError: it would not fit in memory.
            ImportError: QuTiP is not installed.

        Examples:
            >>> tl.steady_state(tl.models.heisenberg(2)).to_qutip().dims
            [[2, 2], [2, 2]]
        """
        import qutip

        return qutip.Qobj(self.to_dense(), dims=[list(self.chain.dims)] * 2)

    def to_quimb(self) -> Any:
        """The density operator as a tensor network.

        The state of MPS trajectories also takes ``to_quimb(trajectory=k)``, and then gives that
        trajectory as a ``MatrixProductState``.

        Returns:
            A quimb ``MatrixProductOperator``.

        Raises:
            InputError: it would not fit in memory.

        Examples:
            >>> singlet = tl.ground_state(tl.models.heisenberg(2, J=-1).hamiltonian)
            >>> singlet.to_quimb().max_bond()
            4
        """
        return quimb_mpo(matrix_tensors(self._coefficients()))

    def _summary(self) -> Summary:
        return summary(self)

    def __repr__(self) -> str:
        return f"State({self._kind}, on {self.chain!r})"
