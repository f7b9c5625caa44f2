"""Nothing is run or written. Of a sweep, every point is checked and the first is shown."""

from __future__ import annotations

import argparse

from ..batch.check.memory import memory_of
from ..batch.check.preflight import checked_backend
from ..batch.check.report import model_lines, solver_lines
from ..batch.source import JobText
from ..batch.sweeps.running import Doubts, checked_points
from ..batch.sweeps.section import SweepJob, read_study
from ..sweeps.grid import described
from .common import add_job, print_anything, report_doubts

PURPOSE = "show how a job is read, and what would run it"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_job(parser)


def _check_sweep(study: SweepJob) -> tuple[list[str], list[str]]:
    doubts, backends, largest = Doubts(), dict[str, int](), (-1, "", [""])
    for point, (job, backend) in zip(
        study.points, checked_points(study, study.points), strict=True
    ):
        doubts.add(job)
        backends[backend] = backends.get(backend, 0) + 1
        if (size := memory_of(job, backend).size) > largest[0]:
            largest = (size, described(point), list(solver_lines(job, backend)))
    axes = " by ".join(f"{len(values)} {name}" for name, values in study.axes.items())
    counts = ", ".join(f"{count} on backend {backend}" for backend, count in backends.items())
    lines = [
        f"Sweep: {len(study.points):,} points of {axes}; {counts}",
        f"\nAt the first point, {described(study.points[0])}:",
        *model_lines(study.source, study.job(study.points[0])),
        f"\nAt the point that needs most memory, {largest[1]}:",
        *largest[2],
    ]
    return lines, list(doubts.values())


def execute(arguments: argparse.Namespace) -> None:
    source = JobText.read(arguments.job)
    study = read_study(source, arguments.set)
    if isinstance(study, SweepJob):
        lines, doubts = _check_sweep(study)
    else:
        lines = [*model_lines(source, study), *solver_lines(study, checked_backend(study))]
        doubts = list(study.doubts)
    print_anything()
    print(*lines, sep="\n", flush=True)
    report_doubts(arguments, doubts)
