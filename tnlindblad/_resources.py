"""What this process has: cores and memory, which can be less than the machine's, and a screen."""

from __future__ import annotations

import functools
import math
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from .errors import InputError

_CGROUP_ROOT = Path("/sys/fs/cgroup")
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# Smaller requests are not worth the file reads of a check.
_ALWAYS_FITS = 2**25
_thread_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)
_has_one_core: ContextVar[bool] = ContextVar("has_one_core", default=False)


def _integers_in_environment(*names: str) -> list[int]:
    values = (os.environ.get(name, "").strip() for name in names)
    return [int(value) for value in values if value.isdecimal() and int(value) > 0]


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """This process's control groups (version 1 or 2) and their ancestors; each can set a limit."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(group.lstrip("/"))
                yield from (_CGROUP_ROOT / controllers / part for part in (own, *own.parents))


def _words(*paths: Path) -> list[str]:
    try:
        return [word for path in paths for word in path.read_text().split()]
    except OSError:
        return []


def usable_cores() -> int:
    """The cores allowed by CPU affinity, control groups and Slurm."""
    if _has_one_core.get():
        return 1
    has_affinity = hasattr(os, "sched_getaffinity")
    limits = [len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1]
    limits += _integers_in_environment("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")
    for folder in _cgroup_folders("cpu"):
        quota = _words(folder / "cpu.max") or _words(
            folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us"
        )
        if len(quota) == 2 and quota[0].isdecimal():
            limits.append(max(1, int(quota[0]) // int(quota[1])))
    return min(limits)


def launched_copies() -> int:
    """How many processes like this one srun or an mpiexec has started."""
    sizes = _integers_in_environment("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")
    # An mpiexec under Slurm starts its own helpers by srun, so its count comes first.
    return [*sizes, *_integers_in_environment("SLURM_STEP_NUM_TASKS"), 1][0]


def usable_threads() -> int:
    """The threads that one computation may start."""
    limit = _thread_limit.get()
    if limit is not None:
        return limit
    return min([usable_cores(), *_integers_in_environment(*_THREAD_VARIABLES)])


@functools.cache
def _blas_controller() -> Any:
    # SciPy brings a BLAS of its own, which the controller only sees once it is loaded.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def blas_threads(count: int) -> AbstractContextManager[object]:
    """Hold BLAS and LAPACK to ``count`` threads inside the block."""
    controller = _blas_controller()
    limiter: AbstractContextManager[object] = controller.limit(limits=count, user_api="blas")
    return limiter


@contextmanager
def thread_limit(count: int) -> Iterator[None]:
    """Hold BLAS, and our own kernels through ``usable_threads``, to ``count`` threads."""
    token = _thread_limit.set(count)
    try:
        with blas_threads(count):
            yield
    finally:
        _thread_limit.reset(token)


@contextmanager
def one_core() -> Iterator[None]:
    """For a worker among others: inside the block, nothing starts more threads or processes."""
    token = _has_one_core.set(True)
    try:
        with thread_limit(1):
            yield
    finally:
        _has_one_core.reset(token)


def _held_by_group(folder: Path) -> int:
    """A group's usage figure counts page cache, which the kernel would give back."""
    usage = _words(folder / "memory.current") or _words(folder / "memory.usage_in_bytes") or ["0"]
    words = _words(folder / "memory.stat")
    figures = dict(zip(words[::2], words[1::2], strict=False))
    # In version 1, only the totals count the groups below.
    cache = (figures.get(f"total_{k}", figures.get(k, 0)) for k in ("active_file", "inactive_file"))
    return int(usage[0]) - sum(map(int, cache))


def _slurm_megabytes() -> list[int]:
    cores = [*_integers_in_environment("SLURM_CPUS_ON_NODE", "SLURM_CPUS_PER_TASK"), 1][0]
    per_core = _integers_in_environment("SLURM_MEM_PER_CPU")
    return _integers_in_environment("SLURM_MEM_PER_NODE") + [mb * cores for mb in per_core]


def free_memory() -> int:
    """The bytes that this process can still allocate."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available]
    for folder in _cgroup_folders("memory"):
        limit = _words(folder / "memory.max") or _words(folder / "memory.limit_in_bytes")
        if limit and limit[0].isdecimal():
            limits.append(int(limit[0]) - max(used.rss, _held_by_group(folder)))
    limits += [megabytes * 2**20 - used.rss for megabytes in _slurm_megabytes()]
    if hasattr(psutil, "RLIMIT_AS"):
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            limits.append(address_space - used.vms)
    return max(0, int(min(limits)))


def is_watched() -> bool:
    """Whether messages go to a terminal or a notebook, rather than to a log."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def format_bytes(count: float) -> str:
    units = ("B", "kB", "MB", "GB", "TB", "PB", "EB")
    digits = math.log10(max(count, 1))
    power = int(digits // 3)
    if power >= len(units):
        return f"1e{round(digits)} B"
    value = count / 1000**power
    return f"{value:.{1 if value < 10 else 0}f} {units[power]}"


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse, before allocating, something that cannot fit."""
    if needed > _ALWAYS_FITS and needed > (free := free_memory()):
        raise InputError(
            f"{what} needs about {format_bytes(needed)} and {format_bytes(free)} are free; "
            f"{remedy}."
        )
