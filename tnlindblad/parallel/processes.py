"""Trajectories on the cores of this machine.

The calling process is itself one of the workers, so it computes while the others start, and a
job that is over quickly never starts them. A second thread feeds the others.
"""

from __future__ import annotations

import atexit
import math
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager, suppress
from typing import Any

from .._resources import usable_cores
from ..errors import InputError
from .dispatch import Dispatcher, pickled
from .sampling import Sampler
from .work_queue import WorkQueue

# With workers=None, processes start once a run has lasted the first and will last the second.
_PATIENCE = 0.5
_WORTH_SHARING = 2.0
# Workers outlive a run by this many seconds, so that a scan of parameters starts them once.
_IDLE_SECONDS = 20
_RESTARTS = 2
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_SAFE_PATH = "PYTHONSAFEPATH"
_idle_pools: dict[tuple[Any, ...], Any] = {}
# Left to the teardown of modules, a pool would print an error from a half-gone loky.
atexit.register(_idle_pools.clear)


def _start_worker(driver: int) -> None:
    """Leave Ctrl-C to the driver, and do not outlive it even if it is killed."""

    def watch() -> None:
        import psutil

        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(driver)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _pool_key(size: int) -> tuple[Any, ...]:
    """Workers import a user's modules from where the driver did when they were started."""
    return (os.getpid(), size, os.path.realpath("."), *sys.path)


@contextmanager
def safe_path() -> Iterator[None]:
    """As for workers, so for the other helper processes that loky starts inside the block."""
    if _SAFE_PATH in os.environ:
        yield
        return
    os.environ[_SAFE_PATH] = "1"
    try:
        yield
    finally:
        del os.environ[_SAFE_PATH]


def new_pool(size: int, idle_seconds: float | None = _IDLE_SECONDS) -> Any:
    # Unlike multiprocessing, loky neither forks nor runs the user's script again.
    from loky import ProcessPoolExecutor

    # Python would look in the working folder first, where a signal.py would hide its own. A worker
    # gets the driver's path once it has started.
    return ProcessPoolExecutor(
        size,
        timeout=idle_seconds,
        initializer=_start_worker,
        initargs=(os.getpid(),),
        env=_ONE_THREAD | {_SAFE_PATH: "1"},
    )


def _pool(size: int) -> Any:
    return _idle_pools.pop(_pool_key(size), None) or new_pool(size)


class _Helpers(threading.Thread):
    """The other processes, and the thread that feeds them."""

    def __init__(self, sampler: bytes, queue: WorkQueue, size: int, at_once: bool) -> None:
        super().__init__(name="tnlindblad-feeder", daemon=True)
        self.complaint = ""
        self._deaths = 0
        self._sampler, self._queue, self._size, self._at_once = sampler, queue, size, at_once
        self._over: Future[Any] = Future()
        self.fed = threading.Event()

    def run(self) -> None:
        try:
            if self._at_once or self._becomes_worthwhile():
                while self._deaths <= _RESTARTS and not self._over.done():
                    self._feed_one_pool()
        except BaseException as error:
            # Processes that nobody asked for must not fail a run by being unable to start.
            if self._at_once or self.fed.is_set():
                self._queue.fail(error)
            else:
                self.complaint = f"other processes could not be used ({error!r}); ran on one core."
        finally:
            self.fed.set()

    def _becomes_worthwhile(self) -> bool:
        started = time.monotonic()
        while not wait([self._over], _PATIENCE).done:
            left = self._queue.seconds_waiting
            # Until the first batch has ended, all that is known is how long that is taking.
            if (time.monotonic() - started if math.isinf(left) else left) > _WORTH_SHARING:
                return True
        return False

    def _feed_one_pool(self) -> None:
        pool = _pool(self._size)
        dispatcher = Dispatcher(pool, self._sampler, self._queue)
        reusable = False
        try:
            if not self._at_once:
                # Work held by a process that is still starting could outlast all the rest.
                started = [dispatcher.introduce(), self._over]
                if started[0] not in wait(started, return_when=FIRST_COMPLETED).done:
                    return
                started[0].result()
            self._queue.workers = self._size + 1
            dispatcher.wake_on(self._over)
            while not self._over.done():
                dispatcher.top_up(self._size)
                self.fed.set()
                dispatcher.collect()
            reusable = self._queue.is_finished
        except BrokenExecutor:
            self._deaths += 1
            self.complaint = (
                "a worker process died, perhaps for lack of memory; its work was done again."
            )
        finally:
            dispatcher.withdraw(cancel=False)
            if reusable:
                _idle_pools.clear()
                _idle_pools[_pool_key(self._size)] = pool
            else:
                pool.shutdown(kill_workers=True)

    def dismiss(self) -> None:
        self._over.set_result(None)
        # An interrupt can come before the start.
        if self.is_alive():
            self.join()


def allowed_workers(workers: int | None) -> int:
    # A daemon, such as a worker of multiprocessing.Pool, may not start processes.
    cores = 1 if multiprocessing.current_process().daemon else usable_cores()
    if workers is not None and workers > cores:
        message = f"workers={workers}, but this process may use only {cores}; using {cores}."
        warnings.warn(message, RuntimeWarning, stacklevel=4)
    return min(workers or cores, cores)


def run_on_processes(sampler: Sampler, queue: WorkQueue, workers: int | None) -> None:
    size = min(allowed_workers(workers), len(sampler.numbers)) - 1
    helpers = None
    if size:
        try:
            helpers = _Helpers(pickled(sampler), queue, size, at_once=workers is not None)
        except InputError as error:
            if workers is not None:
                raise
            warnings.warn(f"running on one core, since {error}", RuntimeWarning, stacklevel=3)
    try:
        if helpers is not None:
            queue.possible_workers = size + 1
            queue.workers = 1 if workers is None else size + 1
        # Taken first, or a quick helper could leave this process out of a short run.
        batch = queue.take_or_wait()
        if helpers is not None:
            helpers.start()
            if workers is not None:
                helpers.fed.wait()
        while batch is not None:
            queue.finish(batch, sampler(batch))
            batch = queue.take_or_wait()
    finally:
        if helpers is not None:
            helpers.dismiss()
    if helpers is not None and helpers.complaint:
        warnings.warn(helpers.complaint, RuntimeWarning, stacklevel=3)
