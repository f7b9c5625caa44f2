"""One engine on its way through the output times, and what it has measured so far."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..engines.base import Evolver, Problem
from ..states.base import State
from ..states.neighbours import neighbour_values
from ..states.reordered import in_user_terms
from .checks import require_sane
from .selection import start_evolver


def readings(
    engine: Evolver, times: np.ndarray, first: int = 0
) -> Iterator[tuple[np.ndarray, dict[str, float]]]:
    """The values and diagnostics at each output time from ``first`` on, for an engine that has
    been through the earlier ones."""
    for index in range(first, len(times)):
        if index:
            engine.advance(float(times[index - 1]), float(times[index]))
        yield engine.measure(), engine.diagnostics()


@dataclass(frozen=True, eq=False)
class Record:
    """Arrays whose first axis is time. Values are divided by the trace."""

    values: np.ndarray
    diagnostics: dict[str, np.ndarray]
    neighbours: np.ndarray
    """``neighbour_values``, where they were asked for; NaN where they are not known."""

    def __len__(self) -> int:
        return len(self.values)

    def at(self, moments: np.ndarray) -> Record:
        diagnostics = {key: column[moments] for key, column in self.diagnostics.items()}
        return Record(self.values[moments], diagnostics, self.neighbours[moments])


class TimeLoop:
    def __init__(self, backend: str, problem: Problem, probes: bool, keeps_states: bool) -> None:
        """``probes`` records the values on neighbouring sites, to compare with another run's."""
        self.problem, self.engine = problem, start_evolver(backend, problem)
        self.states: list[State] = []
        self.keeps_states = keeps_states
        self._probes = probes
        self._values: list[np.ndarray] = []
        self._neighbours: list[np.ndarray] = []
        self.reports: list[Mapping[str, float]] = []
        self._readings = readings(self.engine, problem.times)

    @property
    def reached(self) -> int:
        """The number of output times that are done."""
        return len(self.reports)

    @property
    def is_finished(self) -> bool:
        return self.reached == len(self.problem.times)

    def network(self) -> State:
        """The state with its sites in the engine's order."""
        return self.engine.state()._scaled(1 / self.reports[-1]["trace"])

    def state(self) -> State:
        return in_user_terms(self.network(), self.problem.site_order)

    def step(self) -> None:
        """Go to the next output time, and measure."""
        values, report = next(self._readings)
        require_sane(self.problem.times[self.reached], values, report["trace"])
        self._values.append(values / report["trace"])
        self.reports.append(report)
        state = self.network() if self._probes or self.keeps_states else None
        self._neighbours.append(neighbour_values(state) if state and self._probes else np.zeros(0))
        if state and self.keeps_states:
            self.states.append(in_user_terms(state, self.problem.site_order))

    def record(self) -> Record:
        columns = {key: np.array([row[key] for row in self.reports]) for key in self.reports[0]}
        return Record(np.array(self._values), columns, np.array(self._neighbours))

    def restore(self, snapshot: Mapping[str, np.ndarray], record: Record) -> None:
        self.engine.restore(snapshot)
        # Of what an earlier release did not record, the present figure has to do for the past.
        present, columns = self.engine.diagnostics(), record.diagnostics
        self.reports = [
            present | {key: column[k] for key, column in columns.items()}
            for k in range(len(record))
        ]
        self._values, self._neighbours = list(record.values), list(record.neighbours)
        if self._probes and not record.neighbours.size:
            self._neighbours = [np.full_like(neighbour_values(self.network()), np.nan)] * len(
                record
            )
        self._readings = readings(self.engine, self.problem.times, self.reached)
