"""The options that a user hands to sbatch, and what the array and the merge each get of them."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...errors import InputError

_SHORT = {
    "a": "array", "c": "cpus-per-task", "d": "dependency", "e": "error", "G": "gpus", "h": "help",
    "H": "hold", "J": "job-name", "k": "no-kill", "L": "licenses", "M": "clusters", "n": "ntasks",
    "N": "nodes", "o": "output", "O": "overcommit", "Q": "quiet", "s": "oversubscribe", "t": "time",
    "v": "verbose", "V": "version", "w": "nodelist", "W": "wait", "B": "extra-node-info",
    "F": "nodefile", "S": "core-spec",
}  # fmt: skip
# These never take the next word as their value.
_FLAGS = {
    "contiguous", "exclusive", "get-user-env", "help", "hold", "ignore-pbs", "nice", "no-kill",
    "no-requeue", "overcommit", "oversubscribe", "parsable", "propagate", "quiet", "reboot",
    "requeue", "spread-job", "test-only", "usage", "use-min-nodes", "verbose", "version", "wait",
}  # fmt: skip
_OURS = {"array", "comment", "dependency", "wrap"}
_SUBMIT_NOTHING = {"help", "usage", "version"}
# What only the computation needs. The merge is one short process with a log of its own.
_OF_SHARDS = {
    "contiguous", "core-spec", "cores-per-socket", "cpus-per-gpu", "cpus-per-task", "error",
    "exclusive", "extra-node-info", "gpu-bind", "gpu-freq", "gpus", "gpus-per-node",
    "gpus-per-socket", "gpus-per-task", "gres", "gres-flags", "licenses", "mem", "mem-per-cpu",
    "mem-per-gpu", "mincpus", "nodefile", "nodelist", "nodes", "ntasks", "ntasks-per-core",
    "ntasks-per-gpu", "ntasks-per-node", "ntasks-per-socket", "output", "signal",
    "sockets-per-node", "threads-per-core", "time", "time-min", "tmp",
}  # fmt: skip
_KNOWN = {*_SHORT.values(), *_FLAGS, *_OURS, *_OF_SHARDS}
_VARIABLES = {
    "time": "SBATCH_TIMELIMIT",
    "mem": "SBATCH_MEM_PER_NODE",
    "clusters": "SBATCH_CLUSTERS",
}
_VARIABLES |= {"mem-per-cpu": "SBATCH_MEM_PER_CPU"}
SHARD_VARIABLES = re.compile(
    r"SBATCH_(TIMELIMIT|MEM_PER_\w+|CPUS_PER_GPU|GPU\w+|GRES\w*|EXCLUSIVE|SIGNAL|OUTPUT|ERROR)"
)
_MERGE_MINUTES, _MERGE_MEGABYTES = 60, 2048


class Option(NamedTuple):
    name: str
    value: str
    words: tuple[str, ...]


def _full_name(typed: str) -> str:
    """sbatch takes any beginning of a name that is not ambiguous."""
    matches = [name for name in _KNOWN if name.startswith(typed)]
    return matches[0] if len(matches) == 1 else typed


def _parsed(words: Sequence[str]) -> list[Option]:
    options, rest = [], list(words)
    while rest:
        word = rest.pop(0)
        if word.startswith("--") and len(word) > 2:
            typed, has_value, value = word[2:].partition("=")
            name = _full_name(typed)
            is_whole = bool(has_value) or name in _FLAGS
        elif re.match(r"-[A-Za-z]", word):
            name, value = _SHORT.get(word[1], word[1]), word[2:]
            if name in _FLAGS and name != "no-kill" and value:
                rest.insert(0, f"-{value}")
                word, value = word[:2], ""
            is_whole = bool(value) or name in _FLAGS
        else:
            raise InputError(f"{word!r} is no option of sbatch, which would take it for a script.")
        if is_whole or not rest or rest[0].startswith("-"):
            options.append(Option(name, value, (word,)))
        else:
            options.append(Option(name, rest[0], (word, rest.pop(0))))
    for option in options:
        if option.name in _OURS:
            raise InputError(
                f"submit sets the sbatch option {option.words[0]} itself; --max-running limits "
                "the array."
            )
        if option.name in _SUBMIT_NOTHING:
            raise InputError(f"with {option.words[0]}, sbatch would submit nothing.")
    # Without the number of the array, which --quiet hides, the merge could not wait for it.
    return [option for option in options if option.name != "quiet"]


def _minutes(text: str) -> float:
    """Slurm's M, M:S, H:M:S, D-H, D-H:M and D-H:M:S. Zero or a word means no limit."""
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text)):
        return float("inf")
    parts = [int(part) for part in match[2].split(":")]
    units = (60, 1, 1 / 60) if match[1] or len(parts) == 3 else (1, 1 / 60)
    minutes = 1440 * int(match[1] or 0) + sum(p * u for p, u in zip(parts, units, strict=False))
    return minutes or float("inf")


def _megabytes(text: str) -> float:
    """Zero means all of a node."""
    if not (match := re.fullmatch(r"(\d+)([KMGT]?)B?", text.upper())):
        return float("inf")
    return int(match[1]) * 1024.0 ** ("KMGT".index(match[2] or "M") - 1) or float("inf")


@dataclass(frozen=True)
class SbatchOptions:
    _shared: list[Option]
    _merge: list[Option]

    @classmethod
    def of(cls, words: Sequence[str], merge_words: Sequence[str] = ()) -> SbatchOptions:
        return cls(_parsed(words), _parsed(merge_words))

    def value(self, name: str) -> str:
        """As given last, or else by sbatch's variable for it."""
        given = [option.value for option in self._shared if option.name == name]
        return given[-1] if given else os.environ.get(_VARIABLES[name], "")

    @property
    def is_test(self) -> bool:
        return any(option.name == "test-only" for option in (*self._shared, *self._merge))

    def for_array(self) -> list[str]:
        """Waiting for the array would hold up the submission of the merge."""
        return [word for option in self._shared if option.name != "wait" for word in option.words]

    def for_merge(self, keeps_memory: bool) -> list[str]:
        """It never asks for more than a shard, which the partition is known to allow."""
        own = ["--ntasks=1", "--cpus-per-task=1"]
        if time := self.value("time"):
            own.append(f"--time={time if _minutes(time) < _MERGE_MINUTES else _MERGE_MINUTES}")
        has_memory = any(option.name.startswith("mem") for option in self._merge)
        if not has_memory and (memory := self.value("mem") or self.value("mem-per-cpu")):
            is_kept = keeps_memory or _megabytes(memory) < _MERGE_MEGABYTES
            own.append(f"--mem={memory if is_kept else f'{_MERGE_MEGABYTES}M'}")
        shared = [option for option in self._shared if option.name not in _OF_SHARDS]
        return [*own, *(word for option in (*shared, *self._merge) for word in option.words)]
