"""What tells one run from another, on any machine and in any release: part of the file format.

A hash of floating-point numbers would differ between machines whose ``cos`` differs in the last
bit. So only the structure of each part is hashed. Its numbers are condensed to two fixed random
projections, and those are compared with a tolerance.
"""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_CHUNK = 2**16
_ROUNDING = 1e-12

Fingerprint = dict[str, Any]
"""JSON values: ``"settings"`` in plain, and a ``sketch`` for each other part of a run."""


def sketch(structure: Any, arrays: Iterable[ArrayLike], scale: float = 0.0) -> dict[str, Any]:
    """Condense JSON values and numbers. Errors that are rounding next to ``scale`` do not count."""
    flat = [np.asarray(array, dtype=complex).ravel() for array in arrays]
    numbers = (flat[0] if len(flat) == 1 else np.concatenate([[0j], *flat])).view(float)
    # NumPy promises never to change the stream of this legacy generator.
    generator = np.random.RandomState(0)
    projections = np.zeros(2)
    for start in range(0, len(numbers), _CHUNK):
        chunk = numbers[start : start + _CHUNK]
        projections += chunk @ generator.uniform(-1, 1, (len(chunk), 2))
    text = json.dumps([structure, len(numbers)])
    return {
        "structure": hashlib.sha256(text.encode()).hexdigest()[:16],
        "projections": projections.tolist(),
        "scale": max(scale, float(np.linalg.norm(numbers))),
    }


def _same_sketch(old: Mapping[str, Any] | None, new: Mapping[str, Any] | None) -> bool:
    if old is None or new is None:
        return old is new
    distance = math.dist(old["projections"], new["projections"])
    return old["structure"] == new["structure"] and distance <= _ROUNDING * old["scale"]


def changed_settings(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """A phrase for each key whose value differs."""

    def shown(value: Any) -> str:
        return "not set" if value is None else f"{value!r:.60}"

    return [
        f"{key} ({shown(old.get(key))} against {shown(new.get(key))})"
        for key in {**old, **new}
        if old.get(key) != new.get(key)
    ]


def differences(old: Fingerprint, new: Fingerprint) -> str:
    """What differs between two runs, in words; empty if nothing does."""
    parts = [key for key in {**old, **new} if key != "settings"]
    found = [f"the {key}" for key in parts if not _same_sketch(old.get(key), new.get(key))]
    return ", ".join(found + changed_settings(old["settings"], new["settings"]))
