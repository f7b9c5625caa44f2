"""What the shards of a job have to do: each some trajectories, or some points of a sweep."""

from __future__ import annotations

import dataclasses
import re
import shlex
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..._display import listed
from ...errors import InputError
from ...results.fingerprint import changed_settings
from ...results.loading import read
from ...solvers.trajectories import drawn_seed
from ..job import Job
from ..running import earlier_result, is_whole, resume_path
from ..sweeps.running import Progress
from ..sweeps.section import SweepJob
from .commands import Queue, on_cluster
from .folder import Folder, Plan

_INDEX = "$SLURM_ARRAY_TASK_ID"


@dataclass(frozen=True)
class Work:
    plan: Plan
    missing: list[int]
    """The shards that are neither finished nor in the queue."""
    shard_command: str
    merge_command: str


def _refuse_while_queued(queue: Queue, why: str) -> None:
    if queue.shards:
        command = " ".join(["scancel", *on_cluster(queue.cluster), *sorted(queue.arrays)])
        raise InputError(
            f"{why} while its shards {listed(sorted(queue.shards))} are still in the queue; wait "
            f"for them, or `{command}`."
        )


def _run_command(folder: Folder, overrides: tuple[str, ...]) -> str:
    return shlex.join(["run", str(folder.job_file), *(f"--set={words}" for words in overrides)])


def _changes(plan: Plan, job: Job, shards: int, seed: int | None) -> list[str]:
    """What rules out the parts made under an earlier plan."""
    if "identity" not in plan:
        return ["[sweep]"]
    ours = {"shards": shards, "seed": plan["seed"] if seed is None else seed}
    ours |= {"times": job.times.tolist(), "n": min(job.options["n"], plan["n"])}
    theirs = {key: plan[key] for key in ours}
    return changed_settings(plan["identity"] | theirs, job.identity | ours)


def _saved_work(folder: Folder, job: Job, shards: int) -> Iterator[Path]:
    yield from sorted(folder.path.glob("part*.h5*"))
    if "store" in job.options:
        stores = (resume_path(job, folder.path, (index, shards)) for index in range(shards))
        yield from filter(Path.exists, stores)


def _seed_in_use(folder: Folder, job: Job, shards: int) -> int | None:
    """That of the work so far, for a job with no seed whose plan is gone."""
    for path in _saved_work(folder, job, shards):
        with suppress(InputError):
            seed = read(path).info.get("seed")
            if isinstance(seed, int) and seed >= job.seed_offset:
                return seed
    return None


def _is_finished(folder: Folder, job: Job, index: int, shards: int, force: bool) -> bool:
    path = folder.path / f"part{index}.h5"
    try:
        return is_whole(earlier_result(path, job, (index, shards)), job) and index < shards
    except InputError:
        if not force:
            raise
        folder.discard(path)
        return False


def trajectory_work(
    job: Job, output: Path, folder: Folder, queue: Queue, shards: int, seed: int | None, force: bool
) -> Work:
    """``seed`` is that of the job or of its earlier output, if there is one."""
    plan, changes = folder.plan, []
    if plan is None:
        _refuse_while_queued(queue, "the plan of this job has been deleted")
    elif (changes := _changes(plan, job, shards, seed)) or plan["n"] != job.options["n"]:
        _refuse_while_queued(queue, "the job has changed")
    if changes:
        parts = list(folder.path.glob("part*.h5*"))
        if parts and not force:
            raise InputError(
                f"{folder.path} holds the shards of a different job: they differ in "
                f"{', '.join(changes)}. Choose another output, or give --force to replace them."
            )
        for part in parts:
            folder.discard(part)
    if seed is None:
        seed = plan["seed"] if plan and not changes else _seed_in_use(folder, job, shards)
    seed = job.seed_offset + drawn_seed() if seed is None else seed
    job = dataclasses.replace(job, options=job.options | {"seed": seed})

    # Without a plan, there may also be parts of a division into more shards.
    names = (re.fullmatch(r"part(\d+)\.h5", path.name) for path in folder.path.glob("part*.h5"))
    present = sorted({int(name[1]) for name in names if name} - queue.shards)
    finished = {index for index in present if _is_finished(folder, job, index, shards, force)}
    parts_prefix = shlex.quote(str(folder.path / "part"))
    command = _run_command(folder, (*job.overrides, f"run.seed={seed - job.seed_offset}"))
    command += f' --shard "{_INDEX}/{shards}" -o {parts_prefix}"{_INDEX}.h5"'
    times = job.times.tolist()
    return Work(
        {
            "shards": shards,
            "seed": seed,
            "n": job.options["n"],
            "times": times,
            "identity": job.identity,
        },
        [index for index in range(shards) if index not in finished and index not in queue.shards],
        command + " --force-resume" * force,
        f"merge {parts_prefix}*.h5 -o {shlex.quote(str(output))}" + " --force" * force,
    )


def sweep_work(
    study: SweepJob, state: Progress, folder: Folder, queue: Queue, shards: int, force: bool
) -> Work:
    """All shards share the sweep's folder of points, so none depends on how it was divided."""
    plan = {"shards": shards, "sweep": study.digest}
    if folder.plan is None:
        _refuse_while_queued(queue, "the plan of this job has been deleted")
    elif any(folder.plan.get(key) != value for key, value in plan.items()):
        _refuse_while_queued(queue, "the job or the number of shards has changed")
    command = _run_command(folder, study.given) + " --force" * force
    command += f" -o {shlex.quote(str(state.store.output))}"
    return Work(
        plan,
        sorted({position % shards for position in state.todo} - queue.shards),
        f'{command} --stage=points --shard "{_INDEX}/{shards}"',
        f"{command} --stage=gather",
    )
