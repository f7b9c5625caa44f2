"""Executors on the optional Dask and MPI, and what can be wrong with their workers."""

from __future__ import annotations

import importlib
import json
import re
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .._resources import launched_copies, usable_cores
from .._version import __version__
from ..errors import InputError

RECOUNT_SECONDS = 2.0
_PATIENCE = 10.0
# A scheduler that is started by the same batch script is up long before this.
_LONGEST_WAIT_FOR_FILE = 600.0


def _extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    # mpi4py raises RuntimeError if it finds no MPI library.
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"--{extra} needs {module}, which does not load ({str(error).splitlines()[0]}); "
            f"install tnlindblad[{extra}]."
        ) from None


def _wait_for_scheduler_file(path: Path) -> None:
    """Dask would wait too, but in silence and without end."""
    deadline, has_said = time.monotonic() + _LONGEST_WAIT_FOR_FILE, False
    while True:
        with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
            if json.loads(path.read_bytes())["address"]:
                return
        if time.monotonic() >= deadline:
            raise InputError(
                f"no Dask scheduler has written the file {path} in {_LONGEST_WAIT_FOR_FILE:g} s. "
                "An address needs its port, as in tcp://host:8786."
            )
        if not has_said:
            has_said = True
            message = f"waiting for a Dask scheduler to write the file {path}."
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        time.sleep(0.1)


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """``address`` is that of a running scheduler, or its scheduler file."""
    distributed = _extra("distributed", "dask")
    is_file = Path(address).is_file() or not re.search(r"://|:\d+$", address)
    if is_file:
        _wait_for_scheduler_file(Path(address))
    where = {"scheduler_file" if is_file else "address": address}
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
    if world.Get_size() == 1 and (copies := launched_copies()) > 1:
        raise InputError(
            f"{copies} processes were launched, but MPI sees a world of one, so each would run the "
            "whole job into the same file. The launcher does not match the MPI library of mpi4py; "
            "use that library's mpiexec, or srun --mpi=pmix or --mpi=pmi2 (see srun --mpi=list)."
        )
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


def require_our_version(version: str | None, who: str) -> None:
    if version != __version__:
        raise InputError(
            f"{who} has {f'version {version}' if version else 'another version'} of tnlindblad, "
            f"and this process has {__version__}; their numbers could differ. Install the same "
            "version on both."
        )


def has_killed_workers(error: BaseException | None) -> bool:
    """Dask's word for a task that it has given up, since its workers kept dying."""
    return type(error).__name__ == "KilledWorker"


def _version_probe() -> Callable[[], str | ImportError]:
    """A local function is pickled by value, and so runs where the package is missing."""

    def probe() -> str | ImportError:
        try:
            return str(__import__("tnlindblad").__version__)
        except ImportError as error:
            return ImportError(str(error))

    return probe


def _require_package(answer: object, who: str) -> None:
    if isinstance(answer, ImportError):
        raise InputError(
            f"{who} cannot import tnlindblad ({answer}); start it from an environment that has "
            f"version {__version__}."
        )
    # Any other error is that of a worker which has just gone.
    if isinstance(answer, str):
        require_our_version(answer, who)


class Roster:
    """The workers of an executor. A cluster can grow and shrink during a run."""

    def __init__(self, executor: Any, told: int | None) -> None:
        self._executor, self._told = executor, told
        client = getattr(executor, "_client", None)
        self._client: Any = client if hasattr(client, "nthreads") else None
        self._vetted: set[str] = set()
        self._count, self._next_count = 1, 0.0
        self._empty_since: float | None = None
        self._has_said = False
        if self._client is not None:
            # The scheduler unpickles every task.
            _require_package(self._client.run_on_scheduler(_version_probe()), "the Dask scheduler")

    def count(self) -> int:
        """At least 1. The interface has no way to ask, so this knows Dask, mpi4py and Python's."""
        if time.monotonic() >= self._next_count:
            if self._client is not None:
                known = max(1, self._dask_threads())
            else:
                known = getattr(self._executor, "num_workers", None)  # type: ignore[assignment]
                known = known or getattr(self._executor, "_max_workers", 0)
            self._count = self._told or (
                known if isinstance(known, int) and known else usable_cores()
            )
            self._next_count = time.monotonic() + RECOUNT_SECONDS
        return self._count

    def _dask_threads(self) -> int:
        threads: dict[str, int] = self._client.nthreads()
        if new := sorted(threads.keys() - self._vetted):
            answers = self._client.run(_version_probe(), workers=new, on_error="return")
            for address, answer in answers.items():
                _require_package(answer, f"the Dask worker {address}")
            self._vetted.update(new)
        if threads:
            self._empty_since, self._has_said = None, False
        elif self._empty_since is None:
            self._empty_since = time.monotonic()
        elif time.monotonic() - self._empty_since >= _PATIENCE and not self._has_said:
            self._has_said = True
            message = (
                f"waiting for workers: the Dask scheduler at {self._client.scheduler.address} has "
                "none. The run goes on when one joins."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return sum(threads.values())
