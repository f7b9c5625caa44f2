"""The command ``tnlindblad``."""

from __future__ import annotations

import argparse
import io
import os
import re
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NoReturn

from ._version import __version__
from .batch.clusters import dask_executor, mpi_executor
from .batch.job import read_job
from .batch.running import merge_files, run_job
from .batch.slurm import submit
from .errors import ConvergenceError, InputError
from .results.atomic import replacing, writable_path
from .results.storage import load
from .results.tables import summary, write_csv

_EXAMPLES = """\
examples:
  tnlindblad run job.toml -o out.h5 --set gamma=0.5
  mpiexec -n 33 tnlindblad run job.toml -o out.h5 --mpi
  tnlindblad submit job.toml --shards 100 -o out.h5 -- --time=2:00:00
  tnlindblad show out.h5 --csv > out.csv

The same command continues an interrupted run. Exit status: 0 done, 1 failed, 2 bad input."""
_AGAIN = "the same command continues from the work that was saved"


class _Terminated(BaseException):
    """SIGTERM as an exception, so that a run saves its work on the way out as for Ctrl-C."""


def _say(message: object) -> None:
    print(message, file=sys.stderr, flush=True)


def _run(arguments: argparse.Namespace) -> None:
    with ExitStack() as stack:
        placement: dict[str, Any] = {}
        # Entered first, so that only rank 0 reads the job and any refusal releases the others.
        if arguments.mpi:
            placement = {"executor": stack.enter_context(mpi_executor()), "workers": None}
            if placement["executor"] is None:
                return
        job = read_job(arguments.job, arguments.set)
        for option in ("workers", "dask", "mpi", "shard"):
            if getattr(arguments, option) and job.solver != "trajectories":
                raise InputError(
                    f'--{option} is for trajectories, and this job has solver = "{job.solver}".'
                )
        if arguments.dask:
            executor = stack.enter_context(dask_executor(arguments.dask))
            placement = {"executor": executor, "workers": None}
        elif arguments.workers:
            placement = {"workers": arguments.workers}
        output = arguments.output
        _require_distinct(output, arguments.job)
        result = run_job(job, output, shard=arguments.shard, force=arguments.force, **placement)
    _say(f"{output} is already complete." if result is None else f"Wrote {output}: {result!r}")


def _require_distinct(output: Path, given: Path) -> None:
    if output.exists() and output.samefile(given):
        raise InputError(f"the output {output} is the input; choose another.")


def _submit(arguments: argparse.Namespace) -> None:
    job = read_job(arguments.job, arguments.set)
    _require_distinct(arguments.output, arguments.job)
    options = {"max_running": arguments.max_running, "force": arguments.force}
    print("\n".join(submit(job, arguments.output, arguments.shards, arguments.sbatch, **options)))


def _merge(arguments: argparse.Namespace) -> None:
    options = {"force": arguments.force, "allow_missing": arguments.allow_missing}
    _say(f"Wrote {arguments.output}: {merge_files(arguments.parts, arguments.output, **options)!r}")


def _show(arguments: argparse.Namespace) -> None:
    result = load(arguments.result)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A file is UTF-8 in any locale; a terminal gets what it can show.
        encoding = "utf-8" if arguments.csv or arguments.job else None
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    if arguments.csv:
        for message in result.info.get("warnings", ()):
            _say(f"tnlindblad: warning: {message}")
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


def _plot(arguments: argparse.Namespace) -> None:
    import matplotlib

    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    output = writable_path(arguments.output, "the picture")
    figure = load(arguments.result).plot(arguments.only)
    try:
        kind, kinds = output.suffix[1:].lower(), figure.canvas.get_supported_filetypes()
        if kind not in kinds:
            raise InputError(f"the name of the picture must end in one of {', '.join(kinds)}.")
        with replacing(output) as stream:
            figure.savefig(stream, format=kind, dpi=150)
    finally:
        plt.close(figure)
    _say(f"Wrote {output}")


def _count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, got {text!r}")
    return int(text)


def _shard(text: str) -> tuple[int, int]:
    if (match := re.fullmatch(r"(\d+)/(\d+)", text)) is None:
        raise argparse.ArgumentTypeError(f"expected INDEX/COUNT, such as 3/100, got {text!r}")
    return int(match[1]), int(match[2])


def _add_output(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="the HDF5 result")
    add("--force", action="store_true", help="replace the output even if another job made it")


def _add_job(command: argparse.ArgumentParser) -> None:
    command.add_argument("job", type=Path, help="the TOML job file")
    _add_output(command)
    command.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change a parameter or key: gamma=0.5, n=2000, run.truncation.max_bond=64",
    )


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tnlindblad",
        description="Solve Lindblad master equations of quantum chains from job files.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"tnlindblad {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, action: Callable[..., None], purpose: str, more: str = "") -> Any:
        description = f"{purpose[0].upper()}{purpose[1:]}. {more}"
        added = commands.add_parser(name, help=purpose, description=description)
        added.set_defaults(action=action)
        return added

    more = (
        "Run again, it continues; with a larger n, a tighter accuracy of trajectories or a later "
        "final time, it extends."
    )
    run = command("run", _run, "run a job here, on Dask or on MPI", more)
    _add_job(run)
    add = run.add_mutually_exclusive_group().add_argument
    add("--workers", type=_count, metavar="N", help="processes here (default: all usable cores)")
    add("--dask", metavar="ADDRESS", help="a Dask scheduler's address, or its scheduler file")
    add("--mpi", action="store_true", help="under mpiexec: rank 0 feeds the other ranks")
    run.add_argument("--shard", type=_shard, metavar="I/COUNT", help="one share, counted from 0")

    more = "Submitting again sends only what is missing. Options after -- go to sbatch."
    send = command("submit", _submit, "send a job to Slurm as an array and a merge", more)
    _add_job(send)
    add = send.add_argument
    add("--shards", type=_count, required=True, metavar="COUNT", help="the size of the array")
    add("--max-running", type=_count, metavar="N", help="the most shards that run at once")

    merge = command("merge", _merge, "join shards, or runs with different seeds")
    merge.add_argument("parts", type=Path, nargs="+", metavar="PART", help="their result files")
    _add_output(merge)
    merge.add_argument("--allow-missing", action="store_true", help="join the shards there are")

    show = command("show", _show, "print a result")
    show.add_argument("result", type=Path, help="an HDF5 result")
    add = show.add_mutually_exclusive_group().add_argument
    add("--csv", action="store_true", help="all values and errors, one row per time")
    add("--job", action="store_true", help="the job file that made it")

    add = command("plot", _plot, "draw a result").add_argument
    add("result", type=Path, help="an HDF5 result")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="a .png, .pdf or .svg")
    add("--only", action="append", metavar="NAME", help="draw this observable; can be repeated")
    return parser


def _parsed(words: list[str]) -> argparse.Namespace:
    cut = words.index("--") if words[:1] == ["submit"] and "--" in words else len(words)
    return _parser().parse_args(words[:cut], argparse.Namespace(sbatch=words[cut + 1 :]))


def _terminate(number: int, frame: object) -> NoReturn:
    # A second signal must not cut short the saving that the first sets off.
    signal.signal(number, signal.SIG_IGN)
    raise _Terminated


def _exit_status(arguments: argparse.Namespace) -> int:
    try:
        arguments.action(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        # A reader such as `head` has seen enough; keep Python from flushing to it again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except (KeyboardInterrupt, _Terminated, SystemError) as error:
        # Inside a compiled kernel, numba turns the exception of a signal into a SystemError.
        stop: BaseException | None = error
        while isinstance(stop, SystemError):
            stop = stop.__cause__
        if not isinstance(stop, KeyboardInterrupt | _Terminated):
            raise
        _say(f"tnlindblad: stopped; {_AGAIN}.")
        return 128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT)
    except (InputError, ConvergenceError) as error:
        _say(f"tnlindblad: error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:
        reason = f"{error.filename}: {error.strerror}" if error.filename else error
        _say(f"tnlindblad: error: {reason}")
        return 2 if isinstance(error, FileNotFoundError) else 1
    except (BrokenExecutor, CancelledError, MemoryError) as error:
        _say(f"tnlindblad: error: the run lost its workers or its memory ({error!r}); {_AGAIN}.")
        return 1
    return 0


def main(words: Sequence[str] | None = None) -> int:
    arguments = _parsed(list(sys.argv[1:] if words is None else words))
    previous = signal.signal(signal.SIGTERM, _terminate)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: _say(f"tnlindblad: warning: {message}")  # type: ignore[assignment]
            return _exit_status(arguments)
    finally:
        signal.signal(signal.SIGTERM, previous)
