"""The checkpoint of ``evolve``: whose it is, and the runs that it holds."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..engines.base import Problem
from ..results.fingerprint import differences
from ..results.result import Result
from ..results.storage import Extras, read_extras
from ..runs.request import Request
from ..runs.time_loop import Record, TimeLoop
from ..states.base import State
from ..system.dynamics import dynamics_of
from ..system.timeline import Timeline
from .autosave import Autosave
from .identity import fingerprint

# The groups of the file. One named "companion" is a second run of a kind that is done again.
_NAMES = ("main", "second", "third")


def starts_with(times: np.ndarray, first: np.ndarray) -> bool:
    """Up to rounding, since a longer grid is usually computed afresh."""
    rounding = 1e-14 * np.abs(times).max()
    return len(first) <= len(times) and np.allclose(times[: len(first)], first, 0, rounding)


def _resolution(problem: Problem) -> dict[str, float]:
    """All in which the runs of one call can differ, but for the method."""
    truncation = problem.truncation
    return {
        "max_bond": truncation.max_bond or 0,
        "max_kraus": truncation.max_kraus or 0,
        "cutoff": truncation.cutoff,
        "tol": problem.tol,
        "weight_power": problem.weight_power,
    }


@dataclass(frozen=True, eq=False)
class StoredRun:
    resolution: dict[str, float]
    snapshot: Mapping[str, np.ndarray]
    """Empty for a run that has to start again."""
    record: Record
    states: list[State] = field(default_factory=list)

    def is_of(self, problem: Problem) -> bool:
        return self.resolution == _resolution(problem)

    def applied_to(self, problem: Problem) -> Problem:
        stored = self.resolution
        truncation = dataclasses.replace(
            problem.truncation,
            max_bond=int(stored["max_bond"]) or None,
            max_kraus=int(stored["max_kraus"]) or None,
            cutoff=stored["cutoff"],
        )
        return dataclasses.replace(problem, truncation=truncation, tol=stored["tol"])


class Checkpoint(Autosave):
    def __init__(self, path: Any, request: Request, options: Mapping[str, bool]) -> None:
        super().__init__(path, "checkpoint")
        self._request, self._options, self._times = request, options, request.problem.times
        self._fingerprint = fingerprint(request, request.problem.dynamics, options)
        self.identity = {"fingerprint": self._fingerprint, "final_time": float(self._times[-1])}
        self.runs: list[StoredRun] = []
        self.wall_time = 0.0
        if (earlier := self.earlier_run("evolve")) is not None:
            extras = read_extras(self.path)
            if self._can_continue(earlier, extras):
                self.wall_time = earlier.info["wall_time"]
                self.runs = [
                    self._stored(n, earlier, extras) for n in _NAMES if n in extras["values"]
                ]

    @property
    def site_order(self) -> tuple[int, ...] | None:
        """That of the stored runs, which they have to keep."""
        if not self.runs:
            return None
        usual = np.arange(len(self._request.problem.chain))
        return tuple(self.runs[0].snapshot.get("site_order", usual).tolist())

    def _can_continue(self, earlier: Result, extras: Extras) -> bool:
        if not extras:
            self.refuse("it is a saved result, with nothing to continue from")
        if not starts_with(self._times, earlier.times):
            self.refuse(
                f"times must begin with the {len(earlier.times)} that it has reached, "
                f"from {earlier.times[0]:g} to {earlier.times[-1]:g}"
            )
        dynamics = then = self._request.problem.dynamics
        ours = self._fingerprint
        if (stop := earlier.info["final_time"]) != self._times[-1]:
            moments = {t: ops for t, ops in dynamics.timeline.moments.items() if t <= stop}
            then = dynamics_of(dynamics.model, self._times[0], stop)
            then = dataclasses.replace(then, timeline=Timeline(moments))
            ours = fingerprint(self._request, then, self._options)
        if changed := differences(earlier.info["fingerprint"], ours):
            self.refuse(f"they differ in {changed}")
        # A drive that sets in only now can break a symmetry on which the snapshot's layout rests.
        return len(then.parts) == len(dynamics.parts)

    def _stored(self, name: str, earlier: Result, extras: Extras) -> StoredRun:
        values, is_main = extras["values"][name], name == "main"
        neighbours = extras.get("neighbours", {}).get(name, np.zeros((len(values), 0)))
        diagnostics = earlier.diagnostics if is_main else extras[f"{name}_diagnostics"]
        resolution = extras.get(f"{name}_resolution", {})
        is_usable = is_main or starts_with(self._times, extras["times"][name])
        return StoredRun(
            {key: value.item() for key, value in resolution.items()},
            extras.get(name, {}) if is_usable else {},
            Record(
                values, dict(diagnostics), neighbours, dict(extras.get(f"{name}_functions", {}))
            ),
            (earlier.states or []) if is_main else [],
        )

    @staticmethod
    def extras(runs: Sequence[TimeLoop]) -> Extras:
        groups: dict[str, dict[str, np.ndarray]] = {"values": {}, "neighbours": {}, "times": {}}
        for name, run in zip(_NAMES, (run for run in runs if run.reached), strict=False):
            record, resolution = run.record(), _resolution(run.problem)
            groups["values"][name], groups["neighbours"][name] = record.values, record.neighbours
            groups["times"][name] = run.problem.times[: run.reached]
            groups[name] = run.engine.snapshot()
            if run.problem.site_order is not None:
                groups[name]["site_order"] = np.array(run.problem.site_order, np.int64)
            groups[f"{name}_resolution"] = {key: np.array(x) for key, x in resolution.items()}
            if record.functions:
                groups[f"{name}_functions"] = record.functions
            if name != "main":
                groups[f"{name}_diagnostics"] = record.diagnostics
        return groups
