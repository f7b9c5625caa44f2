"""A tensor network whose sites stand in another order than the user's, and hides that."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from ..errors import AccuracyWarning
from ..system.analysis.fermions import has_fermionic_form, relabelled, sites_of
from ..system.analysis.symmetry import fermion_sites, level_table
from ..system.chain import Chain
from ..system.operators import Operator
from ..system.terms import product_term
from ..tn.mps import MPS
from ..tn.swaps import reorder
from ..tn.truncation.svd import EXACT, GRAM_CUTOFF, TruncationRule
from .base import State
from .basis import reweighted
from .majorana import from_majorana, ket_grading, string_grading, to_majorana
from .mpdo import MPDOState
from .mps import MPSEnsemble
from .readout.shots import Shots

# Swaps up to this bond take seconds. In the user's order a folded ring can need any bond.
_LEAST_SWAP_BOND = 128
# Up to this dimension, a density matrix costs less than measuring its elements one by one.
_LARGEST_TRACED = 2**10


def reordered_chain(chain: Chain, order: Sequence[int]) -> Chain:
    return Chain(chain.sites[site] for site in order)


def crossings(chain: Chain, order: Sequence[int]) -> list[tuple[int, int]]:
    """The pairs of fermions that pass each other when site ``order[k]`` goes to place k."""
    places = np.argsort(order)
    pairs = itertools.combinations(fermion_sites(chain), 2)
    return [(a, b) for a, b in pairs if places[a] > places[b]]


def crossing_signs(dims: Sequence[int], pairs: Sequence[Sequence[int]]) -> np.ndarray:
    """For each basis state, the sign that it gets as these pairs of fermions pass each other."""
    levels, count = level_table(tuple(dims)), np.zeros(math.prod(dims), int)
    for a, b in pairs:
        count += levels[:, a] * levels[:, b]
    return np.asarray(1 - 2 * (count % 2))


def with_sites_moved(
    state: MPDOState | MPSEnsemble, order: Sequence[int], max_bond: int
) -> tuple[MPDOState | MPSEnsemble, float]:
    """The state with its site ``order[k]`` at place k, and the weight that the cap has cost."""
    chain = reordered_chain(state.chain, order)
    is_small = math.prod(chain.dims) <= _LARGEST_TRACED
    cut = TruncationRule(EXACT.cutoff if is_small else GRAM_CUTOFF, max_bond, keep_norm=True)
    moved: MPDOState | MPSEnsemble
    if isinstance(state, MPSEnsemble):
        members = [MPS.from_tensors(tensors) for tensors in state._members]
        for mps in members:
            reorder(mps, order, ket_grading(state.chain), cut)
        moved = MPSEnsemble(chain, [mps.scaled_tensors() for mps in members])
    else:
        # A plain SVD would give away the local values that the run's weights have kept.
        weight = 1.0 if is_small else state._weights.per_site
        tensors = reweighted(to_majorana(state._tensors, state.chain), weight)
        members = [MPS.from_tensors(tensors)]
        reorder(members[0], order, string_grading(state.chain), cut)
        tensors = reweighted(members[0].scaled_tensors(), 1 / weight)
        moved = MPDOState(chain, from_majorana(tensors, chain))
    moved.info = dict(state.info)
    return moved, float(np.mean([mps.budget.capped for mps in members]))


def largest_bond(state: MPDOState | MPSEnsemble) -> int:
    members = state._members if isinstance(state, MPSEnsemble) else [state._tensors]
    return max(len(tensor) for tensors in members for tensor in tensors)


class ReorderedState(State):
    """Site k of ``inner`` is the user's site ``order[k]``."""

    _inner_kind: ClassVar[Any]

    def __init__(self, inner: Any, order: Sequence[int]) -> None:
        self._inner, self._order = inner, tuple(order)
        self._places: list[int] = np.argsort(order).tolist()
        self.chain = reordered_chain(inner.chain, self._places)

    @property
    def info(self) -> dict[str, Any]:
        return self._inner.info

    @info.setter
    def info(self, info: dict[str, Any]) -> None:
        self._inner.info = info

    def _in_user_order(self) -> Any:
        """The network after swaps, for what depends on cuts through the user's chain."""
        size = math.prod(self.chain.dims)
        most = max(
            _LEAST_SWAP_BOND, 2 * largest_bond(self._inner), size * (size <= _LARGEST_TRACED)
        )
        state, lost = with_sites_moved(self._inner, self._places, most)
        if lost > GRAM_CUTOFF**0.5:
            warnings.warn(
                f"this state was computed with its sites in another order, and in yours it needs a "
                f"bond above {most}, so a weight of {lost:.1e} was discarded; expect() and "
                "reduced() lose nothing.",
                AccuracyWarning,
                stacklevel=4,
            )
        if lost:
            info = state.info | {"error": state.info.get("error", 0.0) + math.sqrt(lost)}
            state = state._scaled(self.trace() / state.trace())
            state.info = info
        return state

    def _expect(self, operators: Sequence[Operator]) -> np.ndarray:
        if not has_fermionic_form(operators):
            return np.asarray(self._in_user_order()._expect(operators))
        return np.asarray(self._inner._expect(list(relabelled(operators, self._order))))

    def _by_elements(self, sites: Sequence[int]) -> np.ndarray:
        dims = [self.chain.dims[site] for site in sites]
        units = [np.eye(dim**2).reshape(-1, dim, dim).swapaxes(1, 2) for dim in dims]
        operators = [
            Operator(self.chain, (product_term(1, zip(sites, matrices, strict=True)),))
            for matrices in itertools.product(*units)
        ]
        tensor = self._expect(operators).reshape(np.repeat(dims, 2))
        axes = [*range(0, tensor.ndim, 2), *range(1, tensor.ndim, 2)]
        return tensor.transpose(axes).reshape(math.prod(dims), -1)

    def _reduced(self, sites: Sequence[int]) -> np.ndarray:
        """A fermion's matrix elements depend on all that it has passed, so those are kept too."""
        passed = [pair for pair in crossings(self.chain, self._order) if set(pair) & set(sites)]
        kept = [*sites, *sorted({site for pair in passed for site in pair} - set(sites))]
        dims = [self.chain.dims[site] for site in kept]
        if len(kept) > len(sites) and math.prod(dims) > _LARGEST_TRACED:
            return self._by_elements(sites)
        signs = crossing_signs(dims, [[kept.index(site) for site in pair] for pair in passed])
        matrix = self._inner.reduced([self._places[site] for site in kept]) * np.outer(signs, signs)
        size = math.prod(dims[: len(sites)])
        return np.asarray(np.einsum("ikjk->ij", matrix.reshape((size, len(matrix) // size) * 2)))

    def _has_crossed(self, sites: Iterable[int]) -> bool:
        """Whether any of these is a fermion that has passed another."""
        return not set(sites).isdisjoint(itertools.chain(*crossings(self.chain, self._order)))

    def _entropy(self, sites: Sequence[int], order: float) -> tuple[float, float]:
        """Signs between two fermions on the same side do not change the spectrum."""
        chosen, places = set(sites), sorted(self._places[site] for site in sites)
        is_small = math.prod(self.chain.dims[site] for site in sites) <= _LARGEST_TRACED
        is_block = sites[-1] - sites[0] == len(sites) - 1
        if self._is_pure and is_block and not is_small:
            return self._in_user_order()._entropy(sites, order)
        if any((a in chosen) != (b in chosen) for a, b in crossings(self.chain, self._order)):
            return super()._entropy(sites, order)
        return self._inner._entropy(places, order)

    def _correlations(self, a: Sequence[Operator], b: Sequence[Operator]) -> np.ndarray:
        moved = [
            list(relabelled([ops[site] for site in self._order], self._order)) for ops in (a, b)
        ]
        # A bare matrix that is odd on a fermion has gained a string.
        if any(
            sites_of([op]) not in ([], [place]) for ops in moved for place, op in enumerate(ops)
        ):
            return super()._correlations(a, b)
        return np.asarray(self._inner._correlations(*moved)[np.ix_(self._places, self._places)])

    def _shots(self, count: int, bases: Sequence[np.ndarray], rng: np.random.Generator) -> Shots:
        if self._has_crossed(k for k, u in enumerate(bases) if np.count_nonzero(u) > len(u)):
            return self._in_user_order()._shots(count, bases, rng)
        levels, negative = self._inner._shots(count, [bases[site] for site in self._order], rng)
        return levels[:, self._places], negative

    def purity(self) -> float:
        return float(self._inner.purity())

    def _coefficients(self) -> list[np.ndarray]:
        return list(self._in_user_order()._coefficients())

    def _operator_spectrum(self, cut: int) -> np.ndarray:
        return np.asarray(self._in_user_order()._operator_spectrum(cut))

    def _scaled(self, factor: float) -> Self:
        return type(self)(self._inner._scaled(factor), self._order)

    def _arrays(self) -> dict[str, np.ndarray]:
        return {**self._inner._arrays(), "order": np.array(self._order, np.int64)}

    @classmethod
    def _from_arrays(cls, chain: Chain, arrays: Mapping[str, np.ndarray]) -> Self:
        order = arrays["order"].tolist()
        return cls(cls._inner_kind._from_arrays(reordered_chain(chain, order), arrays), order)

    def __repr__(self) -> str:
        return f"State({self._inner._kind}, on {self.chain!r})"


class ReorderedMPDO(ReorderedState):
    _kind, _inner_kind = "reordered_mpdo", MPDOState

    def __init__(self, inner: MPDOState, order: Sequence[int]) -> None:
        super().__init__(inner, order)
        inner._labels = self._order


class ReorderedEnsemble(ReorderedState):
    _kind, _inner_kind = "reordered_mps", MPSEnsemble

    @property
    def _members(self) -> Sequence[Any]:
        return list(self._inner._members)

    def _picked(self, members: np.ndarray) -> Self:
        return type(self)(self._inner._picked(members), self._order)

    def _kets(self) -> tuple[np.ndarray, np.ndarray]:
        weights, kets = self._inner._kets()
        kets = kets.reshape(-1, *self._inner.chain.dims).transpose(0, *np.add(self._places, 1))
        signs = crossing_signs(self.chain.dims, crossings(self.chain, self._order))
        return weights, kets.reshape(len(weights), -1) * signs

    def to_quimb(self, trajectory: int | None = None) -> Any:
        """The density operator as a quimb MPO, or one ``trajectory`` as a quimb MPS."""
        if trajectory is None:
            return super().to_quimb()
        member = self._picked(np.array([self._inner._checked_trajectory(trajectory)]))
        return member._in_user_order().to_quimb(0)


def in_user_terms(state: State, order: Sequence[int] | None) -> State:
    """An engine's state, if its site k is the user's site ``order[k]``."""
    if order is None:
        return state
    return (
        ReorderedMPDO(state, order)
        if isinstance(state, MPDOState)
        else ReorderedEnsemble(state, order)
    )


def joined(ensembles: Sequence[Any]) -> Any:
    """The members of all. Those stored by another release can have their sites in another order."""
    orders = {getattr(ensemble, "_order", None) for ensemble in ensembles}
    order = orders.pop() if len(orders) == 1 else None
    parts = [
        (part._inner if order else part._in_user_order())
        if isinstance(part, ReorderedState)
        else part
        for part in ensembles
    ]
    return in_user_terms(parts[0]._joined(parts), order)
