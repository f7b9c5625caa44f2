"""Fill the cache of kernels from another process, which goes on if this one ends first."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...numerics.compilation import cache_files, explained
from . import decompositions, site

# A claim that is older was left by a compiler that has been killed.
_LONGEST_COMPILATION = 300.0
_POLL = 0.1
_PROGRAM = f"import sys, {__name__} as kernels; kernels.compile_all(*sys.argv[1:])"
_compilers: dict[Path, subprocess.Popen[bytes]] = {}
_ready: set[tuple[str, bool]] = set()


def compile_all(dtype: str, has_environments: str, claim: str) -> None:
    try:
        site.compiled(np.dtype(dtype), has_environments == "True")
    finally:
        Path(claim).unlink(missing_ok=True)
    for name in ("split", "qr"):
        decompositions.compiled(name, np.dtype(dtype))


def _start(claim: Path, dtype: str, has_environments: bool) -> None:
    """Unless another process has claimed the work."""
    if claim.exists() and time.time() - claim.stat().st_mtime > _LONGEST_COMPILATION:
        claim.unlink(missing_ok=True)
    try:
        claim.touch(exist_ok=False)
    except FileExistsError:
        return
    _compilers[claim] = subprocess.Popen(
        [sys.executable, "-c", _PROGRAM, dtype, str(has_environments), str(claim)],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        cwd=claim.parent,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def warming_up(dtype: str, has_environments: bool) -> Callable[[], None] | None:
    """Have the kernels compiled, and return what waits for that.

    ``None`` if they are in the cache already, or if there can be no cache.
    """
    if (dtype, has_environments) in _ready:
        return None
    try:
        folder, name = cache_files(site.advance, site.variant(np.dtype(dtype), has_environments))
        if any(folder.glob(f"*.{name}-*.nbc")):
            _ready.add((dtype, has_environments))
            return None
        _start(claim := folder / f"{name}.compiling", dtype, has_environments)
    except (OSError, RuntimeError):
        return None

    def wait() -> None:
        """Only for a compiler of our own: that of another process may be gone."""
        with explained():
            while claim in _compilers and _compilers[claim].poll() is None and claim.exists():
                time.sleep(_POLL)

    return wait
