"""What a sweep costs beyond its points, and how it scales with workers."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import psutil

import tnlindblad as tl
from tnlindblad._resources import usable_cores
from tnlindblad.batch.source import JobText
from tnlindblad.batch.sweeps.section import SweepJob, read_study
from tnlindblad.cli import main

from .harness import Row, timed

EXAMPLE = Path(__file__).parents[1] / "examples" / "disordered_imbalance.toml"
COMMAND = [sys.executable, "-m", "tnlindblad"]
POINTS = 200
GRID = ["W=[1, 2, 3, 4, 5]", "gamma=[0.01, 0.05]", "realization={ count = 20 }"]
TINY = [*GRID, "length=2", "stop=2"]


def words(settings: list[str], folder: str, workers: int) -> list[str]:
    output = Path(folder, f"{workers}.h5")
    changes = [f"--set={setting}" for setting in settings]
    return ["run", str(EXAMPLE), "-o", str(output), f"--workers={workers}", *changes]


def cpu_seconds(work: Callable[[], object]) -> float:
    """Of this process and the children that have ended."""
    before = sum(psutil.Process().cpu_times()[:4])
    work()
    return sum(psutil.Process().cpu_times()[:4]) - before


def overhead() -> list[Row]:
    """The command against bare calls of the solver on models that are already built."""
    study = read_study(JobText.read(EXAMPLE), TINY)
    assert isinstance(study, SweepJob) and len(study.points) == POINTS
    jobs = [study.job(point) for point in study.points]

    def solve(count: int = POINTS) -> None:
        for job in jobs[:count]:
            tl.evolve(job.model, job.initial, job.times, observables=job.observables)

    def start() -> None:
        subprocess.run([*COMMAND, "--version"], check=True, capture_output=True)

    solve(1)
    fresh, bare = min(cpu_seconds(start) for _ in range(3)), cpu_seconds(solve)
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        whole = cpu_seconds(lambda: main(words(TINY, folder, 1)))
        elapsed = time.perf_counter() - started
        assert len(tl.load(Path(folder, "1.h5"))) == POINTS
    each = (whole - bare) / POINTS
    detail = (
        f"CPU time: {1e3 * each:.0f} ms a point to check, read, save and gather, against "
        f"{1e3 * fresh:.0f} ms for `tnlindblad --version`; by the clock, "
        f"{1e3 * (elapsed - bare) / POINTS:.0f} ms"
    )
    return [
        Row("A sweep's overhead per point, over a start", each / fresh, "×", detail, at_most=0.1)
    ]


def two_workers() -> list[Row]:
    def seconds(folder: str, workers: int) -> float:
        command = [*COMMAND, *words(GRID, folder, workers)]
        return timed(lambda: subprocess.run(command, check=True), 1)[0]

    with tempfile.TemporaryDirectory() as folder:
        # So that no timed run has to compile.
        tl.sweep(EXAMPLE, {"W": [1], "gamma": [0.01], "realization": [0]}, workers=1)
        one, two = seconds(folder, 1), seconds(folder, 2)
        results = [tl.load(Path(folder, f"{workers}.h5")).results for workers in (1, 2)]
    pairs = zip(*results, strict=True)
    gap = max(abs(a.expect["imbalance"] - b.expect["imbalance"]).max() for a, b in pairs)
    detail = (
        f"the whole command on {POINTS} points of six dense spins: {one:.1f} s against "
        f"{two:.1f} s; the values differ by {gap:.0e}"
    )
    return [Row("A sweep, two workers against one", one / two, "×", detail, at_least=1.8)]


def run() -> list[Row]:
    return overhead() + (two_workers() if usable_cores() > 1 else [])
