"""One engine on its way through the output times, and what it has measured so far."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..engines.base import Evolver, Problem
from ..states.base import State
from ..states.neighbours import neighbour_values
from ..states.reordered import in_user_terms
from ..system.timeline import Operation
from .checks import require_sane
from .observables import Functions, evaluated
from .selection import start_evolver


def readings(
    engine: Evolver, problem: Problem, first: int = 0
) -> Iterator[tuple[np.ndarray, dict[str, float]]]:
    """The values and diagnostics at each output time from ``first`` on, for an engine that has
    been through the earlier ones."""
    times, timeline = problem.times.tolist(), problem.dynamics.timeline

    def apply(operations: Sequence[Operation]) -> None:
        engine.apply(operations)

    for index in range(first, len(times)):
        timeline.pass_through(
            times[index - 1] if index else None, times[index], engine.advance, apply
        )
        yield engine.measure(), engine.diagnostics()


@dataclass(frozen=True, eq=False)
class Record:
    """Arrays whose first axis is time. Values are divided by the trace."""

    values: np.ndarray
    diagnostics: dict[str, np.ndarray]
    neighbours: np.ndarray
    """``neighbour_values``, where they were asked for; NaN where they are not known."""
    functions: dict[str, np.ndarray] = field(default_factory=dict)
    """The values of the observables that are functions."""

    def __len__(self) -> int:
        return len(self.values)

    def at(self, moments: np.ndarray) -> Record:
        diagnostics = {key: column[moments] for key, column in self.diagnostics.items()}
        functions = {name: values[moments] for name, values in self.functions.items()}
        return Record(self.values[moments], diagnostics, self.neighbours[moments], functions)


class TimeLoop:
    def __init__(
        self, backend: str, problem: Problem, probes: bool, keeps_states: bool, functions: Functions
    ) -> None:
        """``probes`` records the values on neighbouring sites, to compare with another run's."""
        self.problem, self.engine = problem, start_evolver(backend, problem)
        self.states: list[State] = []
        self.keeps_states = keeps_states
        self._probes, self._functions = probes, functions
        self._evaluated: dict[str, list[np.ndarray]] = {name: [] for name in functions}
        self._values: list[np.ndarray] = []
        self._neighbours: list[np.ndarray] = []
        self.reports: list[Mapping[str, float]] = []
        self._readings = readings(self.engine, problem)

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
        if not (self._probes or self.keeps_states or self._functions):
            self._neighbours.append(np.zeros(0))
            return
        network = self.network()
        self._neighbours.append(neighbour_values(network) if self._probes else np.zeros(0))
        state = in_user_terms(network, self.problem.site_order)
        for name, function in self._functions.items():
            self._evaluated[name].append(evaluated(name, function, state, self._evaluated[name]))
        if self.keeps_states:
            self.states.append(state)

    def record(self) -> Record:
        columns = {key: np.array([row[key] for row in self.reports]) for key in self.reports[0]}
        functions = {name: np.array(values) for name, values in self._evaluated.items()}
        return Record(np.array(self._values), columns, np.array(self._neighbours), functions)

    def restore(self, snapshot: Mapping[str, np.ndarray], record: Record) -> None:
        self.engine.restore(snapshot)
        # Of what an earlier release did not record, the present figure has to do for the past.
        present, columns = self.engine.diagnostics(), record.diagnostics
        self.reports = [
            present | {key: column[k] for key, column in columns.items()}
            for k in range(len(record))
        ]
        self._values, self._neighbours = list(record.values), list(record.neighbours)
        self._evaluated = {name: list(record.functions[name]) for name in self._functions}
        if self._probes and not record.neighbours.size:
            self._neighbours = [np.full_like(neighbour_values(self.network()), np.nan)] * len(
                record
            )
        self._readings = readings(self.engine, self.problem, self.reached)
