"""The keys under which engines store their numbers in a checkpoint.

They are a file format, and never change. Each table leads from a key to the attribute that holds
its value, so an attribute can be renamed. A key may be added only if a run can go on without it.
"""

from __future__ import annotations

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np

_STEP_CONTROL = {
    "capped": "budget.capped",
    "amplitude": "budget.amplitude",
    "step_error": "budget.step_error",
    "loss_rate": "budget.loss_rate",
    "elapsed": "budget.elapsed",
    "steps": "budget.steps",
    "next_check": "budget.next_check",
    "untried_step": "budget.untried_step",
}
MPDO_KEYS = _STEP_CONTROL | {
    "centre": "centre",
    "log_norm": "log_norm",
    "discarded": "budget.discarded",
    "trusted_step": "budget.trusted_step",
    "trusted_error": "budget.trusted_error",
    "norm_excess": "budget.norm_excess",
}
"""Of the MPS; beside them stand its "shapes" and "entries", its weights, and "stages_left"."""
WEIGHT_KEYS = {"reweight": "reweight", "locality": "locality", "coherence": "coherence"}
LPDO_KEYS = _STEP_CONTROL | {
    "centre": "centre",
    "bond_loss": "budget.discarded",
    "kraus_loss": "kraus_loss",
    "step": "budget.trusted_step",
}
"""Of the purification; beside them stand its "shapes" and "entries", and "error_rate"."""
DENSE_KEYS = {
    "time": "time",
    "scale": "scale",
    "error": "error",
    "steps": "steps",
    "applications": "applications",
    "next_step": "next_step",
    "pending_end": "pending_end",
}
"""Of the stepper's progress; beside them stand the arrays of a dense state, and "now"."""


def stored(owner: Any, keys: Mapping[str, str]) -> dict[str, np.ndarray]:
    return {key: np.array(operator.attrgetter(path)(owner)) for key, path in keys.items()}


def restore(owner: Any, keys: Mapping[str, str], snapshot: Mapping[str, np.ndarray]) -> None:
    """Set the attributes whose keys the snapshot has."""
    for key in keys.keys() & snapshot.keys():
        inner, _, name = keys[key].rpartition(".")
        setattr(getattr(owner, inner) if inner else owner, name, snapshot[key].item())
