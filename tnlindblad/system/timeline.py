"""Events as engines see them: Kraus operators, in the order in which they act."""

from __future__ import annotations

import bisect
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse

from .operators import Operator
from .terms import Term, sparse_sum


@dataclass(frozen=True, eq=False)
class Operation:
    kraus: tuple[Operator, ...]
    is_measurement: bool = False

    @property
    def is_random(self) -> bool:
        """For a trajectory, which then notes its choice."""
        return self.is_measurement or len(self.kraus) > 1

    @functools.cached_property
    def sites(self) -> list[int]:
        """Where it acts, strings included, in increasing order."""
        return sorted({i for k in self.kraus for term in k._terms for i, _ in term.factors}) or [0]

    @functools.cached_property
    def matrices(self) -> list[scipy.sparse.csr_array]:
        """The Kraus operators on ``sites`` alone."""
        places = {site: place for place, site in enumerate(self.sites)}
        dims = [self.kraus[0].chain.dims[site] for site in self.sites]
        return [
            sparse_sum((Term(c, tuple((places[i], x) for i, x in f)) for c, f, _ in k._terms), dims)
            for k in self.kraus
        ]

    def acted(self, index: int, kets: np.ndarray) -> np.ndarray:
        """One Kraus operator on each row."""
        axes, front = [site + 1 for site in self.sites], range(len(self.sites))
        tensor = np.moveaxis(kets.reshape(len(kets), *self.kraus[0].chain.dims), axes, front)
        matrix = self.matrices[index]
        image = (matrix @ tensor.reshape(matrix.shape[1], -1)).reshape(tensor.shape)
        return np.moveaxis(image, front, axes).reshape(kets.shape)


@dataclass(frozen=True, eq=False)
class Timeline:
    moments: Mapping[float, Sequence[Operation]] = field(default_factory=dict)
    """By increasing time."""
    span: float = 0.0
    """That of the run."""

    def __bool__(self) -> bool:
        return bool(self.moments)

    def __iter__(self) -> Iterator[Operation]:
        return (operation for moment in self.moments.values() for operation in moment)

    @functools.cached_property
    def distinct(self) -> list[Operation]:
        return list(dict.fromkeys(self))

    @functools.cached_property
    def times(self) -> list[float]:
        return list(self.moments)

    def next_after(self, t: float) -> float:
        return [*self.times, math.inf][bisect.bisect_right(self.times, t)]

    def pass_through(
        self,
        start: float | None,
        stop: float,
        advance: Callable[[float, float], object],
        apply: Callable[[Sequence[Operation]], object],
    ) -> None:
        """From one output time to the next, whose events happen too. ``None`` begins a run."""
        first = 0 if start is None else bisect.bisect_right(self.times, start)
        now = stop if start is None else start
        for t in self.times[first : bisect.bisect_right(self.times, stop)]:
            if t > now:
                advance(now, t)
            apply(self.moments[now := t])
        if stop > now:
            advance(now, stop)
