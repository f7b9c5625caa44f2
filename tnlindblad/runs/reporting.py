"""Progress bars, and the record of how a result was made."""

from __future__ import annotations

import dataclasses
import functools
import platform
import sys
from collections.abc import Mapping
from typing import Any

from .._checks import flag
from .._resources import is_watched
from .._version import __version__
from ..engines.base import Problem
from .request import Request

_LIBRARIES = ("numpy", "scipy", "numba", "h5py")


def progress_bar(progress: bool | None, total: float | None, label: str, unit: str = "it") -> Any:
    """A tqdm bar; with ``progress=None`` it shows on a terminal or in a notebook only."""
    shown = is_watched() if progress is None else flag(progress, "progress")
    if "ipykernel" in sys.modules and "ipywidgets" in sys.modules:
        from tqdm.notebook import tqdm
    else:
        from tqdm import tqdm  # type: ignore[assignment, unused-ignore]
    # A bar that nobody asked for stays away from runs that are over in a moment.
    delay = 0.5 if progress is None else 0
    return tqdm(total=total, desc=label, unit=unit, disable=not shown, delay=delay)


@functools.cache
def versions() -> dict[str, str]:
    from importlib.metadata import version

    libraries = {name: version(name) for name in _LIBRARIES}
    return {"tnlindblad": __version__, "python": platform.python_version(), **libraries}


def run_info(
    solver: str, request: Request, chosen: Mapping[str, Any], solved: Problem | None = None
) -> dict[str, Any]:
    """The JSON values of ``Result.info`` that every solver has; ``chosen`` is from the engine.

    ``solved`` is the request's problem with any settings that were picked for it.
    """
    problem = solved or request.problem
    settings: dict[str, Any] = {"tol": problem.tol}
    if problem.method is not None:
        settings |= dataclasses.asdict(problem.method)
    if request.backend != "dense":
        settings |= dataclasses.asdict(problem.truncation)
        settings["array_library"] = problem.array_library
    if problem.site_order is not None:
        settings["site_order"] = list(problem.site_order)
    settings |= chosen
    return {
        "solver": solver,
        "backend": request.backend,
        "method": settings.pop("method"),
        "settings": settings,
        "seed": None,
        "n": None,
        "versions": dict(versions()),
    }
