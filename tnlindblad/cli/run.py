"""Run again, it continues; with a larger n, a tighter accuracy or a later time, it extends.

Of a sweep, only the points that the output lacks are computed.
"""

from __future__ import annotations

import argparse
import functools
import re
from contextlib import ExitStack
from typing import Any

from .._resources import launched_copies
from ..batch.job import Job
from ..batch.running import run_job
from ..batch.source import JobText
from ..batch.sweeps.running import gather_sweep, run_sweep
from ..batch.sweeps.section import SweepJob, read_study
from ..errors import InputError
from ..parallel.clusters import dask_executor, mpi_executor
from .common import add_job, add_output, count, report_doubts, report_sweep, require_distinct, say

PURPOSE = "run a job or its sweep here, on Dask or on MPI"


def _shard(text: str) -> tuple[int, int]:
    if (match := re.fullmatch(r"(\d+)/(\d+)", text)) is None:
        raise argparse.ArgumentTypeError(f"expected INDEX/COUNT, such as 3/100, got {text!r}")
    return int(match[1]), int(match[2])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_job(parser)
    add_output(parser)
    add = parser.add_mutually_exclusive_group().add_argument
    add("--workers", type=count, metavar="N", help="processes here (default: all usable cores)")
    add("--dask", metavar="ADDRESS", help="a Dask scheduler's address, or its scheduler file")
    add("--mpi", action="store_true", help="under mpiexec: rank 0 feeds the other ranks")
    parser.add_argument("--shard", type=_shard, metavar="I/COUNT", help="one share, counted from 0")
    # These two are how the jobs of `submit` call this command.
    parser.add_argument("--stage", choices=("points", "gather"), help=argparse.SUPPRESS)
    parser.add_argument("--force-resume", action="store_true", help=argparse.SUPPRESS)


def _run_job(job: Job, arguments: argparse.Namespace, placement: dict[str, Any]) -> None:
    output, forces = arguments.output, {k: getattr(arguments, k) for k in ("force", "force_resume")}
    result = run_job(job, output, shard=arguments.shard, **forces, **placement)
    say(f"{output} is already complete." if result is None else f"Wrote {output}: {result!r}")


def _run_sweep(study: SweepJob, arguments: argparse.Namespace, placement: dict[str, Any]) -> None:
    if arguments.stage == "gather":
        outcome = gather_sweep(study, arguments.output, arguments.force)
    else:
        outcome = run_sweep(
            study,
            arguments.output,
            functools.partial(report_doubts, arguments),
            shard=arguments.shard,
            force=arguments.force,
            gather=arguments.stage is None,
            **placement,
        )
    report_sweep(arguments.output, outcome)


def execute(arguments: argparse.Namespace) -> None:
    with ExitStack() as stack:
        placement: dict[str, Any] = {}
        # Entered first, so that only rank 0 reads the job and any refusal releases the others.
        if arguments.mpi:
            placement = {"executor": stack.enter_context(mpi_executor()), "workers": None}
            if placement["executor"] is None:
                return
        elif not arguments.shard and (copies := launched_copies()) > 1:
            say(
                f"tnlindblad: warning: this is one of {copies} processes that were launched "
                "together, and runs the whole job by itself. To share one job, give --mpi."
            )
        study = read_study(JobText.read(arguments.job), arguments.set)
        require_distinct(arguments.output, arguments.job)
        if isinstance(study, Job):
            report_doubts(arguments, study.doubts)
            for option in ("workers", "dask", "mpi", "shard"):
                if getattr(arguments, option) and study.solver != "trajectories":
                    raise InputError(
                        f"--{option} is for trajectories and sweeps, and this job has solver = "
                        f'"{study.solver}".'
                    )
        if arguments.dask:
            executor = stack.enter_context(dask_executor(arguments.dask))
            placement = {"executor": executor, "workers": None}
        elif arguments.workers:
            placement = {"workers": arguments.workers}
        if isinstance(study, Job):
            _run_job(study, arguments, placement)
        else:
            _run_sweep(study, arguments, placement)
