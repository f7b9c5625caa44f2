"""Apply layers of two-site gates to a train.

The gates are not unitary, so each is applied where the orthogonality centre is. Sweeping two halves
of the train at once would truncate each in a stale basis: the numbers would then depend on the
threads, or else one thread would be slower and less accurate.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .gates import Gate, MatrixGate
from .linalg import GRAM_CUTOFF, Cut
from .train import Train

Layer = dict[int, Gate]
"""Gates by bond, in increasing order."""


def apply_layers(train: Train, layers: Sequence[Layer], cut: Cut) -> None:
    if train.uses_blocks and isinstance(train.cores[0], np.ndarray) and cut.cutoff >= GRAM_CUTOFF:
        matrices = [
            {bond: gate.matrix for bond, gate in layer.items() if isinstance(gate, MatrixGate)}
            for layer in layers
        ]
        if sum(map(len, matrices)) == sum(map(len, layers)):
            from .block_sweep import swept_in_blocks

            if swept_in_blocks(train, matrices, cut):
                return
    for layer in layers:
        rightward = 2 * train.centre < len(train.cores)
        for bond in layer if rightward else reversed(layer):
            train.move_centre(min(max(train.centre, bond), bond + 1))
            train.set_pair(bond, layer[bond](train.pair(bond)), cut, rightward)
