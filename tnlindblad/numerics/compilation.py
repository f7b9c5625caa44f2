"""The one way in which kernels are compiled. Importing this module imports numba."""

from __future__ import annotations

import functools
import hashlib
import platform
import sys
import threading
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core.errors import NumbaError
from numba.extending import register_jitable

from .._resources import is_watched

_PATIENCE = 4.0
# Sums may be reordered, which lets them be vectorised. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
part = register_jitable(**_OPTIONS)
"""For a function that kernels call; it is compiled with them."""
leaf = register_jitable(**_OPTIONS, _nrt=False)
"""For such a function that allocates nothing, and so needs no reference counts."""


@contextmanager
def explained() -> Iterator[None]:
    """Tell someone who is watching why nothing happens. Loading from the cache is over sooner."""
    message = "tnlindblad: compiling a kernel for its first use, which can take half a minute."
    notice = threading.Timer(_PATIENCE, lambda: print(message, file=sys.stderr, flush=True))
    notice.daemon = True
    if is_watched():
        notice.start()
    try:
        yield
    finally:
        notice.cancel()


def _digest(module: str) -> str:
    """Of the numbers and the code that a module takes from the package, directly or not."""
    digest, pending, seen = hashlib.sha256(), [module], {module}
    while pending:
        names = vars(sys.modules[pending.pop()])
        digest.update(Path(names["__file__"]).read_bytes())
        for value in list(names.values()):
            home = getattr(value, "__module__", None) or ""
            if isinstance(value, int | float):
                digest.update(repr(value).encode())
            elif home.startswith(f"{__name__.partition('.')[0]}.") and home not in seen:
                seen.add(home)
                pending.append(home)
    return digest.hexdigest()[:8]


@functools.cache
def _processor() -> str:
    """A digest of the instructions that numba may use here."""
    settings = [getattr(numba.config, key) for key in ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX")]
    host = [platform.machine(), llvmlite.binding.get_host_cpu_name()]
    # LLVM cannot list the features of every processor.
    with suppress(RuntimeError):
        host.append(llvmlite.binding.get_host_cpu_features().flatten())
    return hashlib.sha256(repr([host, settings]).encode()).hexdigest()[:8]


def _named(function: Callable[..., Any], variant: str) -> Callable[..., Any]:
    """A twin whose name, and so whose files, tell its variant, its source and the processor."""
    twin = types.FunctionType(function.__code__, function.__globals__)
    twin.__qualname__ += f"_{variant}_{_digest(function.__module__)}_{_processor()}"
    return twin


def cache_files(function: Callable[..., Any], variant: str) -> tuple[Path, str]:
    """The folder of a kernel's files, and their name. ``RuntimeError`` if none can be written."""
    twin = _named(function, variant)
    return Path(numba.njit(cache=True)(twin).stats.cache_path), twin.__qualname__.rpartition(".")[2]


def kernel(signature: str, variant: str = "") -> Callable[[Callable[..., Any]], Any]:
    """Compile for one signature, release the GIL, and cache on disk where that is possible.

    Numba numbers the cache files of a function in the order in which signatures arrive, so workers
    that start together could mix them up. Each ``variant`` therefore gets files of its own, and so
    does each kind of processor that shares the folder. So does each state of the source, since
    numba notices a change only in the kernel's own file.
    """
    jit = functools.partial(numba.njit, signature, nogil=True, no_cfunc_wrapper=True)

    def cached(function: Callable[..., Any]) -> Any:
        try:
            return jit(cache=True)(_named(function, variant))
        except NumbaError:
            raise
        except Exception:
            # Unpickling a damaged file can raise nearly anything, and numba leaves the file there.
            folder, name = cache_files(function, variant)
            for path in folder.glob(f"*.{name}-*.nb[ic]"):
                path.unlink(missing_ok=True)
            return jit(cache=True)(_named(function, variant))

    @explained()
    def compiled(function: Callable[..., Any]) -> Any:
        try:
            return cached(function)
        except NumbaError:
            raise
        except Exception:
            # The source lies in no file, no folder can be written, or the cache cannot be mended.
            return jit()(function)

    return compiled
