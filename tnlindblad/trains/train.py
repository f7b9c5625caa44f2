"""A tensor train in mixed canonical form."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from .arrays import Array, convert, norm, permute, to_numpy
from .cores import direct_sum
from .ledger import Ledger
from .linalg import Cut, qr, split
from .locality import PLAIN, Anchor, Stretch, restore_marginals

_LARGEST_PLAIN = 2**10
# Up to about ten steps, which span a state's correlation time each, count as independent.
_ALIGNED_SHARE = 0.3


def log_or_minus_infinity(value: float) -> float:
    return math.log(value) if value else -math.inf


@dataclass(eq=False)
class Train:
    cores: list[Array]
    centre: int
    log_norm: float = 0.0
    ledger: Ledger = field(default_factory=Ledger)
    locality: float = 1.0
    """Real trains only: isometries and truncation refer to the norm of ``trains.locality``."""
    anchors: list[Anchor | None] = field(default_factory=list)
    """For each cut, the anchor of the side that is away from the centre."""

    def __post_init__(self) -> None:
        if not self.anchors:
            edge = Anchor.at_edge(self.locality, len(self.cores), self.cores[0])
            self.anchors = [edge] * (len(self.cores) + 1)
            if edge is not None:
                self._find_anchors()

    @functools.cached_property
    def uses_blocks(self) -> bool:
        """A tiny train gains nothing from the compiled kernels, so it need not wait for them."""
        dims = [
            len(self.cores[0]),
            *(core.shape[1] for core in self.cores),
            self.cores[-1].shape[2],
        ]
        return len(dims) > 12 or math.prod(dims) > _LARGEST_PLAIN

    def _find_anchors(self) -> None:
        for site, core in enumerate(self.cores[: self.centre]):
            matrix = core.reshape(-1, core.shape[2])
            self.anchors[site + 1] = self.from_left(site).next_anchor(matrix)
        for site in range(len(self.cores) - 1, self.centre, -1):
            matrix = self.cores[site].reshape(len(self.cores[site]), -1).T
            self.anchors[site] = self.from_right(site).next_anchor(matrix)

    def from_left(self, site: int) -> Stretch:
        """For matrices with rows (left, physical) of this site."""
        if self.locality == 1:
            return PLAIN
        return Stretch(self.anchors[site], slice(None, None, self.cores[site].shape[1]))

    def from_right(self, site: int) -> Stretch:
        """For matrices with rows (physical, right) of this site."""
        if (anchor := self.anchors[site + 1]) is None:
            return PLAIN
        return Stretch(anchor, slice(len(anchor.blank)))

    @classmethod
    def from_cores(cls, cores: Sequence[Array], locality: float = 1.0) -> Train:
        """Bring any cores into canonical form, with the centre on the last site."""
        anchors = [Anchor.at_edge(locality, len(cores), cores[0])] * (len(cores) + 1)
        train = cls(list(cores), 0, locality=locality, anchors=anchors)
        train.normalise_centre()
        train.restore_gauge(len(cores) - 1)
        return train

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.cores, twin.anchors = list(self.cores), list(self.anchors)
        twin.ledger = copy.copy(self.ledger)
        return twin

    def become(self, other: Train) -> None:
        """Take over the tensors of a train computed from this one, and add its losses."""
        self.cores, self.centre, self.log_norm = other.cores, other.centre, other.log_norm
        self.anchors = other.anchors
        self.ledger.add_losses(other.ledger)

    def converted(self, library: str, dtype: type) -> Train:
        cores = [convert(to_numpy(core), library, dtype) for core in self.cores]
        return Train(cores, self.centre, self.log_norm, copy.copy(self.ledger), self.locality)

    @property
    def bonds(self) -> list[int]:
        return [core.shape[2] for core in self.cores[:-1]]

    @property
    def largest_bond(self) -> int:
        return max(core.shape[-1] for core in self.cores)

    def count_loss(self, cut: Cut, discarded: float = 0.0, capped: float = 0.0) -> None:
        """Add to the amplitude what one step has lost since the ledger stood at these values."""
        ledger = self.ledger
        if (weight := ledger.discarded - discarded) > 0:
            # An impurity can take all of a long chain's loss on a few bonds.
            busy = cut.max_bond if ledger.capped - capped > weight / 2 else 2
            bonds = sum(len(core) >= busy for core in self.cores[1:])
            ledger.amplitude += math.sqrt(weight / max(bonds, 1))

    def truncation_error(self, cut: Cut) -> float:
        """A rough figure for the error that truncation has caused in a measured value.

        Independent losses add up as weights. But short steps all cut in much the same direction,
        and then amplitudes add: a state that is cut back ever more often freezes.
        """
        independent = math.sqrt(self.ledger.discarded / max(len(self.cores) - 1, 1))
        return cut.sensitivity * max(independent, _ALIGNED_SHARE * self.ledger.amplitude)

    def numpy_cores(self) -> list[np.ndarray]:
        """The cores of the normalised train."""
        return [to_numpy(core) for core in self.cores]

    def scaled_cores(self) -> list[np.ndarray]:
        """The cores with the scale spread evenly over them, so that no product overflows."""
        factor = math.exp(self.log_norm / len(self.cores))
        return [factor * core for core in self.numpy_cores()]

    def normalise_centre(self) -> None:
        length = norm(self.cores[self.centre])
        self.log_norm += log_or_minus_infinity(length)
        self.cores[self.centre] = self.cores[self.centre] / (length or 1.0)

    def restore_gauge(self, last: int) -> None:
        """Move the centre right to ``last``, over cores that need not be isometries."""
        for site in range(self.centre, last):
            self.move_centre(site + 1)
            self.normalise_centre()

    def move_centre(self, target: int, cut: Cut | None = None) -> None:
        """Move the centre site by site, and with a ``cut`` truncate each bond on the way."""
        cores = self.cores
        for site in range(self.centre, target):
            here, after, stretch = cores[site], cores[site + 1], self.from_left(site)
            matrix = stretch.apply(here.reshape(-1, len(after)))
            isometry, rest = self._factors(matrix, cut, stretch, site + 1)
            self._place_left(site, isometry, stretch)
            cores[site + 1] = (rest @ after.reshape(len(after), -1)).reshape(-1, *after.shape[1:])
        for site in range(self.centre, target, -1):
            before, here, stretch = cores[site - 1], cores[site], self.from_right(site)
            matrix = stretch.apply(here.reshape(len(here), -1).T)
            isometry, rest = self._factors(matrix, cut, stretch, site)
            self._place_right(site, isometry, stretch)
            cores[site - 1] = (before.reshape(-1, len(here)) @ rest.T).reshape(
                *before.shape[:-1], -1
            )
        self.centre = target

    def _factors(
        self, matrix: Array, cut: Cut | None, rows: Stretch, place: int
    ) -> tuple[Array, Array]:
        if cut is None:
            return qr(matrix, self.uses_blocks)
        beyond = self.anchors[place]
        return self._split(matrix, cut, rows, beyond and beyond.blank)

    def _place_left(self, site: int, isometry: Array, stretch: Stretch) -> None:
        matrix = stretch.undo(isometry)
        self.cores[site] = matrix.reshape(*self.cores[site].shape[:-1], -1)
        self.anchors[site + 1] = stretch.next_anchor(matrix)

    def _place_right(self, site: int, isometry: Array, stretch: Stretch) -> None:
        matrix = stretch.undo(isometry)
        self.cores[site] = matrix.T.reshape(-1, *self.cores[site].shape[1:])
        self.anchors[site] = stretch.next_anchor(matrix)

    def account(self, length: float, discarded: float, cut: Cut) -> None:
        """For a split of a centre of this length."""
        self.log_norm += log_or_minus_infinity(length)
        self.ledger.record(discarded, cut.cutoff)
        if not cut.keep_norm:
            self.log_norm += math.log1p(-discarded) / 2

    def _split(self, matrix: Array, cut: Cut, rows: Stretch, columns: Array) -> tuple[Array, Array]:
        result = split(matrix, cut.cutoff, cut.max_bond, self.uses_blocks)
        self.account(result.norm, result.discarded, cut)
        if self.locality != 1 and result.norm:
            restore_marginals(matrix, result, rows.reader(matrix), columns)
        return result.isometry, result.rest

    def pair(self, bond: int) -> Array:
        """The two cores at a bond as one tensor with legs (left, both physical legs, right)."""
        first, second = self.cores[bond : bond + 2]
        merged = first.reshape(-1, len(second)) @ second.reshape(len(second), -1)
        return merged.reshape(len(first), -1, second.shape[2])

    def set_pair(self, bond: int, pair: Array, cut: Cut, rightward: bool) -> None:
        """Split a new ``pair`` that held the centre, which ends on the right or the left site.

        With a locality, ``pair`` is overwritten.
        """
        left, dim = self.cores[bond].shape[:2]
        before, after = self.from_left(bond), self.from_right(bond + 1)
        matrix = after.apply(before.apply(pair.reshape(left * dim, -1), True).T, True)
        if rightward:
            isometry, rest = self._split(matrix.T, cut, before, after.reader(matrix))
            self._place_left(bond, isometry, before)
            self.cores[bond + 1] = after.undo(rest.T).T.reshape(len(rest), -1, pair.shape[2])
        else:
            isometry, rest = self._split(matrix, cut, after, before.reader(matrix.T))
            self._place_right(bond + 1, isometry, after)
            self.cores[bond] = before.undo(rest.T).reshape(left, dim, -1)
        self.centre = bond + rightward

    def compress(self, cut: Cut) -> None:
        """One sweep of splits, from the end nearer to the centre to the other end."""
        last = len(self.cores) - 1
        start = 0 if 2 * self.centre <= last else last
        self.move_centre(start)
        self.move_centre(last - start, cut)

    def mirror(self) -> None:
        """Reverse the order of the sites."""
        self.cores = [permute(core, 2, 1, 0) for core in reversed(self.cores)]
        self.anchors.reverse()
        self.centre = len(self.cores) - 1 - self.centre


def relative_distance(reference: Train, other: Train) -> float:
    """|other - reference| / |reference|, without the cancellation that overlaps would suffer."""
    scaled = [-math.exp(other.log_norm - reference.log_norm) * other.cores[0], *other.cores[1:]]
    return math.exp(Train.from_cores(direct_sum([reference.cores, scaled])).log_norm)


def schmidt_values(cores: Sequence[np.ndarray], cut: int) -> np.ndarray:
    """The normalised singular values across a cut."""
    train = Train.from_cores(cores)
    train.move_centre(cut)
    centre = train.cores[cut]
    return np.asarray(np.linalg.svd(centre.reshape(len(centre), -1), compute_uv=False))
