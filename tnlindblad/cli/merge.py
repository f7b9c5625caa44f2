"""The parts stay as they are."""

from __future__ import annotations

import argparse
import glob
from pathlib import Path

from ..batch.running import merge_files
from ..batch.sweeps.merging import merge_sweeps
from ..errors import InputError
from ..sweeps.storage import is_sweep
from .common import add_output, report_sweep, say

PURPOSE = "join shards, or runs with different seeds"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("parts", type=Path, nargs="+", metavar="PART", help="their result files")
    add_output(parser)
    parser.add_argument("--allow-missing", action="store_true", help="join the shards there are")


def _expanded(part: Path) -> list[Path]:
    """The shells of Windows leave wildcards to the program."""
    if part.exists() or not any(character in str(part) for character in "*?["):
        return [part]
    # The name of a folder may well hold such a character.
    is_plain = part.parent.is_dir()
    pattern = str(Path(glob.escape(str(part.parent)), part.name) if is_plain else part)
    if not (found := sorted(glob.glob(pattern))):
        raise InputError(f"no file matches {part}.")
    return [Path(name) for name in found]


def execute(arguments: argparse.Namespace) -> None:
    parts, output = [path for part in arguments.parts for path in _expanded(part)], arguments.output
    options = {"force": arguments.force, "allow_missing": arguments.allow_missing}
    if is_sweep(parts[0]):
        report_sweep(output, merge_sweeps(parts, output, **options))
    else:
        say(f"Wrote {output}: {merge_files(parts, output, **options)!r}")
