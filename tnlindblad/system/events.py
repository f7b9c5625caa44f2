"""Gates, channels and measurements: what happens to a state in no time at all."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from .._checks import real_number
from ..errors import InputError
from .bases import TYPED_TOLERANCE, eigenspaces, is_isometry
from .chain import Chain, numeric_array
from .expansion import matrix_terms
from .foreign import as_operator, is_single_operator
from .hermiticity import is_zero
from .operators import Operator
from .terms import Term, collect
from .timeline import Operation, Timeline

# Times this close, relative to the largest, were meant to be the same.
_SAME_TIME = 1e-12


@functools.lru_cache(256)
def _local_terms(entries: bytes, dims: tuple[int, ...]) -> tuple[Term, ...]:
    matrix = np.frombuffer(entries, complex).reshape(math.prod(dims), -1)
    return collect(matrix_terms(scipy.sparse.csr_array(matrix), dims))


def _on_sites(matrix: np.ndarray, sites: Sequence[int], chain: Chain) -> Operator:
    dims = tuple(chain.dims[site] for site in sites)
    if len(matrix) != math.prod(dims):
        raise InputError(
            f"the sites {list(sites)} have {math.prod(dims)} levels together, but the matrix is "
            f"{len(matrix)} by {len(matrix)}."
        )
    terms = (
        Term(coefficient, tuple(sorted((sites[k], factor) for k, factor in factors)))
        for coefficient, factors, _ in _local_terms(matrix.tobytes(), dims)
    )
    return Operator(chain, tuple(terms))


class Event:
    """What ``Gate``, ``Channel`` and ``Measurement`` share. ``times`` is a tuple."""

    def __init__(self, time: float | Iterable[float]) -> None:
        given = list(time) if np.iterable(time) and not isinstance(time, str) else [time]
        self.times = tuple(real_number(t, f"the time of a {type(self).__name__}") for t in given)

    def _kraus(self, chain: Chain) -> tuple[Operator, ...]:
        raise NotImplementedError

    def __repr__(self) -> str:
        when = f"t = {self.times[0]:g}" if len(self.times) == 1 else f"{len(self.times)} times"
        return f"{type(self).__name__}(at {when})"


class Channel(Event):
    """ρ → Σ K ρ K†, at one time or at each of a list. A trajectory draws one K.

    Args:
        time: a number or a list of them.
        kraus: the matrices K, whose K†K add up to 1; or operators, with no ``sites``.
        sites: where the matrices act, in any order. The first is the leftmost Kronecker factor.
            A matrix has no Jordan-Wigner string.

    Raises:
        InputError: the K†K do not add up to 1. A solver refuses sites that do not suit the
            matrices, and a time before its first.

    Examples:
        >>> qubit = tl.Chain([tl.Spin()])
        >>> reset = tl.Channel(0.5, [[[1, 0], [0, 0]], [[0, 1], [0, 0]]], [0])
        >>> call = tl.Model(None, chain=qubit), tl.product_state(qubit, "d"), [0, 1]
        >>> tl.evolve(*call, observables={"z": qubit.op("Z", 0)}, events=[reset]).expect["z"]
        array([-1.,  1.])
    """

    _demand = "keep the trace: the sum of K†K must be 1"

    def __init__(
        self,
        time: float | Iterable[float],
        kraus: Iterable[Any],
        sites: int | Iterable[int] | None = None,
    ) -> None:
        super().__init__(time)
        if is_single_operator(kraus) or not (given := list(kraus)):
            raise InputError(f"a Channel needs a list of Kraus operators, got {kraus!r:.80}.")
        self.sites = None if sites is None else tuple(sites) if np.ndim(sites) else (sites,)  # type: ignore[arg-type]
        self._given = given
        if self.sites is not None:
            self._given = self._checked_matrices(given)
        elif all(isinstance(operator, Operator) for operator in given):
            self._require_complete(given)

    def _refuse(self) -> InputError:
        return InputError(f"{self!r} must {self._demand}, to within {TYPED_TOLERANCE:g}.")

    def _checked_matrices(self, given: Sequence[Any]) -> list[np.ndarray]:
        if any(isinstance(matrix, Operator) for matrix in given):
            raise InputError(f"an Operator knows its sites, so leave them out of {self!r}.")
        matrices = [numeric_array(matrix, f"a matrix of {self!r}") for matrix in given]
        if any(m.ndim != 2 or m.shape != matrices[0].shape[:1] * 2 or not m.size for m in matrices):
            shapes = ", ".join(str(matrix.shape) for matrix in matrices)
            raise InputError(f"{self!r} needs square matrices of one size, got {shapes}.")
        if not is_isometry(np.vstack(matrices)):
            raise self._refuse()
        return matrices

    def _require_complete(self, operators: Sequence[Operator]) -> None:
        for operator in operators:
            operator._require_constant(repr(self))
        excess = sum(operator.dag() * operator for operator in operators) - 1
        if not is_zero(excess, TYPED_TOLERANCE):  # type: ignore[arg-type]
            raise self._refuse()

    def _kraus(self, chain: Chain) -> tuple[Operator, ...]:
        if self.sites is None:
            what = "a matrix with no sites, which acts on the whole chain,"
            operators = tuple(as_operator(given, chain, what) for given in self._given)
            if not all(isinstance(given, Operator) for given in self._given):
                self._require_complete(operators)
            return operators
        sites = [chain._index(site) for site in self.sites]
        if not sites or len(set(sites)) < len(sites):
            raise InputError(f"expected one or more distinct sites, got {sites}.")
        return tuple(_on_sites(matrix, sites, chain) for matrix in self._given)


class Gate(Channel):
    """A unitary, at one time or at each of a list.

    Args:
        time: a number or a list of them.
        matrix: the unitary on ``sites``; or an operator, with no ``sites``.
        sites: in any order and at any distance. The first is the leftmost Kronecker factor. A
            matrix has no Jordan-Wigner string.

    Raises:
        InputError: it is not unitary. A solver refuses sites that do not suit the matrix, and a
            time before its first.

    Examples:
        >>> pair = tl.Chain([tl.Spin()] * 2)
        >>> cnot = tl.Gate(0.5, np.eye(4)[[0, 1, 3, 2]], [0, 1])
        >>> call = tl.Model(None, chain=pair), tl.product_state(pair, "10"), [0, 1]
        >>> tl.evolve(*call, events=[cnot]).final_state.sample(1, seed=1)
        array([[1, 1]])
    """

    _demand = "be unitary"

    def __init__(
        self, time: float | Iterable[float], matrix: Any, sites: int | Iterable[int] | None = None
    ) -> None:
        if not is_single_operator(matrix) or np.isscalar(matrix):
            raise InputError(f"a Gate needs a matrix or an operator, got {matrix!r:.80}.")
        super().__init__(time, [matrix], sites)


class Measurement(Event):
    """A projective measurement of one site. ``evolve`` averages over its outcomes.

    Args:
        time: a number or a list of them.
        site: the site.
        basis: a Hermitian operator's name or matrix, or ``None`` for the levels. Its outcomes count
            from 0 by falling eigenvalue, or by level if it is diagonal; equal ones are one outcome.

    Raises:
        InputError: a time is not a real number. A solver refuses a site or basis that the chain
            does not have, and a time before its first.

    Examples:
        >>> qubit = tl.Chain([tl.Spin()])
        >>> call = tl.Model(None, chain=qubit), tl.product_state(qubit, "d"), [0, 1]
        >>> tl.trajectories(*call, events=[tl.Measurement([0.3, 0.6], 0)], n=1, seed=1).outcomes
        array([[1, 1]]...)
    """

    def __init__(self, time: float | Iterable[float], site: int, basis: Any = None) -> None:
        super().__init__(time)
        self.site, self.basis = site, basis

    def _kraus(self, chain: Chain) -> tuple[Operator, ...]:
        site = chain._index(self.site)
        spaces = eigenspaces(self.basis, chain, site)
        return tuple(_on_sites((s @ s.conj().T).astype(complex), [site], chain) for s in spaces)


def timeline_of(events: Any, chain: Chain, times: np.ndarray) -> Timeline:
    """Those that happen by the last of the output times. They are all checked."""
    events = () if events is None else events
    if isinstance(events, str) or not isinstance(events, Iterable):
        raise InputError(f"events must be a list, such as [Gate(...)]; got {events!r:.80}.")
    moments: dict[float, list[Operation]] = {}
    timed = []
    for position, event in enumerate(events):
        if not isinstance(event, Event):
            raise InputError(
                f"events[{position}] must be a Gate, a Channel or a Measurement, got {event!r:.80}."
            )
        try:
            operation = Operation(event._kraus(chain), isinstance(event, Measurement))
        except InputError as error:
            raise InputError(f"events[{position}], {event!r}: {error}") from None
        timed += [(t, position, operation) for t in event.times]
    snapped, moment = [], -math.inf
    for t, position, operation in sorted(timed, key=lambda entry: entry[0]):
        rounding = _SAME_TIME * max(abs(t), abs(times[0]))
        nearest = float(times[abs(times - t).argmin()])
        moment = (
            nearest if abs(nearest - t) <= rounding else moment if t - moment <= rounding else t
        )
        if moment < times[0]:
            raise InputError(f"events[{position}] is at t = {t:g}, before times[0] = {times[0]:g}.")
        snapped.append((moment, position, operation))
    for moment, _, operation in sorted(snapped, key=lambda entry: entry[:2]):
        if moment <= times[-1]:
            moments.setdefault(moment, []).append(operation)
    return Timeline(moments, float(times[-1] - times[0]))
