"""The parts stay as they are."""

from __future__ import annotations

import argparse
from pathlib import Path

from ..batch.running import merge_files
from .common import add_output, say

PURPOSE = "join shards, or runs with different seeds"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("parts", type=Path, nargs="+", metavar="PART", help="their result files")
    add_output(parser)
    parser.add_argument("--allow-missing", action="store_true", help="join the shards there are")


def execute(arguments: argparse.Namespace) -> None:
    options = {"force": arguments.force, "allow_missing": arguments.allow_missing}
    say(f"Wrote {arguments.output}: {merge_files(arguments.parts, arguments.output, **options)!r}")
