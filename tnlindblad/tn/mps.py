"""An MPS in mixed canonical form."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self, TypeVar

import numpy as np

from .arrays import Array, convert, norm, permute, to_numpy
from .tensors import direct_sum
from .truncation.error_budget import ErrorBudget
from .truncation.svd import TruncationRule, qr, split
from .truncation.weighted_norm import PLAIN, NormEnvironment, Stretch, restore_marginals

_T = TypeVar("_T")
LARGEST_WHOLE = 128
"""Up to this dimension sweeps are mostly overhead, and the whole vector is handled sooner."""
_LARGEST_PLAIN = 2**10
# Up to about ten steps, which span a state's correlation time each, count as independent.
_ALIGNED_SHARE = 0.3


def log_or_minus_infinity(value: float) -> float:
    return math.log(value) if value else -math.inf


def gains_from_blocks(legs: Sequence[int]) -> bool:
    """A tiny MPS does not, so it need not wait for the kernels. ``legs`` has both ends too."""
    return len(legs) > 12 or math.prod(legs) > _LARGEST_PLAIN


def _shallow_copy(original: _T) -> _T:
    """``copy.copy`` takes a tenth of a step on a tiny MPS."""
    twin = object.__new__(type(original))
    vars(twin).update(vars(original))
    return twin


@dataclass(eq=False)
class MPS:
    tensors: list[Array]
    centre: int
    log_norm: float = 0.0
    budget: ErrorBudget = field(default_factory=ErrorBudget)
    locality: float = 1.0
    """Real MPSs only: isometries and truncation refer to the weighted norm."""
    environments: list[NormEnvironment | None] = field(default_factory=list)
    """For each cut, the environment of the side that is away from the centre."""

    def __post_init__(self) -> None:
        if not self.environments:
            edge = NormEnvironment.at_edge(self.locality, len(self.tensors), self.tensors[0])
            self.environments = [edge] * (len(self.tensors) + 1)
            if edge is not None:
                self._find_environments()

    @functools.cached_property
    def uses_blocks(self) -> bool:
        dims = [tensor.shape[1] for tensor in self.tensors]
        return gains_from_blocks([len(self.tensors[0]), *dims, self.tensors[-1].shape[2]])

    def _find_environments(self) -> None:
        for site, tensor in enumerate(self.tensors[: self.centre]):
            matrix = tensor.reshape(-1, tensor.shape[2])
            self.environments[site + 1] = self.from_left(site).next_environment(matrix)
        for site in range(len(self.tensors) - 1, self.centre, -1):
            matrix = self.tensors[site].reshape(len(self.tensors[site]), -1).T
            self.environments[site] = self.from_right(site).next_environment(matrix)

    def from_left(self, site: int) -> Stretch:
        """For matrices with rows (left, physical) of this site."""
        if self.locality == 1:
            return PLAIN
        return Stretch(self.environments[site], slice(None, None, self.tensors[site].shape[1]))

    def from_right(self, site: int) -> Stretch:
        """For matrices with rows (physical, right) of this site."""
        if (environment := self.environments[site + 1]) is None:
            return PLAIN
        return Stretch(environment, slice(len(environment.identity)))

    @classmethod
    def from_tensors(cls, tensors: Sequence[Array], locality: float = 1.0) -> MPS:
        """Bring any tensors into canonical form, with the centre on the last site."""
        environments = [NormEnvironment.at_edge(locality, len(tensors), tensors[0])] * (
            len(tensors) + 1
        )
        mps = cls(list(tensors), 0, locality=locality, environments=environments)
        mps.normalise_centre()
        mps.restore_gauge(len(tensors) - 1)
        return mps

    def copy(self) -> Self:
        twin = _shallow_copy(self)
        twin.tensors, twin.environments = list(self.tensors), list(self.environments)
        twin.budget = _shallow_copy(self.budget)
        return twin

    def become(self, other: MPS) -> None:
        """Take over the tensors of an MPS computed from this one, and add its losses."""
        self.tensors, self.centre, self.log_norm = other.tensors, other.centre, other.log_norm
        self.environments = other.environments
        self.budget.add_losses(other.budget)

    def rewind(self, earlier: MPS) -> None:
        """Go back to a ``copy``, with its budget."""
        vars(self.budget).update(vars(earlier.budget))
        vars(self).update(vars(earlier.copy()) | {"budget": self.budget})

    def vector(self) -> Array:
        """All entries of a tiny MPS, normalised."""
        first, *others = self.tensors
        for tensor in others:
            first = first.reshape(-1, len(tensor)) @ tensor.reshape(len(tensor), -1)
        return first.ravel()

    def multiply_whole(self, matrix: Array, cut: TruncationRule) -> None:
        """Apply a matrix on all sites to a tiny MPS with no locality."""
        rest, self.centre = (matrix @ self.vector())[None], len(self.tensors) - 1
        for site, tensor in enumerate(self.tensors[:-1]):
            left, dim = len(rest), tensor.shape[1]
            isometry, rest = self._split(rest.reshape(left * dim, -1), cut, PLAIN, None)
            self.tensors[site] = isometry.reshape(left, dim, -1)
        self.tensors[-1] = rest[:, :, None]
        self.normalise_centre()

    def converted(self, library: str, dtype: type) -> MPS:
        tensors = [convert(to_numpy(tensor), library, dtype) for tensor in self.tensors]
        return MPS(tensors, self.centre, self.log_norm, copy.copy(self.budget), self.locality)

    @property
    def bonds(self) -> list[int]:
        return [tensor.shape[2] for tensor in self.tensors[:-1]]

    @property
    def largest_bond(self) -> int:
        return max(tensor.shape[-1] for tensor in self.tensors)

    def count_loss(self, cut: TruncationRule, discarded: float = 0.0, capped: float = 0.0) -> None:
        """Add to the amplitude what one step has lost since the budget stood at these values."""
        budget = self.budget
        if (weight := budget.discarded - discarded) > 0:
            # An impurity can take all of a long chain's loss on a few bonds.
            busy = cut.max_bond if budget.capped - capped > weight / 2 else 2
            bonds = sum(len(tensor) >= busy for tensor in self.tensors[1:])
            budget.amplitude += math.sqrt(weight / max(bonds, 1))

    def truncation_error(self, cut: TruncationRule) -> float:
        """A rough figure for the error that truncation has caused in a measured value.

        Independent losses add up as weights. But short steps all cut in much the same direction,
        and then amplitudes add: a state that is cut back ever more often freezes.
        """
        independent = math.sqrt(self.budget.discarded / max(len(self.tensors) - 1, 1))
        return cut.sensitivity * max(independent, _ALIGNED_SHARE * self.budget.amplitude)

    def numpy_tensors(self) -> list[np.ndarray]:
        """The tensors of the normalised MPS."""
        return [to_numpy(tensor) for tensor in self.tensors]

    def scaled_tensors(self) -> list[np.ndarray]:
        """The tensors with the scale spread evenly over them, so that no product overflows."""
        factor = math.exp(self.log_norm / len(self.tensors))
        return [factor * tensor for tensor in self.numpy_tensors()]

    def normalise_centre(self) -> None:
        length = norm(self.tensors[self.centre])
        self.log_norm += log_or_minus_infinity(length)
        self.tensors[self.centre] = self.tensors[self.centre] / (length or 1.0)

    def restore_gauge(self, last: int) -> None:
        """Move the centre right to ``last``, over tensors that need not be isometries."""
        for site in range(self.centre, last):
            self.move_centre(site + 1)
            self.normalise_centre()

    def move_centre(self, target: int, cut: TruncationRule | None = None) -> None:
        """Move the centre site by site, and with a ``cut`` truncate each bond on the way."""
        tensors = self.tensors
        for site in range(self.centre, target):
            here, after, stretch = tensors[site], tensors[site + 1], self.from_left(site)
            matrix = stretch.apply(here.reshape(-1, len(after)))
            isometry, rest = self._factors(matrix, cut, stretch, site + 1)
            self._place_left(site, isometry, stretch)
            tensors[site + 1] = (rest @ after.reshape(len(after), -1)).reshape(-1, *after.shape[1:])
        for site in range(self.centre, target, -1):
            before, here, stretch = tensors[site - 1], tensors[site], self.from_right(site)
            matrix = stretch.apply(here.reshape(len(here), -1).T)
            isometry, rest = self._factors(matrix, cut, stretch, site)
            self._place_right(site, isometry, stretch)
            tensors[site - 1] = (before.reshape(-1, len(here)) @ rest.T).reshape(
                *before.shape[:-1], -1
            )
        self.centre = target

    def _factors(
        self, matrix: Array, cut: TruncationRule | None, rows: Stretch, place: int
    ) -> tuple[Array, Array]:
        if cut is None:
            return qr(matrix, self.uses_blocks)
        beyond = self.environments[place]
        return self._split(matrix, cut, rows, beyond and beyond.identity)

    def _place_left(self, site: int, isometry: Array, stretch: Stretch) -> None:
        matrix = stretch.undo(isometry)
        self.tensors[site] = matrix.reshape(*self.tensors[site].shape[:-1], -1)
        self.environments[site + 1] = stretch.next_environment(matrix)

    def _place_right(self, site: int, isometry: Array, stretch: Stretch) -> None:
        matrix = stretch.undo(isometry)
        self.tensors[site] = matrix.T.reshape(-1, *self.tensors[site].shape[1:])
        self.environments[site] = stretch.next_environment(matrix)

    def account(self, length: float, discarded: float, cut: TruncationRule) -> None:
        """For a split of a centre of this length."""
        self.log_norm += log_or_minus_infinity(length)
        self.budget.record(discarded, cut.cutoff)
        if not cut.keep_norm:
            self.log_norm += math.log1p(-discarded) / 2

    def _split(
        self, matrix: Array, cut: TruncationRule, rows: Stretch, columns: Array
    ) -> tuple[Array, Array]:
        result = split(matrix, cut.cutoff, cut.max_bond, self.uses_blocks)
        self.account(result.norm, result.discarded, cut)
        if self.locality != 1 and result.norm:
            restore_marginals(matrix, result, rows.reader(matrix), columns)
        return result.isometry, result.rest

    def pair(self, bond: int) -> Array:
        """The two tensors at a bond as one tensor with legs (left, both physical legs, right)."""
        first, second = self.tensors[bond : bond + 2]
        merged = first.reshape(-1, len(second)) @ second.reshape(len(second), -1)
        return merged.reshape(len(first), -1, second.shape[2])

    def set_pair(
        self, bond: int, pair: Array, cut: TruncationRule, rightward: bool, first_dim: int = 0
    ) -> None:
        """Split a new ``pair`` that held the centre, which ends on the right or the left site.

        With a locality, ``pair`` is overwritten. ``first_dim`` is the left site's, if it changes.
        """
        if first_dim:
            # Only their shapes are read.
            self.tensors[bond] = pair.reshape(len(pair), first_dim, -1)
            self.tensors[bond + 1] = pair.reshape(len(pair) * first_dim, -1, pair.shape[2])
        left, dim = self.tensors[bond].shape[:2]
        before, after = self.from_left(bond), self.from_right(bond + 1)
        matrix = after.apply(before.apply(pair.reshape(left * dim, -1), True).T, True)
        if rightward:
            isometry, rest = self._split(matrix.T, cut, before, after.reader(matrix))
            self._place_left(bond, isometry, before)
            self.tensors[bond + 1] = after.undo(rest.T).T.reshape(len(rest), -1, pair.shape[2])
        else:
            isometry, rest = self._split(matrix, cut, after, before.reader(matrix.T))
            self._place_right(bond + 1, isometry, after)
            self.tensors[bond] = before.undo(rest.T).reshape(left, dim, -1)
        self.centre = bond + rightward

    def compress(self, cut: TruncationRule) -> None:
        """One sweep of splits, from the end nearer to the centre to the other end."""
        last = len(self.tensors) - 1
        start = 0 if 2 * self.centre <= last else last
        self.move_centre(start)
        self.move_centre(last - start, cut)

    def mirror(self) -> None:
        """Reverse the order of the sites."""
        self.tensors = [permute(tensor, 2, 1, 0) for tensor in reversed(self.tensors)]
        self.environments.reverse()
        self.centre = len(self.tensors) - 1 - self.centre


def relative_distance(reference: MPS, other: MPS) -> float:
    """|other - reference| / |reference|, without the cancellation that overlaps would suffer."""
    scaled = [-math.exp(other.log_norm - reference.log_norm) * other.tensors[0], *other.tensors[1:]]
    return math.exp(MPS.from_tensors(direct_sum([reference.tensors, scaled])).log_norm)


def schmidt_values(tensors: Sequence[np.ndarray], cut: int) -> np.ndarray:
    """The normalised singular values across a cut."""
    mps = MPS.from_tensors(tensors)
    mps.move_centre(cut)
    centre = mps.tensors[cut]
    return np.asarray(np.linalg.svd(centre.reshape(len(centre), -1), compute_uv=False))
