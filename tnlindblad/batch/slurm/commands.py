"""Slurm's own commands."""

from __future__ import annotations

import getpass
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import InputError
from .options import SHARD_VARIABLES

# With these, squeue would hide jobs, scancel would spare them, and the merge would be an array.
_MISLEADING = re.compile(r"SQUEUE_\w+|SCANCEL_\w+|SBATCH_(ARRAY_INX|WAIT)")
# Every other state, such as STOPPED or REQUEUE_HOLD, is that of a job that may yet run.
_ENDED = {"BOOT_FAIL", "CANCELLED", "COMPLETED", "COMPLETING", "DEADLINE", "FAILED", "NODE_FAIL"}
_ENDED |= {"OUT_OF_MEMORY", "PREEMPTED", "REVOKED", "TIMEOUT"}


@dataclass
class Queue:
    """What Slurm still holds of earlier submissions to the same output."""

    shards: set[int] = field(default_factory=set)
    arrays: set[str] = field(default_factory=set)
    merges: set[str] = field(default_factory=set)
    cluster: str = ""
    """Where they are; empty for the cluster of this login node."""


def require_slurm() -> None:
    if shutil.which("sbatch") is None:
        raise InputError("sbatch is not on the PATH; submit on a login node of a Slurm cluster.")


def _run(
    command: Sequence[str], script: str = "", hidden: re.Pattern[str] | None = None
) -> subprocess.CompletedProcess[str]:
    environment = {
        name: value
        for name, value in os.environ.items()
        if not _MISLEADING.fullmatch(name) and not (hidden and hidden.fullmatch(name))
    }
    return subprocess.run(
        command, input=script, capture_output=True, text=True, check=False, env=environment
    )


def _output(done: subprocess.CompletedProcess[str]) -> str:
    if done.returncode:
        reason = done.stderr.strip() or f"exit status {done.returncode}"
        raise OSError(f"{done.args[0]} failed: {reason}")
    sys.stderr.write(done.stderr)
    return done.stdout


def on_cluster(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _ask(program: str, cluster: str, *words: str) -> str:
    return _output(_run([program, *on_cluster(cluster), *words], "", re.compile("SLURM_CLUSTERS")))


def queue_of(tag: str, clusters: Iterable[str]) -> Queue:
    """Jobs are known by their comment, since Slurm reuses numbers and users choose names."""
    selection = (f"--user={getpass.getuser()}", "--states=all", "--all", "--array")
    found = Queue()
    for cluster in dict.fromkeys([*clusters, ""]):
        queue = Queue(cluster=cluster)
        listing = _ask("squeue", cluster, "--noheader", "--format=%F %K %T %k", *selection)
        for words in map(str.split, listing.splitlines()):
            if words[3:] == [tag] and words[2] not in _ENDED:
                if words[1].isdecimal():
                    queue.arrays.add(words[0])
                    queue.shards.add(int(words[1]))
                else:
                    queue.merges.add(words[0])
        if queue.shards:
            return queue
        found = found if found.merges or not queue.merges else queue
    return found


def cancel(jobs: Iterable[str], cluster: str) -> None:
    _ask("scancel", cluster, *jobs)


def largest_array(cluster: str) -> tuple[int, str] | None:
    """The most shards, and the setting that says so; ``None`` if Slurm will not tell."""
    try:
        settings = _ask("scontrol", cluster, "show", "config")
    except OSError:
        return None
    found = re.findall(r"\b(MaxArraySize|max_array_tasks)\s*=\s*(\d+)", settings)
    return min(((int(size), name) for name, size in found), default=None)


def _script(command: str) -> str:
    # Without -P, a file such as signal.py in the job's folder would hide Python's own. Only a
    # package that lies in that very folder needs it on the path.
    is_here = Path(__file__).resolve().parents[3] == Path.cwd().resolve()
    python = shlex.quote(sys.executable) + ("" if is_here else " -P")
    # With exec, Slurm's SIGTERM reaches the run itself, which then saves its work.
    return f"#!/bin/sh\nexec {python} -m tnlindblad {command}\n"


def sbatch(options: Sequence[str], command: str, *, is_merge: bool = False) -> tuple[str, str]:
    """The number of the job, and the cluster that has taken it."""
    hidden = SHARD_VARIABLES if is_merge else None
    done = _run(["sbatch", *options, "--parsable"], _script(command), hidden)
    # A site's own wrapper may print more. With --wait, the exit status is that of the job.
    if numbers := re.findall(r"^(\d+)(?:;(\S+))?\s*$", done.stdout, re.MULTILINE):
        sys.stderr.write(done.stderr)
        job, cluster = numbers[-1]
        return job, cluster
    raise OSError(f"sbatch has printed no job number, but {_output(done)!r:.200}")


def sbatch_forecast(options: Sequence[str], command: str) -> None:
    """sbatch says on standard error when the job would start."""
    _output(_run(["sbatch", *options, "--test-only"], _script(command)))
