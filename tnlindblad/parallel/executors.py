"""Executors on Dask and MPI, which are optional dependencies."""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError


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
