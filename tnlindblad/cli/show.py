"""A summary, unless an option asks for something else."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from ..errors import InputError
from ..results import tables
from ..results.result import Result
from ..sweeps import tables as sweep_tables
from ..sweeps.loading import loaded
from ..sweeps.summary import warnings_of
from ..sweeps.sweep import Sweep
from .common import print_anything, say

PURPOSE = "print a result"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, help="an HDF5 result")
    parser.add_argument("--average", metavar="NAME", help="of a sweep: the means over this name")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--csv", action="store_true", help="all values and errors, one row per point and time")
    add("--job", action="store_true", help="the job file that made it")


def _write_csv(result: Result | Sweep) -> None:
    if isinstance(result, Sweep):
        messages = warnings_of(result)
        sweep_tables.write_csv(result, sys.stdout)
    else:
        messages = result.info.get("warnings", ())
        tables.write_csv(result, sys.stdout)
    for message in messages:
        say(f"tnlindblad: warning: {message}")


def execute(arguments: argparse.Namespace) -> None:
    result = loaded(arguments.result, with_states=False)
    if arguments.average is not None and not arguments.job:
        if not isinstance(result, Sweep):
            raise InputError(f"--average is for sweeps, and {arguments.result} is one run.")
        result = result.average(arguments.average)
    # A file is UTF-8 in any locale.
    print_anything("utf-8" if arguments.csv or arguments.job else None)
    if arguments.csv:
        _write_csv(result)
    elif not arguments.job:
        print(result)
    elif "job" in result.info:
        job = result.info["job"]
        print(
            job["text"].rstrip("\n"), *(f"# --set {words}" for words in job["overrides"]), sep="\n"
        )
    else:
        raise InputError(f"{arguments.result} did not come from a job file.")
