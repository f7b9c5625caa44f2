"""Independent tasks, such as the points of a sweep. One that kills its worker costs no other."""

from __future__ import annotations

import os
import pickle
import signal
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NoReturn

from .._resources import one_core
from .._version import __version__
from ..errors import InputError
from .clusters import RECOUNT_SECONDS, Roster, has_killed_workers
from .dispatch import pickled
from .in_flight import InFlight
from .processes import new_pool

Task = Callable[[], Any]
Tasks = Iterable[tuple[int, Task]]
"""Each with a number, under which its value comes back."""

_TRIES = 2
_SECONDS_TO_SAVE = 10.0


@dataclass(frozen=True)
class Lost:
    """Stands for the value of a task whose workers died."""

    reason: str


class _Terminated(BaseException):
    """SIGTERM in a worker, as an exception, so that its task saves its work on the way out."""


def sendable(task: Task) -> bytes:
    return pickled(task, "the function", "it")


def _run(version: str, task: bytes) -> Any:
    if version != __version__:
        raise InputError(
            f"a worker has version {__version__} of tnlindblad, and the driver has {version}; "
            "their numbers could differ. Install the same version on both."
        )
    with one_core():
        return pickle.loads(task)()


def _terminate(number: int, frame: object) -> NoReturn:
    signal.signal(number, signal.SIG_IGN)
    raise _Terminated


def _run_until_terminated(task: bytes) -> Any:
    signal.signal(signal.SIGTERM, _terminate)
    try:
        return _run(__version__, task)
    except (_Terminated, SystemError):
        # A kernel turns the signal's exception into a SystemError. The driver sees a death.
        os._exit(1)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _prepare_worker() -> None:
    """Even a hidden bar would make a semaphore, of which Python complains when the worker ends."""
    from tqdm import tqdm

    tqdm.set_lock(threading.RLock())


class _Worker:
    """A pool of one process, so that a death is known to be that of one task."""

    def __init__(self) -> None:
        self.pool = new_pool(1, idle_seconds=None)
        self.started: Future[None] = self.pool.submit(_prepare_worker)

    def terminate(self) -> None:
        # Asked for now, since loky replaces a process whose memory has grown.
        for process in list(getattr(self.pool, "_processes", {}).values()):
            with suppress(OSError):
                process.terminate()


class Processes:
    """Workers on this machine, which start at once and while the caller does other things."""

    def __init__(self, count: int) -> None:
        self._idle = [_Worker() for _ in range(count)]
        self._busy: dict[Future[Any], tuple[_Worker, int, bytes, int]] = {}

    def _start(self, number: int, task: bytes, tries: int) -> None:
        worker = self._idle.pop()
        try:
            future = worker.pool.submit(_run_until_terminated, task)
        except BrokenExecutor:
            worker = _Worker()
            future = worker.pool.submit(_run_until_terminated, task)
        self._busy[future] = (worker, number, task, tries)

    def run(self, tasks: Tasks) -> Iterator[tuple[int, Any]]:
        """The number and value of each task, as they end."""
        waiting, ended = iter(tasks), deque[tuple[int, Any]]()
        while True:
            while self._idle and (item := next(waiting, None)):
                self._start(item[0], sendable(item[1]), 1)
            # Only now, so that no worker waits for what the caller does with a value.
            while ended:
                yield ended.popleft()
            if not self._busy:
                return
            for future in wait(self._busy, RECOUNT_SECONDS, FIRST_COMPLETED).done:
                worker, number, task, tries = self._busy.pop(future)
                if not isinstance(future.exception(), BrokenExecutor):
                    self._idle.append(worker)
                    ended.append((number, future.result()))
                    continue
                worker.pool.shutdown(kill_workers=True)
                self._idle.append(_Worker())
                if tries < _TRIES:
                    message = "a worker process died, perhaps for lack of memory; trying again."
                    warnings.warn(message, RuntimeWarning, stacklevel=2)
                    self._start(number, task, tries + 1)
                else:
                    reason = f"its process died {tries} times, perhaps for lack of memory."
                    ended.append((number, Lost(reason)))

    def close(self) -> None:
        busy = [worker for worker, *_ in self._busy.values()]
        for worker in busy:
            worker.terminate()
        saving = [future for future, (worker, *_) in self._busy.items() if worker.started.done()]
        wait(saving, _SECONDS_TO_SAVE)
        for worker in (*busy, *self._idle):
            worker.pool.shutdown(kill_workers=True)


def run_on(executor: Executor, roster: Roster, tasks: Tasks) -> Iterator[tuple[int, Any]]:
    """As ``Processes.run``.

    Dask blames a death on all the tasks that the worker had been given. So those come again at the
    end, each alone.
    """
    suspects: list[tuple[int, Task]] = []
    yield from _run_together(executor, roster, tasks, suspects)
    for suspect in suspects:
        guilty: list[tuple[int, Task]] = []
        yield from _run_together(executor, roster, [suspect], guilty)
        if guilty:
            yield suspect[0], Lost("one Dask worker after another died while running it.")


def _run_together(
    executor: Executor, roster: Roster, tasks: Tasks, blamed: list[tuple[int, Task]]
) -> Iterator[tuple[int, Any]]:
    """Each worker has a second task, so that none waits for the driver."""
    waiting = iter(tasks)
    running = InFlight[tuple[int, Task]]()
    try:
        while True:
            wanted = 2 * roster.count()
            while len(running.work) < wanted and (item := next(waiting, None)):
                running.add(executor.submit(_run, __version__, sendable(item[1])), item)
            if not running.work:
                return
            for future in running.ended():
                number, task = running.work.pop(future)
                if has_killed_workers(future.exception()):
                    blamed.append((number, task))
                else:
                    yield number, future.result()
    finally:
        for future in running.work:
            future.cancel()
