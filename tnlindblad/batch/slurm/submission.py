"""A job as a Slurm array of shards and a merge that waits for it.

Beside the output lies a folder with a copy of the job, the plan, and each shard's result and
log. Submitting again looks there and at the queue, and sends only what is missing.
"""

from __future__ import annotations

import getpass
import json
import re
import secrets
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..results.atomic import replacing, writable_path
from ..results.bias import DEFAULT_TOL
from ..results.fingerprint import changed_settings
from ..results.merging import listed
from ..runs.request import checked_request
from ..solvers.trajectories import checked_shard, drawn_seed
from .job import Job
from .running import earlier_result, is_whole

_OUR_OPTIONS = re.compile(r"--(array|dependency|comment|wrap)(=.*)?|-[ad].*")
_LIVE_STATES = "PENDING,CONFIGURING,RUNNING,SUSPENDED"

Plan = dict[str, Any]


@dataclass(frozen=True)
class _Queue:
    """What Slurm still holds of earlier submissions to the same output."""

    shards: set[int]
    arrays: set[str]
    merges: set[str]


def _slurm(*command: str, script: str = "") -> str:
    done = subprocess.run(command, input=script, capture_output=True, text=True, check=False)
    if done.returncode:
        reason = done.stderr.strip() or f"exit status {done.returncode}"
        raise OSError(f"{command[0]} failed: {reason}")
    sys.stderr.write(done.stderr)
    return done.stdout


def _queue(plan: Plan | None) -> _Queue:
    """Jobs are known by their comment, since Slurm reuses numbers and users choose names."""
    queue = _Queue(set(), set(), set())
    if plan is None:
        return queue
    selection = (f"--user={getpass.getuser()}", f"--states={_LIVE_STATES}", "--all", "--array")
    for line in _slurm("squeue", "--noheader", "--format=%F %K %k", *selection).splitlines():
        match line.split():
            case [array, index, comment] if comment == plan["tag"] and index.isdecimal():
                queue.arrays.add(array)
                queue.shards.add(int(index))
            case [merge, _, comment] if comment == plan["tag"]:
                queue.merges.add(merge)
    return queue


def _read_plan(folder: Path) -> Plan | None:
    try:
        plan: Plan = json.loads((folder / "plan.json").read_text())
    except FileNotFoundError:
        return None
    except ValueError:
        raise InputError(
            f"{folder / 'plan.json'} is damaged; delete it and submit again."
        ) from None
    return plan


def _write(path: Path, text: str) -> None:
    with replacing(path) as stream:
        stream.write(text.encode())


def _changes(plan: Plan, job: Job, shards: int) -> list[str]:
    """What rules out the parts made under an earlier plan."""
    ours = {"shards": shards, "seed": job.options.get("seed", plan["seed"])}
    ours |= {"times": job.times.tolist(), "n": min(job.options["n"], plan["n"])}
    theirs = {key: plan[key] for key in ours}
    return changed_settings(plan["identity"] | theirs, job.identity | ours)


def _check(job: Job, shards: int, sbatch_options: Sequence[str]) -> None:
    """Whatever can be refused is refused here, not a hundred times in the queue."""
    if job.solver != "trajectories":
        raise InputError(
            f'only trajectories have shards, and this job has solver = "{job.solver}"; '
            "put `tnlindblad run` in a batch script."
        )
    checked_shard((0, shards), job.options["n"], job.options.get("accuracy"))
    for option in sbatch_options:
        if _OUR_OPTIONS.fullmatch(option):
            raise InputError(
                f"submit sets the sbatch option {option} itself; --max-running limits the array."
            )
    defaults = {"backend": "auto", "method": None, "truncation": None, "array_library": "numpy"}
    settings: dict[str, Any] = {
        key: job.options.get(key, default) for key, default in defaults.items()
    }
    settings |= {"observables": job.observables, "tol": job.options.get("tol", DEFAULT_TOL)}
    checked_request("trajectories", job.model, job.initial, job.times, **settings)
    if shutil.which("sbatch") is None:
        raise InputError("sbatch is not on the PATH; submit on a login node of a Slurm cluster.")


def _sbatch(options: Sequence[str], command: str) -> str:
    # With exec, Slurm's SIGTERM reaches the run itself, which then saves its work.
    script = f"#!/bin/sh\nexec {shlex.quote(sys.executable)} -m tnlindblad {command}\n"
    return _slurm("sbatch", *options, "--parsable", script=script).strip().split(";")[0]


def _log_option(folder: Path, name: str) -> str:
    return f"--output={str(folder).replace('%', '%%')}/{name}.log"


def _missing_shards(folder: Path, job: Job, shards: int, queue: _Queue) -> list[int]:
    return [
        index
        for index in range(shards)
        if index not in queue.shards
        and not is_whole(earlier_result(folder / f"part{index}.h5", job, (index, shards)), job)
    ]


def _settle_plan(
    folder: Path, job: Job, shards: int, seed: int | None, force: bool
) -> tuple[Plan, _Queue]:
    plan = _read_plan(folder)
    queue = _queue(plan)
    if plan is not None:
        changes = _changes(plan, job, shards)
        if queue.shards and (changes or plan["n"] != job.options["n"]):
            raise InputError(
                f"the job has changed while its shards {listed(sorted(queue.shards))} are still "
                f"in the queue; wait for them, or `scancel {' '.join(sorted(queue.arrays))}`."
            )
        if changes and not force:
            raise InputError(
                f"{folder} holds the shards of a different job: they differ in "
                f"{', '.join(changes)}. Choose another output, or give --force to replace them."
            )
        if changes:
            for part in folder.glob("part*.h5*"):
                part.unlink()
        elif seed is None:
            seed = plan["seed"]
    plan = {
        "tag": plan["tag"] if plan else f"tnlindblad-{secrets.token_hex(8)}",
        "shards": shards,
        "seed": drawn_seed() if seed is None else seed,
        "n": job.options["n"],
        "times": job.times.tolist(),
        "identity": job.identity,
    }
    folder.mkdir(exist_ok=True)
    # Shards read this copy, so the job file can be edited while they wait.
    _write(folder / "job.toml", job.text)
    _write(folder / "plan.json", json.dumps(plan))
    return plan, queue


def submit(
    job: Job,
    output: Path,
    shards: int,
    sbatch_options: Sequence[str],
    *,
    max_running: int | None,
    force: bool,
) -> list[str]:
    """Send what is missing, and return what to tell the user."""
    _check(job, shards, sbatch_options)
    output = writable_path(output, "the output").absolute()
    earlier = None if force else earlier_result(output, job, None)
    if is_whole(earlier, job):
        return [f"{output} is already complete."]
    folder = output.with_name(f"{output.name}.parts")
    seed = job.options.get("seed", earlier and earlier.info["seed"])
    plan, queue = _settle_plan(folder, job, shards, seed, force)
    common = [*sbatch_options, f"--comment={plan['tag']}"]
    parts = shlex.quote(str(folder / "part"))

    report, arrays = [], sorted(queue.arrays)
    if queue.shards:
        report.append(f"Shards {listed(sorted(queue.shards))} are still in the queue.")
    if missing := _missing_shards(folder, job, shards, queue):
        overrides = [f"--set={words}" for words in (*job.overrides, f"run.seed={plan['seed']}")]
        command = shlex.join(["run", str(folder / "job.toml"), *overrides])
        command += f' --shard "$SLURM_ARRAY_TASK_ID/{shards}" -o {parts}"$SLURM_ARRAY_TASK_ID.h5"'
        array = f"--array={listed(missing)}" + (f"%{max_running}" if max_running else "")
        own = [f"--job-name={output.stem}", _log_option(folder, "shard%a"), "--open-mode=append"]
        arrays.append(_sbatch([*own, *common, array], command))
        report.append(f"Submitted shards {listed(missing)} of {shards} as job {arrays[-1]}.")
    if queue.merges and not missing:
        return [*report, f"The merge is still in the queue as job {min(queue.merges)}."]
    if queue.merges:
        _slurm("scancel", *queue.merges)

    # After any outcome: a merge that names the missing shards beats one that waits for ever.
    waiting = [f"--dependency=afterany:{':'.join(arrays)}"] if arrays else []
    command = f"merge {parts}*.h5 -o {shlex.quote(str(output))}" + (" --force" if force else "")
    own = [f"--job-name={output.stem}-merge", _log_option(folder, "merge")]
    merge = _sbatch([*own, *common, *waiting], command)
    return [*report, f"Submitted the merge into {output} as job {merge}; logs are in {folder}."]
