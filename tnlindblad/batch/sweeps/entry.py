"""Sweeps from Python."""

from __future__ import annotations

import os
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from ..._checks import flag, whole_number
from ...errors import InputError
from ...parallel.clusters import checked_executor
from ...results.atomic import checked_path, writable_path
from ...sweeps.functions import sweep_function
from ...sweeps.loading import read_as_sweep
from ...sweeps.sweep import Sweep
from ..source import JobText
from .running import run_sweep
from .section import SweepJob, read_study


def _warn(doubts: Sequence[str]) -> None:
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=4)


def sweep(
    run: Callable[..., Any] | str | os.PathLike[str],
    values: Mapping[str, Any] | None = None,
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    store: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Sweep:
    """Run a function or a job file at every combination of some values.

    A point that raises an exception gives a warning, and is listed in ``Sweep.failed``.

    Args:
        run: a function that takes the swept names as keywords, and returns a ``Result``, a
            ``State``, numbers or a dictionary of numbers. Or the path of a job file.
        values: by name, a list of numbers, texts or lists. For a job file they add to its
            ``[sweep]``, and any name that ``--set`` takes will do.
        workers: the number of processes; ``None`` uses every core that this process may. With
            ``executor``: how many it has.
        executor: a ``concurrent.futures.Executor`` or a Dask client to run on instead.
        store: the file to write. A rerun computes only the points that it lacks.
        progress: show a bar; ``None`` shows one on a terminal or in a notebook.

    Returns:
        The result at each point.

    Raises:
        InputError: the values or the job are invalid, or the store is of another sweep.

    Examples:
        >>> def gap(gamma):
        ...     return {"gap": tl.gap(tl.models.two_level(omega=0, gamma=gamma))}
        >>> tl.sweep(gap, {"gamma": [1, 2, 4]}, workers=1).select(gamma=4).expect["gap"]
        array([2.])
    """
    if values is not None and not (
        isinstance(values, Mapping) and all(isinstance(name, str) for name in values)
    ):
        raise InputError(
            f'values must be a dictionary such as {{"gamma": [1, 2]}}; got {values!r:.80}.'
        )
    options: dict[str, Any] = {
        "workers": None if workers is None else whole_number(workers, "workers"),
        "executor": None if executor is None else checked_executor(executor),
        "progress": None if progress is None else flag(progress, "progress"),
    }
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "sweep.h5") if store is None else writable_path(store, "store")
        if callable(run):
            sweep_function(run, values or {}, output, **options)
        else:
            study = read_study(
                JobText.read(checked_path(run, "run, if not a function,")), (), values
            )
            if not isinstance(study, SweepJob):
                raise InputError(f"{run} has no [sweep], so values must give one.")
            run_sweep(study, output, _warn, **options)
        return read_as_sweep(output)
