"""What several commands share: arguments, and messages."""

from __future__ import annotations

import argparse
import io
import sys
from collections.abc import Sequence
from pathlib import Path

from ..batch.sweeps.running import Outcome
from ..errors import ConvergenceError, InputError
from ..sweeps.grid import described

_FAILURES_SHOWN = 10


def say(message: object) -> None:
    print(message, file=sys.stderr, flush=True)


def print_anything(encoding: str | None = None) -> None:
    """A terminal gets what it can show."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")


def report_doubts(arguments: argparse.Namespace, doubts: Sequence[str]) -> None:
    for doubt in doubts:
        say(f"tnlindblad: {'error' if arguments.strict else 'warning'}: {doubt}")
    if doubts and arguments.strict:
        raise InputError("--strict refuses a job with doubtful lines.")


def report_sweep(output: Path, outcome: Outcome) -> None:
    """Failed points make the command fail, once all else has been written."""
    failed, total = outcome.failed, outcome.total
    if outcome.is_written:
        computed = f", {outcome.computed} of them computed now" if outcome.computed else ""
        say(f"Wrote {output}: a sweep of {total - len(failed)} points{computed}.")
    elif outcome.computed or failed:
        say(f"Computed {outcome.computed} of the {total} points of this shard.")
    else:
        say(f"{output} is already complete.")
    if failed:
        lines = [f"  {described(entry.point)}: {entry.error}" for entry in failed[:_FAILURES_SHOWN]]
        more = ["  ...; `tnlindblad show` lists them all."] * (len(failed) > _FAILURES_SHOWN)
        heading = (
            f"{len(failed)} of {total} points have failed; running the job again tries only those."
        )
        raise ConvergenceError("\n".join([heading, *lines, *more]))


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
    command.add_argument("--strict", action="store_true", help="refuse a job with doubtful lines")
    command.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change a parameter or key: gamma=0.5, n=2000, run.truncation.max_bond=64",
    )
