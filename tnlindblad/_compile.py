"""The one way in which kernels are compiled. Importing this module imports numba."""

from __future__ import annotations

import pickle
import types
from collections.abc import Callable
from typing import Any

import numba


def kernel(signature: str, variant: str = "") -> Callable[[Callable[..., Any]], Any]:
    """Compile for one signature, release the GIL, and cache on disk where that is possible.

    Numba numbers the cache files of a function in the order in which signatures arrive, so workers
    that start together could mix them up. Each ``variant`` therefore gets files of its own.
    """

    def compiled(function: Callable[..., Any]) -> Any:
        if variant:
            function = types.FunctionType(function.__code__, function.__globals__)
            function.__qualname__ += f"_{variant}"
        try:
            return numba.njit(signature, nogil=True, cache=True, no_cfunc_wrapper=True)(function)
        except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):
            # No folder for the cache can be written, or its files are damaged.
            return numba.njit(signature, nogil=True, no_cfunc_wrapper=True)(function)

    return compiled
