"""The runs that an ``evolve`` call is made of, and the result that they add up to."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..engines.base import Problem
from ..errors import ConvergenceError
from ..results.result import Result
from ..results.storage import Extras
from ..resume.checkpoint import Checkpoint, StoredRun
from ..runs.checks import boson_warnings
from ..runs.reporting import run_info
from ..runs.request import Request
from ..runs.time_loop import Record, TimeLoop
from ..states.neighbours import negative_weight, neighbour_values
from .estimate import Sizes, error_table, function_errors
from .verdict import Verdict, inherited_error

_COMPARED = 2


class ConvergenceStudy:
    """``main`` gives the values, and the coarser ``others`` judge it, the nearest first."""

    def __init__(
        self,
        request: Request,
        options: Mapping[str, bool],
        accuracy: float | None,
        checkpoint: Checkpoint | None,
        started: float,
        bar: Any,
    ) -> None:
        self._request, self._options, self._accuracy = request, options, accuracy
        self._checkpoint, self._started, self._bar = checkpoint, started, bar
        self._is_estimated = options["estimate_error"] or accuracy is not None
        self.backend, self.sizes = request.backend, Sizes(request.problem)
        self.others: list[TimeLoop] = []
        self._stored = checkpoint.runs if checkpoint else []
        self._resumed = len(self._stored[0].record) if self._stored else 0
        self._started -= checkpoint.wall_time if checkpoint else 0.0
        self._has_run_out_of_memory = False
        self.main: TimeLoop

    def _run(self, problem: Problem, stored: StoredRun | None, is_main: bool) -> TimeLoop:
        probes = self._is_estimated and self.backend != "dense"
        run = TimeLoop(
            self.backend,
            problem,
            probes,
            is_main and self._options["store_states"],
            self._request.observables.functions,
        )
        if stored is not None and stored.snapshot:
            run.restore(stored.snapshot, stored.record)
            run.states = stored.states
        return run

    def begin(self, problem: Problem) -> None:
        """Start with this problem, unless the checkpoint has climbed beyond it."""
        first, rest = next(iter(self._stored), None), self._stored[1:]
        if first is not None and self._accuracy is not None:
            if self.backend != "dense":
                problem = first.applied_to(problem)
                self.others = [self._run(s.applied_to(problem), s, False) for s in rest]
            elif first.resolution["tol"] > problem.tol:
                first, self._resumed = None, 0
        self.main = self._run(problem, first, True)

    def compare_with(self, problem: Problem) -> None:
        stored = next((s for s in self._stored[1:] if s.is_of(problem)), None)
        self.others = [self._run(problem, stored, False)]

    def replace_main(self, problem: Problem) -> None:
        self.main = self._run(problem, None, True)

    def step_up(self, problem: Problem) -> None:
        """Make a finer run the main one."""
        for run in self.others:
            run.states, run.keeps_states = [], False
        # One more than is compared, for the case that the new run outgrows the memory.
        self.others = [self.main, *self.others][: _COMPARED + 1]
        self.replace_main(problem)

    def step_down(self) -> bool:
        """Give up a main run that has outgrown the memory, if there is one to return to."""
        if not self.others:
            return False
        self.main, *self.others = self.others
        if self._options["store_states"] and len(self.main.states) < self.main.reached:
            self.replace_main(self.main.problem)
        self._has_run_out_of_memory = True
        return True

    def _show(self, run: TimeLoop) -> None:
        if self._is_estimated and self.backend != "dense":
            cap, label = run.problem.truncation.max_bond, "evolve" if run is self.main else "check"
            self._bar.set_description(label + (f" at bond {cap}" if cap else ""), refresh=False)
        self._bar.update(run.reached - self._bar.n)

    def finish(
        self, run: TimeLoop, unless: Callable[[Mapping[str, float]], bool] = lambda report: False
    ) -> None:
        """Take a run to the last time, or to the first whose diagnostics call it off."""
        self._show(run)
        while not (run.is_finished or (run.reached and unless(run.reports[-1]))):
            run.step()
            self._bar.update()
            if self._checkpoint and self._checkpoint.is_due:
                self._checkpoint.write(lambda: self._contents(is_complete=False))

    def finish_others(self) -> None:
        """One that breaks down is no failure of the call, but leaves less to compare with."""
        for run in self.others[:_COMPARED]:
            try:
                self.finish(run)
            except ConvergenceError:
                self.others.remove(run)

    def can_compare(self) -> bool:
        """Finish the other runs if there are enough of them, and say whether there still are."""
        if len(self.others) >= _COMPARED:
            self.finish_others()
        return len(self._finished_others()) == _COMPARED

    def _finished_others(self) -> list[Record]:
        return [run.record() for run in self.others[:_COMPARED] if run.is_finished]

    def own_error(self) -> float:
        """The largest estimate for the finished main run, without what its start has brought."""
        record, others = self.main.record(), self._finished_others()
        estimate = self._estimate(error_table(self.sizes, record, others), record, others)
        return max(errors.max() for errors in estimate.values())

    def _estimate(
        self, table: np.ndarray, record: Record, others: list[Record]
    ) -> dict[str, np.ndarray]:
        observables = self._request.observables
        of_functions = function_errors(record, others, table[:, -1])
        return observables.in_order(observables.bounds(table[:, :-1]), of_functions)

    def _verdict(self, record: Record, is_complete: bool) -> Verdict:
        problem, main = self._request.problem, self.main
        verdict = Verdict(problem, main.problem, self.sizes, record, inherited_error(problem))
        verdict.accuracy, verdict.is_out_of_memory = self._accuracy, self._has_run_out_of_memory
        verdict.weakened_by = self._request.observables.name_of(
            getattr(main.engine, "widest", None)
        )
        if self.backend == "mpdo" and is_complete:
            verdict.notice_impossible(
                negative_weight(neighbour_values(main.network()), self.sizes.dims)
            )
        if self._is_estimated:
            verdict.compare(self._finished_others() if main.is_finished else [])
        return verdict

    def _result(self, is_complete: bool) -> Result:
        request, main = self._request, self.main
        times, observables = request.problem.times, request.observables

        def cut(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
            return {name: values[: main.reached] for name, values in arrays.items()}

        # Driven observables are weighted on the whole grid of times.
        record = main.record().at(np.minimum(np.arange(len(times)), main.reached - 1))
        verdict = self._verdict(record, is_complete)
        others = self._finished_others() if main.is_finished else []
        estimate = self._estimate(verdict.errors(), record, others) if self._is_estimated else {}
        messages = verdict.warnings(estimate)
        messages += boson_warnings(request.monitored_sites, observables.monitored(record.values))
        info = run_info("evolve", request, main.engine.settings, main.problem) | {
            "complete": is_complete,
            "resumed": self._resumed,
            "wall_time": time.perf_counter() - self._started,
            "warnings": messages,
        }
        if self._accuracy is not None:
            info["accuracy"] = self._accuracy
        result = Result(
            times=times[: main.reached],
            expect=cut(observables.in_order(observables.named(record.values), record.functions)),
            error_estimate=cut(estimate),
            diagnostics=cut(record.diagnostics),
            info=info | (self._checkpoint.identity if self._checkpoint else {}),
            states=main.states or None,
        )
        errors = verdict.errors_of_states()
        for state, error in zip(main.states, errors, strict=False):
            state.info["error"] = error
        if is_complete:
            result.final_state = main.states[-1] if main.states else main.state()
            result.final_state.info["error"] = errors[-1]
        return result

    def _contents(self, is_complete: bool) -> tuple[Result, Extras]:
        result = self._result(is_complete)
        result.final_state = None
        return result, Checkpoint.extras([self.main, *self.others[:_COMPARED]])

    def result(self) -> Result:
        if self._checkpoint:
            self._checkpoint.write(lambda: self._contents(is_complete=True))
        return self._result(is_complete=True)
