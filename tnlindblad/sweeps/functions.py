"""A sweep of a Python function."""

from __future__ import annotations

import functools
import inspect
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..parallel.tasks import sendable
from ..results.result import Result
from ..resume.identity import _described
from ..states.base import State
from .grid import Point, checked_values, key_of, points_of
from .running import PointRunner
from .store import SweepStore, refuse_foreign

_REMEDY = "Choose another store, or delete the file to start afresh."


def _as_result(value: Any) -> Result:
    """Anything without times has the single time of a steady state."""
    if isinstance(value, Result):
        return value
    times = np.array([np.inf])
    if isinstance(value, State):
        return Result(times=times, expect={}, info=dict(value.info), final_state=value)
    named = value if isinstance(value, Mapping) else {"value": value}
    expect = {str(name): np.array([values]) for name, values in named.items()}
    if any(values.dtype.kind not in "biufc" for values in expect.values()):
        raise InputError(
            "the function must return a Result, a State, numbers, or a dictionary of numbers; got "
            f"{value!r:.80}."
        )
    return Result(times=times, expect={name: 1.0 * values for name, values in expect.items()})


def _run(function: Callable[..., Any], point: Point, path: Path) -> list[str]:
    result = _as_result(function(**point))
    result.save(path)
    return list(result.info.get("warnings", ()))


def _require_takes(function: Callable[..., Any], point: Point) -> None:
    try:
        inspect.signature(function).bind(**point)
    except TypeError as error:
        names = ", ".join(point)
        raise InputError(f"the function cannot be called with {names}: {error}.") from None
    except ValueError:
        # Some compiled functions do not tell their signature.
        pass


def sweep_function(
    function: Callable[..., Any],
    values: Mapping[str, Any],
    output: Path,
    *,
    workers: int | None,
    executor: Executor | None,
    progress: bool | None,
) -> None:
    """Bring ``output`` up to date with these values."""
    if not values:
        raise InputError('values needs a name to sweep, as in {"gamma": [0.1, 0.2]}.')
    points = points_of({name: checked_values(name, given) for name, given in values.items()})
    _require_takes(function, points[0])
    identity = key_of(_described(function))
    store = SweepStore(output, points, [key_of([identity, point]) for point in points])
    store.read_output()
    if reason := store.foreign(lambda *_: "the function has changed"):
        raise refuse_foreign(output, reason, _REMEDY)
    todo = [k for k in range(len(points)) if not (store.in_output(k) or store.in_folder(k))]
    if todo and (executor is not None or workers != 1):
        try:
            sendable(function)
        except InputError as error:
            if workers is not None or executor is not None:
                raise
            workers = 1
            warnings.warn(f"running in one process, since {error}", RuntimeWarning, stacklevel=3)
    with PointRunner(workers, executor) as runner:
        failed = runner.run(
            store, todo, lambda k: functools.partial(_run, function, points[k]), progress=progress
        )
    if todo or store.stored_keys != store.keys:
        done = {position: position not in failed for position in range(len(points))}
        store.gather(done, {"computed": len(todo), "warnings": []})
