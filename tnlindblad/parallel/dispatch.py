"""Executors, on the optional Dask and MPI or of any other kind, and keeping their workers busy."""

from __future__ import annotations

import importlib
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .._resources import usable_cores
from ..errors import InputError
from .sampling import Outcome, Sampler, run_batch
from .work_queue import WorkQueue

# A smaller sampler goes with every batch; a larger one only to workers that lack it.
_LARGEST_RESENT = 2**16
_RECOUNT_SECONDS = 2.0


def _extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    # mpi4py raises RuntimeError if it finds no MPI library.
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"--{extra} needs {module}, which does not load ({str(error).splitlines()[0]}); "
            f"install tnlindblad[{extra}]."
        ) from None


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """``address`` is that of a running scheduler, or its scheduler file."""
    where = {"scheduler_file" if Path(address).is_file() else "address": address}
    distributed = _extra("distributed", "dask")
    try:
        client = distributed.Client(**where, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}.") from None
    with client:
        yield client.get_executor(pure=False)


@contextmanager
def mpi_executor() -> Iterator[Executor | None]:
    """An executor on rank 0. The other ranks work for it, and get ``None`` when it is done."""
    world = _extra("mpi4py.MPI", "mpi").COMM_WORLD
    with _extra("mpi4py.futures", "mpi").MPICommExecutor(world, root=0) as executor:
        yield executor


def checked_executor(executor: Any) -> Executor:
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not isinstance(executor, Executor):
        raise InputError(
            f"executor must be a concurrent.futures.Executor or Dask client, got {executor!r:.80}."
        )
    return executor


def _worker_count(executor: Any) -> int:
    """The interface has no way to ask, so this knows Dask, mpi4py and the standard library."""
    if hasattr(client := getattr(executor, "_client", None), "nthreads"):
        return max(1, sum(client.nthreads().values()))  # type: ignore[union-attr]
    known = getattr(executor, "num_workers", None) or getattr(executor, "_max_workers", None)
    return known if isinstance(known, int) else usable_cores()


def pickled(sampler: Sampler) -> bytes:
    """By cloudpickle, so that lambdas and functions of a script or notebook travel too."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(sampler))
    except Exception as error:
        raise InputError(
            f"the model cannot be sent to workers ({error}); a function of time must not refer "
            "to open files, locks and the like. Or use workers=1."
        ) from error


class Dispatcher:
    """The batches of one run that are with one executor."""

    def __init__(self, executor: Executor, sampler: bytes, queue: WorkQueue) -> None:
        self._executor = executor
        self._sampler = sampler
        self._queue = queue
        self._token = uuid.uuid4().hex
        self._running: dict[Future[Outcome | None], range] = {}
        self._copies_sent = 0

    def introduce(self) -> Future[Outcome | None]:
        """Have a worker start up and load the sampler, without any work."""
        return self._executor.submit(run_batch, self._token, self._sampler, None)

    def _submit(self, batch: range, with_sampler: bool) -> None:
        sampler = self._sampler if with_sampler else None
        try:
            self._running[self._executor.submit(run_batch, self._token, sampler, batch)] = batch
        except BaseException:
            self._queue.give_back(batch)
            raise
        self._copies_sent += with_sampler

    def top_up(self, workers: int) -> None:
        """One batch for each worker, and one more each so that none waits for the driver."""
        while len(self._running) < workers * (2 if self._queue.is_plentiful else 1):
            if (batch := self._queue.take()) is None:
                return
            self._submit(
                batch, len(self._sampler) <= _LARGEST_RESENT or self._copies_sent < workers
            )

    def collect(self, *or_until: Future[Any]) -> None:
        """Wait for a batch to end, and hand in all that have."""
        ended, _ = wait([*self._running, *or_until], _RECOUNT_SECONDS, FIRST_COMPLETED)
        ours = [future for future in self._running if future in ended]
        # Failures come last, so that the finished work beside them is kept.
        for future in sorted(ours, key=lambda f: f.cancelled() or f.exception() is not None):
            outcome = future.result()
            batch = self._running.pop(future)
            if outcome is None:
                self._submit(batch, with_sampler=True)
            else:
                self._queue.finish(batch, outcome)

    def withdraw(self, cancel: bool) -> None:
        """Give up the batches that are still out."""
        while self._running:
            future, batch = self._running.popitem()
            if cancel:
                future.cancel()
            self._queue.give_back(batch)


def run_on_executor(
    sampler: Sampler, queue: WorkQueue, executor: Executor, workers: int | None
) -> None:
    dispatcher = Dispatcher(executor, pickled(sampler), queue)
    next_count = 0.0
    try:
        while not queue.is_finished:
            # A cluster can grow and shrink during a run.
            if time.monotonic() >= next_count:
                queue.workers = workers or _worker_count(executor)
                next_count = time.monotonic() + _RECOUNT_SECONDS
            dispatcher.top_up(queue.workers)
            dispatcher.collect()
    finally:
        dispatcher.withdraw(cancel=True)
