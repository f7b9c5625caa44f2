"""Running a job into its output file, so that the same command continues or extends it."""

from __future__ import annotations

import dataclasses
import shutil
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import AccuracyWarning, InputError
from ..results.atomic import replacing, writable_path
from ..results.deferral import deferring
from ..results.fingerprint import changed_settings, differences
from ..results.loading import read_if_intact
from ..results.merging import merge, seeds_of
from ..results.result import Result
from ..results.storage import Extras, read_extras, save
from ..resume.autosave import ForeignFileError
from ..resume.checkpoint import starts_with
from ..runs.checks import announce
from ..runs.reporting import versions
from ..solvers.ground_state import ground_state
from ..solvers.trajectories import drawn_seed
from .job import SOLVERS, Job, job_of
from .sections import Ground
from .source import JobText

Shard = tuple[int, int] | None
REMEDY = "Choose another output, or give --force to replace it."


def conflict(result: Result, job: Job, shard: Shard) -> str:
    """Why a result is neither the job's nor the beginning of it; empty if it is."""
    info = result.info
    if "job" not in info:
        return "it did not come from a job file"
    if changed := changed_settings(info["job"]["identity"], job.identity):
        return f"they differ in {', '.join(changed)}"
    is_steady = job.solver == "steady_state"
    may_grow = job.solver == "evolve" or len(job.times) == len(result.times)
    if not (is_steady or (may_grow and starts_with(job.times, result.times))):
        return "they differ in the times"
    if "accuracy" in info and "accuracy" not in job.options:
        return f"it was run to accuracy = {info['accuracy']:g}"
    if job.solver == "evolve" and "accuracy" in job.options and "accuracy" not in info:
        return "it was run without an accuracy"
    if job.solver == "trajectories":
        if job.options.get("seed", info["seed"]) != info["seed"] or isinstance(info["seed"], list):
            return f"it has seed {info['seed']}"
        index, count = info["shard"] or (0, 1)
        if (index, count) != (shard or (0, 1)):
            return f"it is shard {index}/{count}" if count > 1 else "it is not a shard"
        if (held := info["n" if "accuracy" in info else "n_requested"]) > job.options["n"]:
            return f"it has the larger n = {held}"
    return ""


def _existing(output: Path) -> Result | None:
    try:
        return read_if_intact(output)
    except InputError as error:
        raise InputError(f"{error} {REMEDY}") from None


def earlier_result(output: Path, job: Job, shard: Shard) -> Result | None:
    """The result at ``output``, if there is one. It is refused unless the job can build on it."""
    result = _existing(output)
    if result is not None and (reason := conflict(result, job, shard)):
        raise InputError(f"{output} is the result of a different job: {reason}. {REMEDY}")
    return result


def is_whole(result: Result | None, job: Job) -> bool:
    """Whether an ``earlier_result`` leaves nothing to do."""
    return (
        result is not None
        and result.info["complete"]
        and len(result.times) == len(job.times)
        and result.info.get("n_requested") == job.options.get("n")
        and result.info.get("accuracy") == job.options.get("accuracy")
        and (bool(result.info.get("shard")) or result.info["job"].get("shots") == job.shots_record)
    )


def _initial(job: Job) -> Any:
    if isinstance(job.initial, Ground):
        return ground_state(job.initial.hamiltonian, initial=job.initial.initial)
    return job.initial


def _finish(result: Result, job: Job) -> None:
    result.info["job"] = job.record
    result.info["warnings"] = list(dict.fromkeys([*result.info["warnings"], *job.doubts]))
    if job.shots and not result.info.get("shard"):
        assert result.final_state is not None
        seed = drawn_seed() if job.shots["seed"] is None else job.shots["seed"]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            result.shots = result.final_state.sample(**job.shots | {"seed": seed})
        result.info["shots_seed"] = seed
        result.info["warnings"] = [*result.info["warnings"], *(str(w.message) for w in caught)]
        announce(str(w.message) for w in caught)


def _steady_result(job: Job, initial: Any, options: dict[str, Any]) -> Result:
    started, watched = time.perf_counter(), job.observables or None
    state = SOLVERS["steady_state"](job.model, initial=initial, observables=watched, **options)
    estimates = state.info["error_estimate"] if watched and "accuracy" in options else {}
    info = {"backend": state._kind, "seed": None, "n": None, "warnings": [], **state.info}
    return Result(
        times=job.times,
        expect={
            name: np.array([op(state) if callable(op) else state.expect(op)])
            for name, op in job.observables.items()
        },
        error_estimate={name: np.array([errors]) for name, errors in estimates.items()},
        diagnostics={"residual": np.array([state.info["residual"]])},
        info=info
        | {
            "solver": "steady_state",
            "complete": True,
            "versions": versions(),
            "wall_time": time.perf_counter() - started,
        },
        final_state=state,
    )


def _solve(job: Job, options: dict[str, Any], resume: Path, force: bool) -> Result:
    initial = _initial(job)

    def solve() -> Result:
        if job.solver == "steady_state":
            return _steady_result(job, initial, options)
        result: Result = SOLVERS[job.solver](
            job.model, initial, job.times, observables=job.observables, **options
        )
        return result

    try:
        return solve()
    except ForeignFileError as error:
        if not force:
            raise InputError(
                f"{resume} holds the work of a different job: {error.reason}. {REMEDY}"
            ) from None
    resume.unlink()
    return solve()


def _final_snapshot(checkpoint: Path, unsaved: Extras | None, result: Result) -> Extras | None:
    """With this in the output, a later final time or a finer accuracy can start from there."""
    extras = unsaved or (read_extras(checkpoint) if checkpoint.exists() else None)
    if result.info["solver"] == "steady_state":
        return extras
    # On a full disk the checkpoint may have fallen behind.
    return extras if extras and len(extras["values"]["main"]) == len(result.times) else None


def resume_path(job: Job, output: Path, shard: Shard) -> Path:
    """Where a run keeps its work."""
    for argument in ("checkpoint", "store"):
        if argument in job.options:
            path = writable_path(job.options[argument], argument)
            return path.with_name(f"{path.name}.{shard[0]}") if shard else path
    return output.with_name(f"{output.name}.resume")


def run_job(
    job: Job,
    output: Path,
    *,
    shard: Shard = None,
    force: bool = False,
    force_resume: bool = False,
    patience: float = 0.0,
    **placement: Any,
) -> Result | None:
    """Returns ``None`` if the output was already whole. ``placement`` is workers or an executor.

    ``force_resume`` replaces the unfinished work of another job, but builds on the output. For
    the first ``patience`` seconds, the work stays in memory.
    """
    output = writable_path(output, "the output")
    earlier = None if force else earlier_result(output, job, shard)
    if is_whole(earlier, job):
        return None
    is_sampled = job.solver == "trajectories"
    argument = "store" if is_sampled else "checkpoint"
    resume = resume_path(job, output, shard)
    options = job.options | placement | {argument: resume} | ({"shard": shard} if shard else {})
    if earlier is not None:
        if is_sampled:
            options["seed"] = earlier.info["seed"]
        can_go_on = earlier.info["done"] if is_sampled else read_extras(output)
        if can_go_on and read_if_intact(resume) is None:
            with output.open("rb") as finished, replacing(resume) as copy:
                shutil.copyfileobj(finished, copy)
    del earlier

    with deferring(resume, patience) as deferred:
        result = _solve(job, options, resume, force or force_resume)
    _finish(result, job)
    save(result, output, None if is_sampled else _final_snapshot(resume, deferred.extras, result))
    if argument not in job.options:
        resume.unlink(missing_ok=True)
    return result


def merge_files(parts: Sequence[Path], output: Path, *, force: bool, allow_missing: bool) -> Result:
    output = writable_path(output, "the output")
    result = merge(parts, allow_missing=allow_missing)
    if not force and (earlier := _existing(output)) is not None:
        old, new = earlier.info, result.info
        reason = "it is not a result of trajectories"
        if old.get("solver") == "trajectories":
            reason = differences(old["fingerprint"], new["fingerprint"])
            reason = reason and f"they differ in {reason}"
            if not set(seeds_of(old)) <= set(seeds_of(new)):
                reason = reason or f"it has seed {old['seed']}"
            if old["n"] > new["n"]:
                reason = reason or f"it has the larger n = {old['n']}"
        if reason:
            raise InputError(f"{output} is the result of a different job: {reason}. {REMEDY}")
    if "shots" in (record := result.info.get("job", {})):
        job = job_of(JobText("the shards' job", record["text"]), record["overrides"])
        _finish(result, dataclasses.replace(job, doubts=tuple(record.get("doubts", ()))))
    result.save(output)
    return result
