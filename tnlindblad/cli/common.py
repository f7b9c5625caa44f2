"""What several commands share: arguments, and messages."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from ..errors import InputError


def say(message: object) -> None:
    print(message, file=sys.stderr, flush=True)


def require_distinct(output: Path, given: Path) -> None:
    if output.exists() and output.samefile(given):
        raise InputError(f"the output {output} is the input; choose another.")


def count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, got {text!r}")
    return int(text)


def add_output(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="the HDF5 result")
    add("--force", action="store_true", help="replace the output even if another job made it")


def add_job(command: argparse.ArgumentParser) -> None:
    command.add_argument("job", type=Path, help="the TOML job file")
    add_output(command)
    command.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change a parameter or key: gamma=0.5, n=2000, run.truncation.max_bond=64",
    )
