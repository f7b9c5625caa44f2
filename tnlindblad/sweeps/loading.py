"""A file as a result or as a sweep, whichever it holds."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import Any

from ..results.atomic import checked_path
from ..results.loading import read
from ..results.result import Result
from .grid import described
from .storage import is_sweep, read_sweep
from .sweep import Sweep


def read_as_sweep(path: Path, with_states: bool = True) -> Sweep:
    names, info, entries = read_sweep(path, with_states=with_states)
    done = [(entry, entry.result) for entry in entries if isinstance(entry.result, Result)]
    for entry, result in done:
        result.info["point_key"] = entry.key
    return Sweep(
        names=names,
        points=[entry.point for entry, _ in done],
        results=[result for _, result in done],
        failed=[(entry.point, entry.error) for entry in entries if entry.result is None],
        info=info,
    )


def loaded(path: Any, with_states: bool) -> Result | Sweep:
    """A sweep's states can be far larger than all else."""
    checked, message = checked_path(path, "the result file"), ""
    found = read_as_sweep(checked, with_states) if is_sweep(checked) else read(checked)
    if isinstance(found, Sweep) and found.failed:
        point, error = found.failed[0]
        count = len(found.failed)
        message = (
            f"{count} point(s) of {path} have failed, the first at {described(point)}: {error}"
        )
    elif not found.info.get("complete", True):
        message = f"{path} holds an unfinished run; the result is of the part that was done."
    if message:
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return found


def load(path: str | os.PathLike[str]) -> Any:
    """Read a file written by ``save``, by the command line, or as a store or checkpoint.

    Args:
        path: the HDF5 file.

    Returns:
        A ``Result``, or for the file of a sweep a ``Sweep``. An unfinished run or a failed point
        draws a ``RuntimeWarning``.

    Raises:
        FileNotFoundError: there is no such file.
        InputError: it is not a result, is damaged, or comes from a newer version of the format.

    Examples:
        >>> atom = tl.models.two_level()
        >>> _ = tl.evolve(atom, tl.product_state(atom.chain, [1]), [0, 1], checkpoint="run.h5")
        >>> tl.load("run.h5")
        Result(evolve, dense, 2 times from 0 to 1, observables [])
    """
    return loaded(path, with_states=True)
