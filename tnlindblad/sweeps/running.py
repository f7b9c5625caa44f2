"""Running the points of a sweep into their store, here or on workers."""

from __future__ import annotations

import functools
import re
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import AccuracyWarning, ConvergenceError, InputError
from ..parallel.clusters import Roster
from ..parallel.forecast import Forecast
from ..parallel.processes import allowed_workers
from ..parallel.tasks import Lost, Processes, Tasks, run_on
from ..runs.cold_start import waiting_for_kernels
from ..runs.reporting import progress_bar
from .grid import described
from .store import SweepStore

PointRun = Callable[[Path], Sequence[str]]
"""Writes one point's result to a path, going on from what is there. Returns its warnings."""
_FAILURES_SHOWN = 10


@dataclass(frozen=True)
class _Report:
    """What comes back from the run of a point."""

    error: str = ""
    warnings: tuple[tuple[type[Warning], str], ...] = ()
    contents: bytes | None = None
    """The result's file, from a worker that does not see the driver's folder."""


def _message(error: Exception) -> str:
    is_ours = isinstance(error, InputError | ConvergenceError)
    return str(error) if is_ours else f"{type(error).__name__}: {error}"


def _attempt(run: PointRun, path: Path, marker: Path, earlier: bytes | None) -> _Report:
    with ExitStack() as stack:
        is_shared = marker.exists()
        if not is_shared:
            path = Path(stack.enter_context(tempfile.TemporaryDirectory()), path.name)
            if earlier is not None:
                path.write_bytes(earlier)
        stack.enter_context(waiting_for_kernels())
        caught = stack.enter_context(_recorded_warnings())
        try:
            caught += [(AccuracyWarning, message) for message in run(path)]
        # These are no fault of the point: a signal inside a kernel, or a cluster that has gone.
        except (SystemError, BrokenExecutor, CancelledError):
            raise
        except Exception as error:
            return _Report(_message(error), tuple(caught))
        return _Report("", tuple(caught), None if is_shared else path.read_bytes())


@contextmanager
def _recorded_warnings() -> Iterator[list[tuple[type[Warning], str]]]:
    """Python's filters are shared by all threads, so only the main one may change them."""
    caught: list[tuple[type[Warning], str]] = []
    if threading.current_thread() is not threading.main_thread():
        yield caught
        return
    show = warnings.showwarning

    def record(message: Warning | str, kind: type[Warning], *place: Any) -> None:
        # Others, such as the forecast of a long run, cannot wait for its end.
        if issubclass(kind, UserWarning):
            caught.append((kind, str(message)))
        else:
            show(message, kind, *place)

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = record  # type: ignore[assignment]
        yield caught


def _here(tasks: Tasks) -> Iterator[tuple[int, Any]]:
    return ((position, task()) for position, task in tasks)


class PointRunner:
    """Where points run: on an executor, on local processes, or for one worker in this process."""

    def __init__(self, workers: int | None, executor: Executor | None) -> None:
        self._executor = executor
        self._roster = None if executor is None else Roster(executor, workers)
        self._allowed = allowed_workers(workers) if executor is None else 0
        self._processes: Processes | None = None

    @property
    def workers(self) -> int:
        return self._allowed if self._roster is None else self._roster.count()

    def start(self, points: int) -> None:
        """Processes that start early are ready by the time that the points have been checked."""
        if self._processes is None and (count := min(self._allowed, points)) > 1:
            self._processes = Processes(count)

    def isolate(self, points: int) -> None:
        """Keep the points out of this process even with one worker, since one might kill it."""
        self.start(points)
        if self._processes is None and self._executor is None and points:
            self._processes = Processes(1)

    def __enter__(self) -> PointRunner:
        return self

    def __exit__(self, *_: object) -> None:
        if self._processes is not None:
            self._processes.close()
            self._processes = None

    def _results(self, tasks: Tasks, count: int, here: bool) -> Iterator[tuple[int, Any]]:
        if here:
            self.__exit__()
        elif self._executor is not None and self._roster is not None:
            return run_on(self._executor, self._roster, tasks)
        else:
            self.start(count)
        return _here(tasks) if self._processes is None else self._processes.run(tasks)

    def run(
        self,
        store: SweepStore,
        todo: Sequence[int],
        run_of: Callable[[int], PointRun],
        *,
        progress: bool | None,
        here: bool = False,
    ) -> set[int]:
        """Returns the positions that have failed. ``here`` leaves the workers to the points."""
        if not todo:
            return set()
        marker = store.open_folder()

        def tasks() -> Tasks:
            for position in todo:
                store.prepare(position)
                path = store.path(position)
                earlier = path.read_bytes() if self._executor and path.exists() else None
                yield position, functools.partial(_attempt, run_of(position), path, marker, earlier)

        notices, forecast, failed = _Notices(), Forecast("points"), set()
        with ExitStack() as stack:
            stack.callback(store.close_folder)
            bar = stack.enter_context(progress_bar(progress, len(todo), "sweep", "point"))
            results = self._results(tasks(), len(todo), here)
            for done, (position, report) in enumerate(results, 1):
                report = _Report(report.reason) if isinstance(report, Lost) else report
                if report.contents is not None:
                    store.put(position, report.contents)
                if report.error:
                    store.fail(position, report.error)
                    failed.add(position)
                notices.add(described(store.points[position]), report, len(failed))
                bar.update()
                forecast.note(done, len(todo))
        notices.close()
        return failed


class _Notices:
    """The warnings of the points. Of those that differ only in their figures, one is passed on."""

    def __init__(self) -> None:
        self._counts: dict[str, int] = {}
        self._held: list[tuple[type[Warning], str, str, str]] = []

    def add(self, point: str, report: _Report, failures: int) -> None:
        if report.error and failures <= _FAILURES_SHOWN:
            message = f"the point {point} has failed, and the others go on: {report.error}"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        for kind, message in dict.fromkeys(report.warnings):
            pattern = re.sub(r"\d[\d.e+-]*", "", message)
            if pattern not in self._counts:
                self._held.append((kind, pattern, point, message))
            self._counts[pattern] = self._counts.get(pattern, 0) + 1

    def close(self) -> None:
        for kind, pattern, point, message in self._held:
            others = self._counts[pattern] - 1
            more = f" and {others} other point(s)" if others else ""
            warnings.warn(f"at {point}{more}: {message}", kind, stacklevel=2)
