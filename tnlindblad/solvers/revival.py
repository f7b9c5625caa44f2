"""The error from distant correlations that an MPDO's weights give up, should they come back.

A loss counts for less the more sites it spans, and so does its share of ``truncation_error``. If
the dynamics later gathers it onto a few sites, it has grown by part of the weight that it was
denied. The two ends of a correlation take r / speed to part by r sites and meet again, so a loss
from that span comes back

    weight ** (r / 2) * exp(-damping * r / (2 * speed))

times larger, and at most as large as what the whole trip leaves of a correlation. The power r / 2
is a fit to XX chains, in which nothing but damping stops a return.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..engines.base import Problem
from ..system.transport import Transport, transport_of

_LARGEST_CORRELATION = 0.5
# The rough figure claims no more than this factor, so only what exceeds it is news.
_ROUGHNESS = 10
# A figure below this is rounding in a state that the train holds exactly.
_ROUNDING = 1e-12


class Revival:
    def __init__(self, problem: Problem, settings: Mapping[str, Any]) -> None:
        """``settings`` are the engine's; only an MPDO's have weights."""
        locality = settings.get("locality", 1.0)
        weight = locality * settings.get("reweight", 1.0)
        speed, damping = transport_of(problem.dynamics) if weight > 1 else Transport(0.0, 0.0)
        self._setting = "reweight" if locality == 1 else "locality"
        self._decay = damping / speed if speed else 0.0
        self._spans = spans = np.arange(1, len(problem.chain))
        self._reach = speed * (problem.times - problem.times[0])
        exponents = (math.log(weight) - self._decay) * spans / 2
        self._gains = np.exp(np.minimum(exponents, -math.log(_ROUNDING)))
        self._ceilings = _LARGEST_CORRELATION * np.exp(-self._decay * spans)

    def excess(self, truncation_error: np.ndarray) -> np.ndarray:
        """By output time, how far the error may exceed what the rough figure stands for."""
        figures = np.where(truncation_error > _ROUNDING, truncation_error, 0.0)
        errors = np.minimum(np.outer(figures, self._gains), self._ceilings)
        worst = errors.max(axis=1, initial=0.0, where=self._spans <= self._reach[:, None])
        return np.asarray(np.maximum(worst - _ROUGHNESS * figures, 0.0))

    def concern(self, truncation_error: np.ndarray, allowed: float) -> str:
        """What to tell a user who accepts a rough figure up to ``allowed``; empty if nothing."""
        notable = _ROUGHNESS * allowed
        if not self.excess(truncation_error).max() > notable:
            return ""
        span = self._spans[(self._spans <= self._reach[-1]) & (self._ceilings > notable)].max()
        safe_weight = math.floor(100 * _ROUGHNESS ** (2 / span) * math.exp(self._decay)) / 100
        return (
            "Its weights give up distant correlations, and in a run this long and this weakly "
            "damped those can come back. The error can then be many times that figure, "
            "and above error_estimate; compare with a run that has "
            f"Truncation({self._setting}={safe_weight:g}) as its only weight."
        )
