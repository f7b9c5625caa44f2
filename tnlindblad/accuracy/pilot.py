"""The cutoff and ``tol`` at which the bias of trajectories is well below an ``accuracy``.

Both climb a geometric ladder. Each rung is judged by a few pilot trajectories that are ten times
as accurate: the rung repeats them with the same jumps at the same times. Left to draw its own
jumps it would part from them by chance, which says nothing about the bias.

The bond follows from the cutoff, so it also grows in a rare trajectory that no pilot resembles.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..engines.base import Tick
from ..methods import Truncation
from ..results.bias import DEFAULT_TOL, errors_by_setting, total_error
from ..results.result import Result
from ..runs.request import Request
from ..runs.selection import start_unraveller

Pilot = dict[str, float]
"""JSON values: the ``cutoff`` and ``tol`` that were picked, the absolute ``bias`` found with them,
and the ``account``, the error that the pilots' own diagnostics showed."""

_AIM = 0.2  # The bias, over the accuracy; well below the share at which it draws a warning.
_PILOTS = 8
# Not the run's seed, so that runs of any seed pick the same settings and can be merged.
_SEED = 2412_13661
# A rung lowers the discarded weight tenfold, and so its amplitude by the root of that.
_RUNGS_TO_REFERENCE = 2
_RUNGS = 10
_FINEST_DIGITS = 13


def with_settings(request: Request, picked: Mapping[str, float]) -> Request:
    problem = request.problem
    truncation = dataclasses.replace(problem.truncation, cutoff=picked["cutoff"])
    problem = dataclasses.replace(problem, truncation=truncation, tol=picked["tol"])
    return dataclasses.replace(request, problem=problem)


def as_given(request: Request) -> Pilot:
    """With nothing measured, all that the run's diagnostics show counts as its bias."""
    problem = request.problem
    return {"cutoff": problem.truncation.cutoff, "tol": problem.tol, "bias": 0.0, "account": 0.0}


def bias_of(result: Result, pilot: Pilot) -> float:
    """The pilots' bias, and what they cannot have seen: trajectories that lose far more."""
    unseen = max(total_error(result.diagnostics).max() - 2 * pilot["account"], 0.0)
    norm = max(result.info["norms"].values())
    return float(pilot["bias"] + norm * (unseen + result.info["initial_error"]))


class _Ladder:
    def __init__(self, request: Request, accuracy: float, norm: float, pilots: int) -> None:
        self._request, self._norm, self._pilots = request, norm, pilots
        self._aim = _AIM * accuracy
        self._digits = max(math.ceil(math.log10(norm) - math.log10(accuracy) - 1e-9), 1)
        problem = request.problem
        self._free = {"cutoff"} if problem.truncation.cutoff == Truncation().cutoff else set()
        if problem.tol == DEFAULT_TOL:
            self._free.add("tol")
        self._engine = functools.lru_cache(_RUNGS_TO_REFERENCE + 1)(self._start)

    def _settings(self, rung: int) -> Pilot:
        digits = min(self._digits + (rung + 1) / 2, _FINEST_DIGITS)
        values = {"cutoff": 10 ** (-2 * digits), "tol": 10 ** (-digits - 0.5)}
        return as_given(self._request) | {key: float(f"{values[key]:.0e}") for key in self._free}

    def _start(self, rung: int) -> Any:
        return start_unraveller("mps", with_settings(self._request, self._settings(rung)).problem)

    def _is_held_back(self, errors: Mapping[str, float]) -> bool:
        """Whether a setting that was given, which no rung changes, is what limits the accuracy."""
        given = sum(error for key, error in errors.items() if key not in self._free)
        return 2 * given >= sum(errors.values()) and 2 * given > self._aim

    def _judge(self, rung: int, tick: Tick) -> Pilot | None:
        """The outcome, if the climb ends at this rung."""
        finer, problem = rung + _RUNGS_TO_REFERENCE, self._request.problem
        settings: dict[str, Any] = {
            **self._settings(finer),
            "max_bond": problem.truncation.max_bond,
        }
        settings["dt"] = getattr(problem.method, "dt", None)
        observables = self._request.observables
        gaps: Any = 0.0
        account = 0.0
        losses: dict[str, float] = defaultdict(float)
        for index in range(self._pilots):
            fine = self._engine(finer).run(_SEED, [index], bool(observables.functions))
            coarse = self._engine(rung).replay(_SEED, index, fine)
            tick()
            if coarse is None:
                return None
            # Moduli, since so few pilots cannot show that their errors cancel in the mean.
            ours, theirs = (observables.of_samples(x).values() for x in (coarse, fine))
            gaps += np.concatenate([abs(a - b) for a, b in zip(ours, theirs, strict=True)], None)
            account += total_error(coarse.diagnostics).max()
            # Two rungs can agree by losing the same thing, so the finer one's own loss counts too.
            diagnostics = {key: values[0] for key, values in fine.diagnostics.items()}
            for key, error in errors_by_setting(diagnostics, settings).items():
                losses[key] += self._norm * error
            bias = float(gaps.max() + sum(losses.values())) / self._pilots
            if not bias <= self._aim:
                means = {key: loss / (index + 1) for key, loss in losses.items()}
                return self._settings(finer) if self._is_held_back(means) else None
        return self._settings(rung) | {"bias": bias, "account": float(account) / self._pilots}

    def climb(self, tick: Tick) -> Pilot:
        if not self._free:
            return as_given(self._request)
        if self._request.backend == "dense":
            # Digits cost a state vector next to nothing, and its error bound is rigorous.
            tol = self._settings(_RUNGS_TO_REFERENCE)["tol"]
            return as_given(self._request) | {"tol": min(tol, self._request.problem.tol)}
        outcomes = (self._judge(rung, tick) for rung in range(_RUNGS))
        return next(filter(None, outcomes), self._settings(_RUNGS))


def run_pilots(request: Request, accuracy: float, scatter: Mapping[str, Any], tick: Tick) -> Pilot:
    """``scatter`` is the request's ``scatter_info``."""
    is_random = scatter["first_random_time"] < len(request.problem.times)
    norm = max(scatter["norms"].values()) or 1.0
    return _Ladder(request, accuracy, norm, _PILOTS if is_random else 1).climb(tick)
