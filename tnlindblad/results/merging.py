"""One result from the shards of a run, or from runs with different seeds."""

from __future__ import annotations

import dataclasses
import os
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._checks import flag
from .._display import listed
from ..errors import AccuracyWarning, InputError
from .atomic import checked_path
from .bias import bias_warnings, mark_states
from .fingerprint import differences
from .loading import read
from .result import Result
from .statistics import TrajectoryStatistics, trajectory_numbers


@dataclass
class _Run:
    """The shards seen so far of the run with one seed, by the name that each came under."""

    n: int
    count: int
    shards: dict[int, str] = field(default_factory=dict)

    @property
    def missing(self) -> list[int]:
        return [index for index in range(self.count) if index not in self.shards]


def _require_mergeable(result: Any, name: str) -> None:
    if not isinstance(result, Result):
        raise InputError(f"merge takes results or their paths, but {name} is {result!r:.80}.")
    if result.info.get("solver") != "trajectories":
        raise InputError(f"{name} is not a result of trajectories; only those can be merged.")
    if result.info.get("missing_shards"):
        raise InputError(f"{name} is a merge with shards missing; merge the shards themselves.")
    if not result.info["complete"]:
        raise InputError(f"{name} is unfinished; run its job again to complete it.")


def seeds_of(info: dict[str, Any]) -> list[int]:
    """As Python's integers; in an array, a seed beyond 2**63 would turn them all into floats."""
    return info["seed"] if isinstance(info["seed"], list) else [info["seed"]]


def _enter(runs: dict[int, _Run], info: dict[str, Any], name: str) -> None:
    index, count = info["shard"] or (0, 1)
    for seed in seeds_of(info):
        run = runs.setdefault(seed, _Run(info["n_requested"], count))
        if count == run.count and index in run.shards:
            what = f"shard {index}" if count > 1 else f"the run with seed {seed}"
            raise InputError(
                f"{what} is there twice, as {run.shards[index]} and {name}; its trajectories "
                "would count double. Leave one out."
            )
        if (info["n_requested"], count) != (run.n, run.count):
            raise InputError(
                f"{name} is one of {count} shards of n = {info['n_requested']}, but "
                f"{next(iter(run.shards.values()))} is one of {run.count} shards of n = {run.n}; "
                "shards with one seed must come from one division of one run."
            )
        run.shards[index] = name


def _missing_shards(runs: dict[int, _Run], allowed: bool) -> list[int]:
    for seed, run in runs.items():
        if run.missing and len(runs) > 1:
            other_seed, other = next(item for item in runs.items() if item[0] != seed)
            raise InputError(
                f"{next(iter(other.shards.values()))} has seed {other_seed}, so it is foreign to "
                f"the shards with seed {seed}, which lack {listed(run.missing)} of {run.count}."
            )
        if run.missing and not allowed:
            raise InputError(
                f"missing shards: {listed(run.missing)} (of {run.count}, counted from 0). Run "
                "them, or merge the rest with allow_missing=True (--allow-missing)."
            )
    return next(iter(runs.values())).missing


def merge(
    results: Iterable[Result | str | os.PathLike[str]], *, allow_missing: bool = False
) -> Result:
    """Pool the shards of one run, or whole runs that differ only in their seed and ``n``.

    Args:
        results: results of ``trajectories``, or their files, which are read one at a time.
        allow_missing: pool what there is, and list the rest in ``info["missing_shards"]``.

    Returns:
        The result of all their trajectories together.

    Raises:
        InputError: a result is unfinished, is there twice or belongs to another run, or shards are
            missing.

    Examples:
        >>> atom = tl.models.two_level()
        >>> call = atom, tl.product_state(atom.chain, [1]), [0, 1]
        >>> shards = [tl.trajectories(*call, n=20, seed=1, shard=(i, 2)) for i in range(2)]
        >>> shards[0].info["n"], tl.merge(shards).info["n"]
        (10, 20)
    """
    flag(allow_missing, "allow_missing")
    if isinstance(results, str) or not isinstance(results, Iterable):
        raise InputError(f"merge takes a list of results, got {results!r:.80}.")
    runs: dict[int, _Run] = {}
    starts: dict[str, int] = {}
    messages: list[str] = []
    total, numbered, wall_time = None, 0, 0.0
    for position, item in enumerate(results):
        name, result = f"results[{position}]", item
        if isinstance(result, str | os.PathLike):
            name, result = os.fspath(result), read(checked_path(result, name))
        _require_mergeable(result, name)
        info = result.info
        if total is None:
            first_name, first_info, times = name, info, result.times
        elif changed := differences(first_info["fingerprint"], info["fingerprint"]):
            raise InputError(f"{name} is foreign to {first_name}: they differ in {changed}.")
        # The trajectories of each further seed are numbered after those before it.
        if (seeds := str(info["seed"])) not in starts:
            starts[seeds], numbered = (
                numbered,
                numbered + info["n" if "accuracy" in info else "n_requested"],
            )
        _enter(runs, info, name)
        statistics = _renumbered(result, starts[seeds])
        total = statistics if total is None else total + statistics
        wall_time += info["wall_time"]
        doubts = info.get("job", {}).get("doubts", ())
        messages += [message for message in info["warnings"] if message not in doubts]
    if total is None:
        raise InputError("merge needs at least one result.")

    missing = _missing_shards(runs, allow_missing)
    merged = first_info | {
        "seed": list(runs) if len(runs) > 1 else first_info["seed"],
        "shard": None,
        "n_requested": first_info["n_requested"] if missing else total.count,
        "done": None if missing else [[0, total.count]],
        "complete": not missing,
        "workers": None,
        "wall_time": wall_time,
    }
    if "accuracy" in merged:
        merged["accuracy"] *= (first_info["n"] / total.count) ** 0.5
    pooled = total.result(times, merged | ({"missing_shards": missing} if missing else {}))
    mark_states(pooled)
    if len(runs) > 1:
        # A bias that the noise of each run hid can show in their sum.
        messages += bias_warnings(pooled)
    pooled.info["warnings"] = _distinct(messages)
    for message in pooled.info["warnings"]:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    pooled.info["warnings"] += first_info.get("job", {}).get("doubts", ())
    return pooled


def _distinct(messages: Iterable[str]) -> list[str]:
    """Shards give the same warning with slightly different figures."""
    first: dict[str, str] = {}
    for message in messages:
        first.setdefault(re.sub(r"\d[\d.e+-]*", "", message), message)
    return list(first.values())


def _renumbered(result: Result, start: int) -> TrajectoryStatistics:
    numbers: np.ndarray | None = None
    if result.states is not None or result.outcomes is not None:
        numbers = start + trajectory_numbers(result.info)
    if start and result.jumps is not None:
        jumps = result.jumps.copy()
        jumps["trajectory"] += start
        result = dataclasses.replace(result, jumps=jumps)
    return TrajectoryStatistics.of_result(result, numbers)
