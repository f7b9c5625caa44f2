"""How wrong a density operator's values may be, and which setting is to blame."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..engines.base import Problem
from ..runs.time_loop import Record
from ..states.base import State
from .estimate import CALIBRATION, Sizes, error_table

DEFAULT_TOL = 1e-8
NOTABLE_ERROR = 1e-4
"""What an answer may be off by without a warning, unless the user has asked for something else."""
# An estimate may be this many times too low, so it has to warn that much sooner.
_DOUBT = 3.0
# The accounts are cautious, so a small excess over tol is no evidence of a miss.
_MARGIN = 10


class ErrorSources(NamedTuple):
    """A run's account of its error, by source."""

    cap: float
    kraus: float
    cutoff: float
    step: float

    @classmethod
    def of(cls, report: Mapping[str, float], problem: Problem) -> ErrorSources:
        kraus_loss, error = report.get("kraus_discarded", 0.0), report["truncation_error"]
        capped = report.get("capped", 0.0)
        amplitudes = np.sqrt([capped, max(report["discarded"] - kraus_loss - capped, 0.0)])
        # A loss from a Kraus leg changes rho by its own size, and one from a bond by its root.
        shares = np.array([amplitudes[0], kraus_loss, amplitudes[1] + 1e-300])
        step = CALIBRATION.step * report["step_error"]
        if getattr(problem.method, "dt", None) is None and report["step_error"] < _MARGIN * error:
            # Adaptive steps give way to truncation, which is then to blame for their excess.
            own = min(step, CALIBRATION.step * problem.tol)
            error, step = error + step - own, own
        cap, kraus, cutoff = (error * shares / shares.sum()).tolist()
        return cls(cap, kraus, cutoff, step)


def inherited_error(problem: Problem) -> float:
    """What the initial state brings along, in an observable of norm 1."""
    if not isinstance(state := problem.initial, State):
        return 0.0
    # States that were stored without a figure still have their discarded weight.
    rough = math.sqrt(state.info.get("discarded", 0.0) / len(state.chain))
    error = float(state.info.get("error", rough))
    if not rough:
        return error
    from ..engines.mpdo.reweighting import returning_error

    return max(error, returning_error(problem, state.info, rough))


def _rounded_down(value: float) -> str:
    unit = 10.0 ** math.floor(math.log10(value))
    return f"{math.floor(value / unit) * unit:.0g}"


@dataclass
class Verdict:
    asked: Problem
    solved: Problem
    """The same, with any settings that were picked for the user."""
    sizes: Sizes
    record: Record
    inherited: float
    accuracy: float | None = None
    is_out_of_memory: bool = False
    weakened_by: str | None = None
    """The name of an observable so wide that it has weakened an MPDO's weights."""
    _impossible: float = field(default=0.0, init=False)
    _others: Sequence[Record] | None = field(default=None, init=False)

    def notice_impossible(self, negative_probability: float) -> None:
        """Take account of values that no state can have: they prove an error of that size."""
        norms = self.sizes.norms[:-1]
        beyond = abs(self.record.values) / (norms + 1e-300) - 1
        self._impossible = max(negative_probability, beyond.max(initial=0.0))

    def compare(self, others: Sequence[Record]) -> None:
        """Estimate by the gaps to these runs, rather than by the account alone."""
        self._others = others

    def _rough_error(self) -> np.ndarray:
        """By time, from the account: right to a factor of about ten."""
        report = self.record.diagnostics
        truncation = report.get("hidden_error", report["truncation_error"])
        return np.asarray(truncation + CALIBRATION.step * report["step_error"])

    def errors(self) -> np.ndarray:
        """With axes (time, entry of ``sizes``)."""
        norms = self.sizes.norms
        if self._others is None:
            own = np.outer(self._rough_error(), norms)
        else:
            own = error_table(self.sizes, self.record, self._others)
        own[-1, -1] = max(own[-1, -1], self._impossible)
        return np.asarray(own + self.inherited * norms)

    def errors_of_states(self) -> list[float]:
        """By time, what a later run inherits: an error out of sight now can come into it then."""
        seen = (self.errors() / (self.sizes.norms + 1e-300)).max(axis=1)
        unseen = self.inherited + _DOUBT * self.record.diagnostics["truncation_error"]
        return [float(error) for error in np.maximum(seen, unseen)]

    def _allowed(self) -> float:
        tol = self.asked.tol
        if tol < DEFAULT_TOL:
            # Whoever tightens tol expects the digits, and should hear if the cutoff takes them.
            return _MARGIN * tol
        return max(tol, NOTABLE_ERROR if self._others is None else NOTABLE_ERROR / _DOUBT)

    def _excess(self, estimate: Mapping[str, np.ndarray]) -> tuple[float, float]:
        """The largest error, and how many times that is more than allowed."""
        if self.accuracy is not None:
            largest = max(float(errors.max()) for errors in estimate.values())
            return largest, largest / self.accuracy
        errors, sizes = self.errors().max(axis=0), self.sizes
        if self._others is None or not estimate:
            # The errors of an extensive observable's terms seldom add up in full.
            extent = max(1.0, float((sizes.norms / sizes.units).max()) / _MARGIN)
            return float(errors[-1]), errors[-1] * extent / self._allowed()
        relative = float((errors / sizes.units)[:-1].max(initial=self._impossible))
        for name, values in self.record.functions.items():
            relative = max(relative, estimate[name].max() / max(abs(values).max(), 1.0))
        largest = max(self._impossible, *(float(values.max()) for values in estimate.values()))
        return largest, relative / self._allowed()

    def _misses_tol(self, report: Mapping[str, float]) -> bool:
        tol, method = self.asked.tol, self.asked.method
        settings = {} if method is None else dataclasses.asdict(method)
        is_fixed = bool(settings) and None not in settings.values()
        allowed = tol if is_fixed else _MARGIN * max(tol, report["truncation_error"])
        return tol != DEFAULT_TOL and not report["step_error"] <= allowed

    def _step_remedy(self, excess: float, report: Mapping[str, float]) -> str:
        method, tol = self.solved.method, self.solved.tol
        if (dt := getattr(method, "dt", None)) is not None:
            order = 2 if "kraus" in report else getattr(method, "order", 2) or 4
            # A step ends at each output time, so a longer dt was never taken.
            dt = min(dt, float(np.diff(self.solved.times).max(initial=0.0)) or dt)
            return f"lower dt to {_rounded_down(dt * min(0.5, (2 * excess) ** (-1 / order)))}"
        if "kraus" in report and report["step_error"] > tol:
            dt = self.solved.span / max(report["steps"], 1) / math.sqrt(2 * max(excess, 2))
            return f"pass method=TEBD({_rounded_down(dt)}, order=2) for a finer dt"
        if report["step_error"] > _MARGIN * tol:
            return "rounding allows no better, so ask for a larger tol"
        return f"lower tol to {_rounded_down(max(tol / (2 * excess), 1e-15))}"

    def _truncation_remedy(self, source: str, excess: float, report: Mapping[str, float]) -> str:
        truncation = self.solved.truncation
        if self.is_out_of_memory:
            return f"a bond above {truncation.max_bond} does not fit, so ask for less accuracy"
        hides = report.get("hidden_error", 0.0) > _MARGIN * report["truncation_error"]
        if hides and source == "cutoff" and (truncation.reweight or truncation.locality):
            return f"leave {'locality' if truncation.locality else 'reweight'} at None"
        if source == "cap":
            return f"raise max_bond above {truncation.max_bond}"
        if source == "kraus":
            return f"raise max_kraus above {max(self.record.diagnostics['kraus']):g}"
        finer = truncation.cutoff / (_MARGIN * excess**2)
        return (
            f"lower the cutoff to {_rounded_down(finer)}"
            if finer > 1e-30
            else ("rounding allows no better, so ask for less")
        )

    def warnings(self, estimate: Mapping[str, np.ndarray]) -> list[str]:
        """One message at most: how large the error may be, and the one setting to change."""
        report = {key: column[-1] for key, column in self.record.diagnostics.items()}
        error, excess = self._excess(estimate)
        if excess <= 1:
            if not self._misses_tol(report):
                return []
            error, excess = report["step_error"], report["step_error"] / self.asked.tol
            source = "step"
        else:
            sources = ErrorSources.of(report, self.solved)
            source = sources._fields[int(np.argmax(sources))]
            if self.inherited > self.errors()[:, -1].max() / 2:
                return [
                    f"values may be off by {error:.1e}, mostly through the error of the initial "
                    "state; compute that state more accurately."
                ]
        excess = min(excess, 1e12) if math.isfinite(excess) else 1e12
        effect = f"values may be off by {error:.1e}"
        if self.accuracy is not None:
            effect += f", above accuracy={self.accuracy:g}"
        if source == "step":
            remedy = self._step_remedy(excess, report)
            return [f"the time-step error is so large that {effect}; {remedy}."]
        message = (
            f"truncation discarded a weight of {report['discarded']:.1e}, and {effect}; "
            f"{self._truncation_remedy(source, excess, report)}."
        )
        if self.weakened_by and source == "cap":
            message += (
                f" The observable {self.weakened_by!r} is so wide that it has weakened the "
                "weights, which costs the others accuracy."
            )
        return [message]
