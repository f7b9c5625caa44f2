"""Apply layers of two-site gates to a train, on one core or on two.

The gates are not unitary, so each is applied where the orthogonality centre is. For two cores the
train is cut at a middle bond, both halves get a copy of its singular values, and each sweeps out
and back by itself (Stoudenmire and White, Phys. Rev. B 87, 155137).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .gates import Gate, MatrixGate
from .linalg import GRAM_CUTOFF, Cut
from .train import Train

Layer = dict[int, Gate]
"""Gates by bond, in increasing order. Layers alternate between even and odd bonds, even first."""

# Below these sizes the threads would mostly wait for the interpreter lock.
_THREADED_SITES = 8
_THREADED_ENTRIES = 4096


def _sweep(train: Train, layers: Sequence[Layer], cut: Cut) -> None:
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


def _out_and_back(half: Train, layers: Sequence[Layer], first_site: int, cut: Cut) -> None:
    home, bonds = half.centre, range(first_site, first_site + len(half.cores) - 1)
    own = [{b - first_site: gate for b, gate in layer.items() if b in bonds} for layer in layers]
    _sweep(half, own, cut)
    half.move_centre(home)


def _halves(train: Train) -> tuple[Train, Train, np.ndarray]:
    """Part a train to the left of its centre, straight after a split there."""
    cut, locality, cores, anchors = train.centre, train.locality, train.cores, train.anchors
    centre, stretch = cores[cut].reshape(len(cores[cut]), -1).T, train.from_right(cut)
    values = np.linalg.norm(stretch.apply(centre), axis=0) + 1e-300
    outer = stretch.next_anchor(centre / values)
    left = Train(
        [*cores[: cut - 1], cores[cut - 1] * values],
        cut - 1,
        locality=locality,
        anchors=[*anchors[:cut], outer],
    )
    return left, Train(cores[cut:], 0, locality=locality, anchors=anchors[cut:]), values


def _in_halves(train: Train, layers: Sequence[Layer], cut: Cut) -> None:
    middle = (len(train.cores) // 2 - 1) | 1
    train.move_centre(middle)
    train.set_pair(middle, train.pair(middle), cut, rightward=True)
    with ThreadPoolExecutor(1) as pool:
        for k in range(0, len(layers), 2):
            both = layers[k : k + 2]
            left, right, values = _halves(train)
            job = pool.submit(_out_and_back, right, both, middle + 1, cut)
            _out_and_back(left, both, 0, cut)
            job.result()
            # Each column has kept its own scale, so the division loses no accuracy.
            train.cores = [*left.cores[:-1], left.cores[-1] / values, *right.cores]
            train.anchors = [*left.anchors[:-1], *right.anchors]
            train.log_norm += left.log_norm + right.log_norm
            for half in (left, right):
                train.ledger.add_losses(half.ledger)
            pair = train.pair(middle)
            if middle in both[-1]:
                pair = both[-1][middle](pair)
            train.set_pair(middle, pair, cut, rightward=True)


def apply_layers(train: Train, layers: Sequence[Layer], cut: Cut, threads: int = 1) -> None:
    centre = train.cores[len(train.cores) // 2]
    is_large = len(train.cores) >= _THREADED_SITES and math.prod(centre.shape) >= _THREADED_ENTRIES
    if threads > 1 and is_large and isinstance(centre, np.ndarray) and cut.cutoff >= GRAM_CUTOFF:
        _in_halves(train, layers, cut)
    else:
        _sweep(train, layers, cut)
