"""What the ladder of a steady state has to remember, and its layout in a checkpoint."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..engines.snapshots import restore, stored
from ..results.storage import Extras
from ..tn.tensors import tensor_arrays, tensors_from

# From the key in a file to the attribute. The keys are a file format.
_RUNG_KEYS = {
    "bond": "bond",
    "cutoff": "cutoff",
    "step_rate": "step_rate",
    "capped": "capped",
    "dropped": "dropped",
    "step_error": "step_error",
    "unsettled": "unsettled",
    "finished": "is_finished",
}
_ASCENT_KEYS = {
    "span": "span",
    "slowest": "slowest",
    "time": "time",
    "weight_power": "weight_power",
    "swept": "has_swept",
}


@dataclass(eq=False)
class Rung:
    bond: int
    cutoff: float
    step_rate: float
    """The error allowed to time stepping, per unit time."""
    tensors: Sequence[np.ndarray]
    """The latest state."""
    capped: float = 0.0
    dropped: float = 0.0
    """The amplitudes that the cap and the cutoff take from a bond in one unit of time."""
    step_error: float = 0.0
    """What the steps have taken of the ``step_rate``."""
    unsettled: float = math.inf
    """The distance from rest, for a value of norm 1 on two neighbours."""
    is_finished: bool = False
    distances: np.ndarray | None = None
    """The same for each entry of ``Sizes``. Another call can have other observables."""


@dataclass(eq=False)
class Ascent:
    span: float
    slowest: float
    """The least rate of a mode that has shown itself."""
    rungs: list[Rung]
    """The last three."""
    time: float = 0.0
    weight_power: float = 1.0
    is_unique: bool | None = None
    is_restless: bool = False
    """Whether a rung has not come to rest in the time that it had. A rerun waits on."""
    has_swept: bool = False
    """Whether sweeps have been tried in vain."""

    def to_arrays(self) -> Extras:
        own = stored(self, _ASCENT_KEYS)
        own |= {} if self.is_unique is None else {"unique": np.array(self.is_unique)}
        return {"ascent": own} | {
            f"rung{k}": tensor_arrays(rung.tensors) | stored(rung, _RUNG_KEYS)
            for k, rung in enumerate(self.rungs)
        }

    @classmethod
    def from_arrays(cls, groups: Extras, cap: int | None) -> Ascent | None:
        """With the rungs that this cap allows; ``None`` if there are none."""
        ascent = cls(0.0, 0.0, [])
        for name in sorted(name for name in groups if name.startswith("rung")):
            rung = Rung(0, 0.0, 0.0, tensors_from(groups[name]))
            restore(rung, _RUNG_KEYS, groups[name])
            ascent.rungs += [rung] if rung.bond <= (cap or math.inf) else []
        if not ascent.rungs:
            return None
        restore(ascent, _ASCENT_KEYS, groups["ascent"])
        ascent.is_unique = (
            bool(groups["ascent"]["unique"]) if "unique" in groups["ascent"] else None
        )
        return ascent
