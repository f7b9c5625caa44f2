"""Results from their files."""

from __future__ import annotations

import os
import warnings
from pathlib import Path

from .atomic import checked_path
from .result import Result
from .storage import DamagedFileError, read_extras, read_fields


def read(path: Path) -> Result:
    """``load`` without its warning."""
    return Result(**read_fields(path))


def read_if_intact(path: Path) -> Result | None:
    """The result from which a run may go on. A damaged file is moved aside, with a warning."""
    try:
        result = read(path)
        read_extras(path)
    except FileNotFoundError:
        return None
    except DamagedFileError:
        aside = path.replace(path.with_name(f"{path.name}.damaged"))
        message = f"{path} is cut short or damaged; it is now {aside}, and its work is done again."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
        return None
    return result


def load(path: str | os.PathLike[str]) -> Result:
    """Read a file written by ``Result.save``, by the command line, or as a store or checkpoint."""
    result = read(checked_path(path, "the result file"))
    if not result.info.get("complete", True):
        message = f"{path} holds an unfinished run; the result is of the part that was done."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return result
