"""Checking a job, and queueing what is missing of it: all of that, or nothing."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable
from pathlib import Path

from ..._display import listed
from ...errors import InputError
from ...results.atomic import writable_path
from ...solvers.trajectories import checked_shard
from ..check.preflight import checked_backend
from ..job import Job
from ..running import earlier_result, is_whole
from ..sweeps.running import OnDoubts, Progress
from ..sweeps.section import SweepJob
from . import commands
from .commands import Queue, on_cluster
from .folder import Folder
from .options import SbatchOptions
from .shards import Work, sweep_work, trajectory_work

_USUAL_SHARDS = 1000
"""The most into which a sweep is divided unless more are asked for; Slurm's default allows 1001."""


def _require_shards(job: Job, shards: int | None) -> None:
    if job.solver != "trajectories":
        raise InputError(
            f'only trajectories have shards, and this job has solver = "{job.solver}" and no '
            "[sweep]; put `tnlindblad run` in a batch script."
        )
    if shards is None:
        raise InputError("give --shards, the number of parts into which the trajectories go.")
    checked_shard((0, shards), job.options["n"], job.options.get("accuracy"))


def _requested_clusters(options: SbatchOptions) -> list[str]:
    given = options.value("clusters") or os.environ.get("SLURM_CLUSTERS", "")
    return [name for name in given.split(",") if name]


def _fitting(shards: int | None, study: Job | SweepJob, folder: Folder, clusters: list[str]) -> int:
    """The number of shards. Of several clusters, any may be the one that takes the array."""
    limit = commands.largest_array("".join(clusters)) if len(clusters) < 2 else None
    if shards is None:
        assert isinstance(study, SweepJob)
        if folder.plan and folder.plan.get("sweep") == study.digest:
            return int(folder.plan["shards"])
        shards = max(1, min(len(study.points), _USUAL_SHARDS, limit[0] if limit else _USUAL_SHARDS))
    if limit and shards > limit[0]:
        raise InputError(
            f"this cluster has {limit[1]} = {limit[0]}, so an array cannot have {shards} shards; "
            f"use --shards {limit[0]} or fewer."
        )
    return shards


class _Submission:
    def __init__(self, output: Path, folder: Folder, queue: Queue, options: SbatchOptions) -> None:
        self._output, self._folder, self._queue, self._options = output, folder, queue, options
        # A job can wait only for jobs of its own cluster.
        self.cluster = queue.cluster if queue.shards else ""
        self.arrays: list[str] = []

    def _common(self) -> list[str]:
        return [f"--comment={self._folder.tag}", *on_cluster(self.cluster)]

    def array_options(self, work: Work, max_running: int | None) -> list[str]:
        own = [f"--job-name={self._output.stem}", self._folder.log_option("shard%a")]
        array = f"--array={listed(work.missing)}" + (f"%{max_running}" if max_running else "")
        return [*own, "--open-mode=append", *self._options.for_array(), *self._common(), array]

    def send_array(self, work: Work, max_running: int | None) -> str:
        job, cluster = commands.sbatch(self.array_options(work, max_running), work.shard_command)
        self.cluster = cluster or self.cluster
        self.arrays.append(job)
        return f"Submitted shards {listed(work.missing)} of {work.plan['shards']} as job {job}."

    def send_merge(self, work: Work, keeps_memory: bool) -> str:
        own = [f"--job-name={self._output.stem}-merge", self._folder.log_option("merge")]
        words = [*own, *self._options.for_merge(keeps_memory), *self._common()]
        # After any outcome: a merge that names the missing shards beats one that waits for ever.
        if arrays := [*sorted(self._queue.arrays), *self.arrays]:
            words.append(f"--dependency=afterany:{':'.join(arrays)}")
        job, _ = commands.sbatch(words, work.merge_command, is_merge=True)
        logs = self._folder.path
        return f"Submitted the merge into {self._output} as job {job}; logs are in {logs}."


def submit(
    study: Job | SweepJob,
    output: Path,
    shards: int | None,
    options: SbatchOptions,
    on_doubts: OnDoubts,
    *,
    max_running: int | None,
    force: bool,
) -> list[str]:
    """Send what is missing, and return what to tell the user.

    Whatever can be refused is refused here, not a hundred times in the queue.
    """
    folder = Folder(output := output.expanduser().absolute())
    work_of: Callable[[Queue, int], Work]
    if isinstance(study, SweepJob):
        state = Progress(study, output, None, force)
        on_doubts(state.doubts)
        text, is_complete, keeps_memory = study.source.text, state.is_complete, False
        work_of = functools.partial(sweep_work, study, state, folder, force=force)
    else:
        on_doubts(study.doubts)
        _require_shards(study, shards)
        checked_backend(study)
        earlier = (
            None if force else earlier_result(writable_path(output, "the output"), study, None)
        )
        text, is_complete = study.text, is_whole(earlier, study)
        keeps_memory = any(study.options.get(key) for key in ("store_states", "record_jumps"))
        seed = study.options.get("seed", earlier and earlier.info["seed"])
        work_of = functools.partial(trajectory_work, study, output, folder, seed=seed, force=force)
    commands.require_slurm()
    if is_complete:
        return [f"{output} is already complete."]
    writable_path(output, "the output")
    requested = _requested_clusters(options)
    shards = _fitting(shards, study, folder, requested)
    clusters = list((folder.plan or {}).get("clusters", requested if folder.plan else ()))
    queue = commands.queue_of(folder.tag, clusters)
    report = [f"Shards {listed(sorted(queue.shards))} are still in the queue."] * bool(queue.shards)

    submission = _Submission(output, folder, queue, options)
    try:
        work = work_of(queue, shards)
        if options.is_test:
            if work.missing:
                words = submission.array_options(work, max_running)
                commands.sbatch_forecast(words, work.shard_command)
            folder.undo_changes()
            return [*report, f"Only a test: {len(work.missing)} shard(s) would be submitted."]
        if work.missing and queue.shards and requested and not queue.cluster:
            raise InputError(
                "some shards are still queued on this cluster, and one merge cannot wait for two; "
                "leave --clusters out, or wait for them."
            )
        folder.write(text, work.plan | {"clusters": clusters})
        if work.missing:
            report.append(submission.send_array(work, max_running))
        elif queue.merges:
            folder.keep_changes()
            return [*report, f"The merge is still in the queue as job {min(queue.merges)}."]
        if submission.cluster:
            folder.write(text, work.plan | {"clusters": [submission.cluster]})
        report.append(submission.send_merge(work, keeps_memory))
    except KeyboardInterrupt:
        # As while sbatch waits for the merge. What has been queued is left to run.
        (folder.keep_changes if submission.arrays else folder.undo_changes)()
        raise
    except Exception:
        if submission.arrays:
            commands.cancel(submission.arrays, submission.cluster)
        folder.undo_changes()
        raise
    folder.keep_changes()
    if queue.merges:
        commands.cancel(queue.merges, queue.cluster)
    return report
