"""Running a job's sweep into its output file, so that the same command continues or extends it."""

from __future__ import annotations

import dataclasses
import functools
import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import InputError
from ...results.atomic import writable_path
from ...results.fingerprint import changed_settings
from ...results.result import Result
from ...runs.reporting import progress_bar
from ...sweeps.grid import Point, described
from ...sweeps.running import PointRunner
from ...sweeps.storage import Entry
from ...sweeps.store import SweepStore, refuse_foreign
from ..check.preflight import checked_backend
from ..job import Job, job_of
from ..running import REMEDY, Shard, conflict, is_whole, run_job
from ..source import JobText
from ..tables import whole
from .section import SweepJob

# As long as the pause between two saves of a run, so a kill costs no more than it does there.
_PATIENCE = 1.0

OnDoubts = Callable[[Sequence[str]], None]


class Outcome(NamedTuple):
    computed: int
    total: int
    failed: list[Entry]
    is_written: bool


def checked_points(study: SweepJob, points: Sequence[Point]) -> Iterator[tuple[Job, str]]:
    """The job and the backend of each point."""
    with progress_bar(None, len(points), "checking", "point") as bar:
        for point in points:
            try:
                job = study.job(point)
                backend = checked_backend(job)
            except InputError as error:
                raise InputError(f"at the point {described(point)}: {error}") from None
            yield job, backend
            bar.update()


class Doubts(dict[tuple[str, str], str]):
    """Of all points; one that comes again with other figures counts once."""

    def add(self, job: Job) -> None:
        for doubt in job.doubts:
            place, _, text = doubt.partition("): ")
            self.setdefault((place, re.sub(r"\d+", "", text)), doubt)


class Progress:
    """Checks all points of a sweep or of one shard, and finds out which are finished."""

    def __init__(
        self, study: SweepJob, output: Path, shard: Shard, force: bool, *, writes: bool = True
    ) -> None:
        """``writes`` is false for a shard that leaves the output to another process."""
        index, count = shard or (0, 1)
        if not index < min(count, len(study.points)):
            raise InputError(
                f"shards count from 0, and there are {count} for {len(study.points)} points; "
                f"shard {index} has none."
            )
        self._study, self._shard, self._force = study, shard, force
        self.points = study.points[index::count]
        output = writable_path(output, "the output")
        self.store = SweepStore(output, self.points, [study.key(point) for point in self.points])
        try:
            self.store.read_output()
        except InputError as error:
            if not force:
                raise InputError(f"{error} {REMEDY}") from None
        self._doubts, self.solvers, self.todo = Doubts(), set[str](), list[int]()
        for position, (job, _) in enumerate(checked_points(study, self.points)):
            self._doubts.add(job)
            self.solvers.add(job.solver)
            if not is_whole(self._earlier(position, job), job):
                self.todo.append(position)
        if writes and not force and (reason := self.store.foreign(self._difference)):
            raise refuse_foreign(output, reason, REMEDY)

    @property
    def doubts(self) -> list[str]:
        return list(self._doubts.values())

    @property
    def is_complete(self) -> bool:
        store = self.store
        is_gathered = store.stored_keys == store.keys and len(store.stored) == len(store.keys)
        return not self.todo and is_gathered and not store.has_ungathered()

    def _difference(self, result: Result, position: int) -> str:
        if "job" not in result.info:
            return "it did not come from a job file"
        identity = self._study.job(self.points[position]).identity
        changed = changed_settings(result.info["job"]["identity"], identity)
        return f"they differ in {', '.join(changed)}" if changed else ""

    def _earlier(self, position: int, job: Job) -> Result | None:
        """What there is of a point that the job can build on."""
        store = self.store
        places = {store.path(position): store.in_folder, store.output: store.in_output}
        for path, read in places.items():
            if (result := read(position)) is None:
                continue
            if not (reason := conflict(result, job, None)):
                return result
            if not self._force:
                raise refuse_foreign(
                    path, f"at {described(self.points[position])}, {reason}", REMEDY
                )
            store.disown(position, path)
        return None

    def gather(self, failed: set[int]) -> list[Entry]:
        study = self._study
        job: dict[str, Any] = {
            "text": study.source.text,
            "overrides": list(study.given),
            "digest": study.digest,
        }
        job["points"] = len(study.points)
        info = {"job": job, "warnings": self.doubts, "shard": self._shard}
        done = {position: position not in failed for position in range(len(self.points))}
        return self.store.gather(done, info | {"computed": len(self.todo) - len(failed)})


def _run_point(
    source: JobText, overrides: Sequence[str], force: bool, placement: dict[str, Any], path: Path
) -> list[str]:
    job = job_of(source, overrides)
    job = dataclasses.replace(job, options=job.options | {"progress": False})
    placement = placement if job.solver == "trajectories" else {}
    result = run_job(job, path, force_resume=force, patience=_PATIENCE, **placement)
    return [] if result is None else [x for x in result.info["warnings"] if x not in job.doubts]


def run_sweep(
    study: SweepJob,
    output: Path,
    on_doubts: OnDoubts,
    *,
    shard: Shard = None,
    force: bool = False,
    gather: bool = True,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Outcome:
    """``on_doubts`` is called once all points are checked, and can refuse them by raising."""
    if workers is None and executor is None and "workers" in study.options:
        workers = whole(study.options["workers"], "workers")
    progress = study.options.get("progress") if progress is None else progress
    with PointRunner(workers, executor) as runner:
        # A sweep that has an output already may have nothing left for workers to do.
        if not output.exists():
            runner.start(len(study.points) // (shard or (0, 1))[1])
        state = Progress(study, output, shard, force, writes=gather)
        on_doubts(state.doubts)
        # With fewer points than workers, the trajectories of each are what can be shared out.
        here = state.solvers == {"trajectories"} and len(state.todo) < runner.workers
        placement: dict[str, Any] = {"workers": 1}
        if here:
            placement = {"workers": workers and runner.workers, "executor": executor}
        # Nobody is there to restart a shard; and after a kill, the same point might do it again.
        elif (not gather and len(state.todo) > 1) or (gather and state.store.markers()):
            runner.isolate(len(state.todo))

        def run_of(position: int) -> Callable[[Path], list[str]]:
            overrides = study.overrides(state.points[position])
            return functools.partial(_run_point, study.source, overrides, force, placement)

        failed = runner.run(state.store, state.todo, run_of, progress=progress, here=here)
    computed, total = len(state.todo) - len(failed), len(state.points)
    if not gather:
        return Outcome(
            computed, total, [state.store.entry(k, False) for k in sorted(failed)], False
        )
    if state.is_complete:
        return Outcome(0, total, [], False)
    return Outcome(computed, total, state.gather(failed), True)


def gather_sweep(study: SweepJob, output: Path, force: bool) -> Outcome:
    """Write what the shards have left. A point that none has finished counts as failed."""
    state = Progress(study, output, None, force)
    return Outcome(0, len(state.points), state.gather(set(state.todo)), True)
