"""What a sweep returns."""

from __future__ import annotations

import math
import numbers
import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import one_of
from .._display import Summarised, Summary
from ..errors import InputError
from ..results.result import Result
from .averaging import averaged
from .grid import Point, described, key_of
from .storage import Entry, write_sweep
from .summary import summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROUNDING = 1e-12


def _nearest(wanted: Any, values: Sequence[Any]) -> Any:
    """A number that was computed, such as 3 * 0.1, finds the 0.3 that was typed."""
    wanted = np.asarray(wanted).tolist() if isinstance(wanted, tuple | np.ndarray) else wanted
    if wanted in values or not isinstance(wanted, numbers.Real):
        return wanted
    floats = (value for value in values if isinstance(value, float))
    return next((x for x in floats if math.isclose(x, wanted, rel_tol=_ROUNDING)), wanted)


@dataclass(eq=False, repr=False, kw_only=True)
class Sweep(Summarised):
    """The results at the points of a grid. Iterating gives each point with its result.

    Attributes:
        names: the swept names.
        points: the points that have a result, each as a dictionary of its values.
        results: their results, in the same order.
        failed: the other points, each with the message of its error.
        info: the job, and the warnings about its lines.

    Examples:
        >>> sweep = tl.sweep(lambda x: {"y": x**2}, {"x": [2, 3]}, workers=1)
        >>> [(point, result.expect["y"]) for point, result in sweep]
        [({'x': 2}, array([4.])), ({'x': 3}, array([9.]))]
    """

    names: list[str]
    points: list[Point]
    results: list[Result]
    failed: list[tuple[Point, str]] = field(default_factory=list)
    info: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.points)

    def __iter__(self) -> Iterator[tuple[Point, Result]]:
        return zip(self.points, self.results, strict=True)

    def values(self, name: str) -> list[Any]:
        """The values of one swept name.

        Args:
            name: one of ``names``.

        Returns:
            Each value once: those of the finished points in their order, then any of failed ones.

        Raises:
            InputError: that name was not swept.

        Examples:
            >>> tl.sweep(lambda x, y: x * y, {"x": [1, 2], "y": [3, 4]}, workers=1).values("y")
            [3, 4]
        """
        one_of(name, "swept name", self.names)
        points = [*self.points, *(point for point, _ in self.failed)]
        return list({repr(point[name]): point[name] for point in points}.values())

    def _narrowed(
        self, names: list[str], done: list[tuple[Point, Result]], failed: list[tuple[Point, str]]
    ) -> Any:
        if len(done) == 1 and not failed:
            return done[0][1]
        if len(failed) == 1 and not done:
            raise InputError(f"the point {described(failed[0][0])} has failed: {failed[0][1]}")
        points, results = [point for point, _ in done], [result for _, result in done]
        return Sweep(names=names, points=points, results=results, failed=failed, info=self.info)

    def select(self, /, **values: Any) -> Any:
        """The points with some given values.

        Args:
            **values: by swept name. A dotted name can be given by its last part, such as
                ``max_bond``.

        Returns:
            A ``Result`` once one point is left, or else a ``Sweep``.

        Raises:
            InputError: no point has these values, or the only one has failed.

        Examples:
            >>> sweep = tl.sweep(lambda x, y: {"z": x * y}, {"x": [1, 2], "y": [3, 4]}, workers=1)
            >>> len(sweep.select(x=2)), sweep.select(x=2, y=3).expect["z"]
            (2, array([6.]))
        """
        wanted = {}
        for name, value in values.items():
            name = self._full_name(name)
            wanted[name] = _nearest(value, known := self.values(name))
            if wanted[name] not in known:
                raise InputError(f"no point has {name} = {value!r}; its values are {known!r:.200}.")

        def matches(point: Point) -> bool:
            return all(point[name] == value for name, value in wanted.items())

        done = [pair for pair in self if matches(pair[0])]
        failed = [pair for pair in self.failed if matches(pair[0])]
        if not done and not failed:
            raise InputError(f"no point has {described(wanted)}.")
        return self._narrowed(self.names, done, failed)

    def _full_name(self, name: str) -> str:
        endings = [full for full in self.names if full.endswith(f".{name}")]
        is_short = name not in self.names and len(endings) == 1
        return endings[0] if is_short else one_of(name, "swept name", self.names)

    def average(self, name: str) -> Any:
        """The means over one name, with their ``stderr``.

        Failed points are left out, with a warning; ``info["averaged"]`` of a mean counts the
        others.

        Args:
            name: a swept name, such as ``"realization"``.

        Returns:
            A ``Result`` once one point is left, or else a ``Sweep``.

        Raises:
            InputError: that name was not swept, or its points differ in their times or shapes.

        Examples:
            >>> mean = tl.sweep(lambda x: {"y": x}, {"x": [1, 3]}, workers=1).average("x")
            >>> mean.expect["y"], mean.stderr["y"]
            (array([2.]), array([1.]))
        """
        return self._narrowed(*self._averaged(name))

    def _averaged(
        self, name: str
    ) -> tuple[list[str], list[tuple[Point, Result]], list[tuple[Point, str]]]:
        name = self._full_name(name)
        names = [other for other in self.names if other != name]
        groups: dict[str, tuple[Point, list[Result]]] = {}
        for point, result in self:
            rest = {other: point[other] for other in names}
            groups.setdefault(key_of(rest), (rest, []))[1].append(result)
        failed = {}
        for point, message in self.failed:
            if (key := key_of(rest := {other: point[other] for other in names})) not in groups:
                failed[key] = (rest, message)
        if self.failed:
            message = f"the average leaves out {len(self.failed)} failed point(s)."
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        done = [(rest, averaged(results, name)) for rest, results in groups.values()]
        return names, done, list(failed.values())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an HDF5 file for ``load``.

        Args:
            path: where. A file that is there is replaced whole or not at all.

        Raises:
            InputError: the path cannot be written, or ``info`` holds something that JSON cannot.
            OSError: writing fails, as on a full disk.

        Examples:
            >>> tl.sweep(lambda x: x**2, {"x": [2, 3]}, workers=1).save("squares.h5")
            >>> tl.load("squares.h5").points
            [{'x': 2}, {'x': 3}]
        """
        entries = [Entry(point, _key(point, result), result) for point, result in self]
        entries += [Entry(point, key_of(point), error=message) for point, message in self.failed]
        write_sweep(path, self.names, self.info, entries)

    def plot(
        self,
        names: str | Sequence[str] | None = None,
        *,
        against: str | None = None,
        time: float | None = None,
    ) -> Figure:
        """Draw all observables, or the named ones, with a line for each value of the other names.

        Args:
            names: the observables to draw.
            against: a swept name, by default the first with several values; or ``"time"``.
                Unless it is ``"realization"``, that name is averaged over.
            time: the output time whose values are drawn; by default the last.

        Returns:
            A Matplotlib figure, to change, show or save.

        Raises:
            InputError: there is no such observable, swept name or time.

        Examples:
            >>> sweep = tl.sweep(lambda x: {"y": x**2}, {"x": [1, 2, 3]}, workers=1)
            >>> sweep.plot().axes[0].get_xlabel()
            'x'
        """
        from .plotting import plot

        shown, pairs = self.names, list(self)
        is_random = "realization" in shown and len(self.values("realization")) > 1
        if is_random and against != "realization":
            shown, pairs, _ = self._averaged("realization")
        if against not in (None, "time"):
            against = self._full_name(str(against))
        return plot(shown, pairs, names, against, time)

    def _summary(self) -> Summary:
        return summary(self)

    def __repr__(self) -> str:
        axes = " by ".join(f"{len(self.values(name))} {name}" for name in self.names)
        failed = f", {len(self.failed)} failed" if self.failed else ""
        observables = list(self.results[0].expect) if self.results else []
        return f"Sweep({len(self)} points of {axes}{failed}, observables {observables})"


def _key(point: Point, result: Result) -> str:
    return str(result.info.get("point_key") or key_of(point))
