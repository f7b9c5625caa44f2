"""An ``evolve`` run on its way through the output times, and its checkpoint."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping

import numpy as np

from ..engines.base import Evolver
from ..results.fingerprint import differences
from ..results.result import Result
from ..results.storage import Extras, read_extras
from ..states.base import State
from ..system.dynamics import dynamics_of
from .accuracy import boson_warnings, engine_warnings, require_sane, truncation_caveat
from .autosave import Autosave
from .estimate import companion_row, error_estimate, start_companion
from .identity import fingerprint
from .inputs import Request
from .reporting import run_info
from .revival import Revival
from .selection import start_evolver

DEFAULT_TOL = 1e-8


def starts_with(times: np.ndarray, first: np.ndarray) -> bool:
    """Up to rounding, since a longer grid is usually computed afresh."""
    rounding = 1e-14 * np.abs(times).max()
    return len(first) <= len(times) and np.allclose(times[: len(first)], first, 0, rounding)


def readings(
    engine: Evolver, times: np.ndarray, first: int = 0
) -> Iterator[tuple[np.ndarray, dict[str, float]]]:
    """The values and diagnostics at each output time from ``first`` on, for an engine that has
    been through the earlier ones."""
    for index in range(first, len(times)):
        if index:
            engine.advance(float(times[index - 1]), float(times[index]))
        yield engine.measure(), engine.diagnostics()


class Course:
    def __init__(
        self,
        request: Request,
        options: Mapping[str, bool],
        checkpoint: Autosave | None,
        started: float,
    ) -> None:
        self._request, self._options, self._started = request, options, started
        self._checkpoint = checkpoint
        self._times = request.problem.times
        earlier = None
        if checkpoint is not None:
            self._fingerprint = fingerprint(request, request.problem.dynamics, options)
            earlier = self._earlier_run(checkpoint)
        self._engines = {"main": start_evolver(request.backend, request.problem)}
        self._revival = Revival(request.problem, self._engines["main"].settings)
        if options["estimate_error"]:
            companion = start_companion(request, self._engines["main"])
            self._engines |= {} if companion is None else {"companion": companion}
        self._rows: dict[str, list[np.ndarray]] = {name: [] for name in self._engines}
        self._reports: list[Mapping[str, float]] = []
        self._states: list[State] = []
        if earlier is not None:
            self._restore(*earlier)
        self._resumed = self.reached
        self._readings = {
            name: readings(engine, self._times, self.reached)
            for name, engine in self._engines.items()
        }

    @property
    def reached(self) -> int:
        """The number of output times that are done."""
        return len(self._reports)

    def _earlier_run(self, checkpoint: Autosave) -> tuple[Result, Extras] | None:
        earlier = checkpoint.earlier_run("evolve")
        if earlier is None:
            return None
        extras = read_extras(checkpoint.path)
        if not extras:
            checkpoint.refuse("it is a saved result, with nothing to continue from")
        if not starts_with(self._times, earlier.times):
            checkpoint.refuse(
                f"times must begin with the {len(earlier.times)} that it has reached, "
                f"from {earlier.times[0]:g} to {earlier.times[-1]:g}"
            )
        dynamics = then = self._request.problem.dynamics
        ours = self._fingerprint
        if (stop := earlier.info["final_time"]) != self._times[-1]:
            then = dynamics_of(dynamics.model, self._times[0], stop)
            ours = fingerprint(self._request, then, self._options)
        if changed := differences(earlier.info["fingerprint"], ours):
            checkpoint.refuse(f"they differ in {changed}")
        # A drive that sets in only now can break a symmetry on which the snapshot's layout rests.
        return (earlier, extras) if len(then.parts) == len(dynamics.parts) else None

    def _restore(self, earlier: Result, extras: Extras) -> None:
        for name, engine in self._engines.items():
            engine.restore(extras[name])
            self._rows[name] = list(extras["values"][name])
        columns = earlier.diagnostics
        self._reports = [
            {key: column[k] for key, column in columns.items()} for k in range(len(earlier.times))
        ]
        self._states = earlier.states or []
        self._started -= earlier.info["wall_time"]

    def _present_state(self) -> State:
        return self._engines["main"].state()._scaled(1 / self._reports[-1]["trace"])

    def step(self) -> None:
        """Go to the next output time, and measure."""
        values, report = next(self._readings["main"])
        require_sane(self._times[self.reached], values, report["trace"])
        self._rows["main"].append(values / report["trace"])
        if "companion" in self._readings:
            self._rows["companion"].append(companion_row(*next(self._readings["companion"])))
        self._reports.append(report)
        if self._options["store_states"]:
            self._states.append(self._present_state())
        if self._checkpoint and (self._checkpoint.is_due or self.reached == len(self._times)):
            self._checkpoint.write(self._checkpoint_contents)

    def _tables(self) -> dict[str, np.ndarray]:
        return {name: np.array(rows) for name, rows in self._rows.items()}

    def _checkpoint_contents(self) -> tuple[Result, Extras]:
        snapshots = {name: engine.snapshot() for name, engine in self._engines.items()}
        return self._values_so_far(), {"values": self._tables(), **snapshots}

    def _values_so_far(self) -> Result:
        request, reached = self._request, self.reached

        def padded(values: np.ndarray) -> np.ndarray:
            """Driven observables are weighted on the whole grid of times."""
            return values[np.minimum(np.arange(len(self._times)), reached - 1)]

        def cut(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
            return {name: values[:reached] for name, values in arrays.items()}

        tables = {name: padded(table) for name, table in self._tables().items()}
        diagnostics = {
            key: padded(np.array([report[key] for report in self._reports]))
            for key in self._reports[0]
        }
        estimate = {}
        if self._options["estimate_error"]:
            estimate = error_estimate(
                request, tables["main"], tables.get("companion"), diagnostics, self._revival
            )
        caveat = truncation_caveat(estimate) if request.backend == "mpdo" else ""
        messages = engine_warnings(request.problem, diagnostics, DEFAULT_TOL, caveat, self._revival)
        top_levels = request.observables.monitored(tables["main"])
        messages += boson_warnings(request.monitored_sites, top_levels)
        info = run_info("evolve", request, self._engines["main"].settings) | {
            "complete": reached == len(self._times),
            "resumed": self._resumed,
            "wall_time": time.perf_counter() - self._started,
            "warnings": messages,
        }
        if self._checkpoint is not None:
            info |= {"fingerprint": self._fingerprint, "final_time": float(self._times[-1])}
        return Result(
            times=self._times[:reached],
            expect=cut(request.observables.named(tables["main"])),
            error_estimate=cut(estimate),
            diagnostics=cut(diagnostics),
            info=info,
            states=self._states or None,
        )

    def result(self) -> Result:
        final_state = self._states[-1] if self._states else self._present_state()
        result = self._values_so_far()
        result.final_state = final_state
        return result
