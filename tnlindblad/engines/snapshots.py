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
    "capped": "ledger.capped",
    "amplitude": "ledger.amplitude",
    "step_error": "ledger.step_error",
    "loss_rate": "ledger.loss_rate",
    "elapsed": "ledger.elapsed",
    "steps": "ledger.steps",
    "next_check": "ledger.next_check",
    "untried_step": "ledger.untried_step",
}
MPDO_KEYS = _STEP_CONTROL | {
    "centre": "centre",
    "log_norm": "log_norm",
    "discarded": "ledger.discarded",
    "trusted_step": "ledger.trusted_step",
    "trusted_error": "ledger.trusted_error",
    "norm_excess": "ledger.norm_excess",
}
"""Of the train; beside them stand its "shapes" and "entries", its weights, and "stages_left"."""
WEIGHT_KEYS = {"reweight": "reweight", "locality": "locality", "coherence": "coherence"}
LPDO_KEYS = _STEP_CONTROL | {
    "centre": "centre",
    "bond_loss": "ledger.discarded",
    "kraus_loss": "kraus_loss",
    "step": "ledger.trusted_step",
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
