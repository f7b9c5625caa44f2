"""Run again, it continues; with a larger n, a tighter accuracy or a later time, it extends."""

from __future__ import annotations

import argparse
import re
from contextlib import ExitStack
from typing import Any

from ..batch.job import read_job
from ..batch.running import run_job
from ..errors import InputError
from ..parallel.dispatch import dask_executor, mpi_executor
from .common import add_job, count, require_distinct, say

PURPOSE = "run a job here, on Dask or on MPI"


def _shard(text: str) -> tuple[int, int]:
    if (match := re.fullmatch(r"(\d+)/(\d+)", text)) is None:
        raise argparse.ArgumentTypeError(f"expected INDEX/COUNT, such as 3/100, got {text!r}")
    return int(match[1]), int(match[2])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_job(parser)
    add = parser.add_mutually_exclusive_group().add_argument
    add("--workers", type=count, metavar="N", help="processes here (default: all usable cores)")
    add("--dask", metavar="ADDRESS", help="a Dask scheduler's address, or its scheduler file")
    add("--mpi", action="store_true", help="under mpiexec: rank 0 feeds the other ranks")
    parser.add_argument("--shard", type=_shard, metavar="I/COUNT", help="one share, counted from 0")


def execute(arguments: argparse.Namespace) -> None:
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
        require_distinct(output, arguments.job)
        result = run_job(job, output, shard=arguments.shard, force=arguments.force, **placement)
    say(f"{output} is already complete." if result is None else f"Wrote {output}: {result!r}")
