"""From the words of a command line to its exit status."""

from __future__ import annotations

import argparse
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from typing import NoReturn

from .._version import __version__
from ..errors import ConvergenceError, InputError
from ..parallel.processes import safe_path
from . import check, merge, plot, run, show, submit
from .common import say

_COMMANDS = {
    "check": check,
    "run": run,
    "submit": submit,
    "merge": merge,
    "show": show,
    "plot": plot,
}
_EXAMPLES = """\
examples:
  tnlindblad check job.toml
  tnlindblad run job.toml -o out.h5 --set gamma=0.5
  mpiexec -n 33 tnlindblad run job.toml -o out.h5 --mpi
  tnlindblad submit job.toml --shards 100 -o out.h5 -- --time=2:00:00
  tnlindblad show out.h5 --csv > out.csv

The same command continues an interrupted run. Exit status: 0 done, 1 failed, 2 bad input."""
_AGAIN = "the same command continues from the work that was saved"
_SIGPIPE = 13  # Its number wherever it exists; Windows has none.


class _Terminated(BaseException):
    """SIGTERM as an exception, so that a run saves its work on the way out as for Ctrl-C."""


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tnlindblad",
        description="Solve Lindblad master equations of quantum chains from job files.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"tnlindblad {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        purpose = module.PURPOSE
        description = f"{purpose[0].upper()}{purpose[1:]}. {module.__doc__ or ''}"
        command = commands.add_parser(name, help=purpose, description=description)
        command.set_defaults(action=module.execute)
        module.add_arguments(command)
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
        return 128 + _SIGPIPE
    except (KeyboardInterrupt, _Terminated, SystemError) as error:
        # Inside a compiled kernel, numba turns the exception of a signal into a SystemError.
        stop: BaseException | None = error
        while isinstance(stop, SystemError):
            stop = stop.__cause__
        if not isinstance(stop, KeyboardInterrupt | _Terminated):
            raise
        say(f"tnlindblad: stopped; {_AGAIN}.")
        return 128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT)
    except (InputError, ConvergenceError) as error:
        say(f"tnlindblad: error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:
        reason = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        say(f"tnlindblad: error: {reason}")
        return 2 if isinstance(error, FileNotFoundError) else 1
    except (BrokenExecutor, CancelledError, MemoryError) as error:
        reason = str(error) or type(error).__name__
        say(f"tnlindblad: error: the run lost its workers or its memory ({reason}); {_AGAIN}.")
        return 1
    return 0


def main(words: Sequence[str] | None = None) -> int:
    arguments = _parsed(list(sys.argv[1:] if words is None else words))
    previous = signal.signal(signal.SIGTERM, _terminate)
    try:
        with warnings.catch_warnings(), safe_path():
            warnings.showwarning = lambda message, *_: say(f"tnlindblad: warning: {message}")  # type: ignore[assignment]
            return _exit_status(arguments)
    finally:
        signal.signal(signal.SIGTERM, previous)
