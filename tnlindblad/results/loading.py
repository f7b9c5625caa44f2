"""Results from their files."""

from __future__ import annotations

import warnings
from pathlib import Path

from .result import Result
from .storage import DamagedFileError, read_extras, read_fields


def read(path: Path) -> Result:
    return Result(**read_fields(path))


def set_aside(path: Path) -> None:
    aside = path.replace(path.with_name(f"{path.name}.damaged"))
    message = f"{path} is cut short or damaged; it is now {aside}, and its work is done again."
    warnings.warn(message, RuntimeWarning, stacklevel=3)


def read_if_intact(path: Path) -> Result | None:
    """The result from which a run may go on. A damaged file is moved aside, with a warning."""
    try:
        result = read(path)
        read_extras(path)
    except FileNotFoundError:
        return None
    except DamagedFileError:
        set_aside(path)
        return None
    return result
