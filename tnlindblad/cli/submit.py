"""Submitting again sends only what is missing. Options after -- go to sbatch.

The merge gets those that are not about resources, and asks for one core and a short time.
"""

from __future__ import annotations

import argparse
import functools

from ..batch.slurm.options import SbatchOptions
from ..batch.slurm.submission import submit
from ..batch.source import JobText
from ..batch.sweeps.section import read_study
from .common import add_job, add_output, count, report_doubts, require_distinct

PURPOSE = "send a job to Slurm as an array and a merge"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_job(parser)
    add_output(parser)
    add = parser.add_argument
    add(
        "--shards", type=count, metavar="COUNT", help="the size of the array; a sweep has a default"
    )
    add("--max-running", type=count, metavar="N", help="the most shards that run at once")
    add(
        "--merge-option",
        action="append",
        default=[],
        metavar="OPTION",
        help="for the merge's sbatch alone, as in --merge-option=--mem=8G; can be repeated",
    )


def execute(arguments: argparse.Namespace) -> None:
    study = read_study(JobText.read(arguments.job), arguments.set)
    require_distinct(arguments.output, arguments.job)
    report = submit(
        study,
        arguments.output,
        arguments.shards,
        SbatchOptions.of(arguments.sbatch, arguments.merge_option),
        functools.partial(report_doubts, arguments),
        max_running=arguments.max_running,
        force=arguments.force,
    )
    print("\n".join(report))
