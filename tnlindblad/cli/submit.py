"""Submitting again sends only what is missing. Options after -- go to sbatch."""

from __future__ import annotations

import argparse

from ..batch.job import read_job
from ..batch.slurm import submit
from .common import add_job, count, require_distinct

PURPOSE = "send a job to Slurm as an array and a merge"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_job(parser)
    add = parser.add_argument
    add("--shards", type=count, required=True, metavar="COUNT", help="the size of the array")
    add("--max-running", type=count, metavar="N", help="the most shards that run at once")


def execute(arguments: argparse.Namespace) -> None:
    job = read_job(arguments.job, arguments.set)
    require_distinct(arguments.output, arguments.job)
    options = {"max_running": arguments.max_running, "force": arguments.force}
    print("\n".join(submit(job, arguments.output, arguments.shards, arguments.sbatch, **options)))
