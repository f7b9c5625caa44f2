"""The TEBD sweep, which applies a layer of two-site gates to an MPDO, an MPS or an LPDO.

The gates are not unitary, so each is applied where the orthogonality centre is. Sweeping two halves
of the MPS at once would truncate each in a stale basis: the numbers would then depend on the
threads, or else one thread would be slower and less accurate.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ....numerics import stand_in
from ...mps import MPS
from ...truncation.svd import TruncationRule
from .bond_term import Gate, MatrixGate
from .gates import ReshapingGate


class TwoSiteUpdate(Protocol):
    """How a sweep changes its MPS."""

    @property
    def mps(self) -> MPS: ...

    def move_centre(self, site: int) -> None: ...

    def apply_gate(self, bond: int, gate: Any, rightward: bool) -> None:
        """The centre is on either site of the bond, and ends on the right or on the left one."""


def sweep_layer(
    update: TwoSiteUpdate,
    gates: Mapping[int, Gate | None],
    on_sites: Mapping[int, Callable[[], None]] | None = None,
) -> None:
    """Go from the nearer end to the other, through gates by bond and any actions by site."""
    mps, on_sites = update.mps, on_sites or {}
    rightward = 2 * mps.centre < len(mps.tensors)
    stops = [(bond, bond + 1) for bond in gates] + [(site, site) for site in on_sites]
    for first, last in sorted(stops, reverse=not rightward):
        update.move_centre(min(max(mps.centre, first), last))
        if first == last:
            on_sites[first]()
        else:
            update.apply_gate(first, gates[first], rightward)


@dataclass
class PlainUpdate:
    """For any array library, cutoff and kind of gate."""

    mps: MPS
    cut: TruncationRule

    def move_centre(self, site: int) -> None:
        self.mps.move_centre(site)

    def apply_gate(self, bond: int, gate: Gate, rightward: bool) -> None:
        first_dim = gate.first_dim if isinstance(gate, ReshapingGate) else 0
        self.mps.set_pair(bond, gate(self.mps.pair(bond)), self.cut, rightward, first_dim)


def apply_layers(mps: MPS, layers: Sequence[Mapping[int, Gate]], cut: TruncationRule) -> None:
    """By the compiled update where it applies, and otherwise by the plain one."""
    if (
        mps.uses_blocks
        and not stand_in.is_on()
        and isinstance(mps.tensors[0], np.ndarray)
        and cut.cutoff >= cut.gram_cutoff
        and all(isinstance(gate, MatrixGate) for layer in layers for gate in layer.values())
    ):
        from .block_sweep import CompiledUpdate

        # A pair that is zero or has overflowed leaves the MPS as it was, to the plain update.
        with suppress(np.linalg.LinAlgError):
            compiled = CompiledUpdate(mps, cut)
            for layer in layers:
                sweep_layer(compiled, layer)
            compiled.hand_over(mps)
            return
    for layer in layers:
        sweep_layer(PlainUpdate(mps, cut), layer)
