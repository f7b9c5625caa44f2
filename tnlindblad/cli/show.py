"""A summary, unless an option asks for something else."""

from __future__ import annotations

import argparse
import io
import sys
from pathlib import Path

from ..errors import InputError
from ..results.loading import load
from ..results.tables import summary, write_csv
from .common import say

PURPOSE = "print a result"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, help="an HDF5 result")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--csv", action="store_true", help="all values and errors, one row per time")
    add("--job", action="store_true", help="the job file that made it")


def execute(arguments: argparse.Namespace) -> None:
    result = load(arguments.result)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A file is UTF-8 in any locale; a terminal gets what it can show.
        encoding = "utf-8" if arguments.csv or arguments.job else None
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    if arguments.csv:
        for message in result.info.get("warnings", ()):
            say(f"tnlindblad: warning: {message}")
        write_csv(result, sys.stdout)
    elif not arguments.job:
        print(summary(result))
    elif "job" in result.info:
        job = result.info["job"]
        print(
            job["text"].rstrip("\n"), *(f"# --set {words}" for words in job["overrides"]), sep="\n"
        )
    else:
        raise InputError(f"{arguments.result} did not come from a job file.")
