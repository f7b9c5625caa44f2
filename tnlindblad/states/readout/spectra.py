"""Spectra of parts of pure matrix product states, and of mixtures of them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..._resources import require_memory
from ...tn.arrays import contract
from ...tn.mps import MPS, schmidt_values
from ...tn.truncation.svd import EXACT

Arrays = Sequence[np.ndarray]
# What is left out of an operator spectrum, which moves its entropy by less than 1e-7.
_NEGLIGIBLE = 1e-9


def renyi_entropy(probabilities: np.ndarray, order: float) -> float:
    """In nats, for positive numbers that add up to 1."""
    if order == 1:
        return float(abs(probabilities @ np.log(probabilities)))
    largest = probabilities.max()
    if order == math.inf:
        return abs(math.log(largest))
    log_sum = order * math.log(largest) + math.log(((probabilities / largest) ** order).sum())
    return abs(log_sum / (1 - order))


def schmidt_form(tensors: Arrays) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Left isometries in the Schmidt basis of every bond, and the values at all n + 1 cuts."""
    mps = MPS.from_tensors(tensors)
    mps.move_centre(0)
    mps.move_centre(len(tensors) - 1, EXACT)
    weights = [np.ones(1)]
    for tensor in mps.tensors[::-1]:
        weights.append((abs(tensor) ** 2).sum(axis=1) @ weights[-1])
    return mps.tensors, [np.sqrt(weight) for weight in weights[::-1]]


def block_spectrum(tensors: Arrays, first: int, last: int) -> np.ndarray:
    """The eigenvalues of the reduced state of the sites from ``first`` to ``last``."""
    if first == 0 or last == len(tensors) - 1:
        cut = first or last + 1
        return schmidt_values(tensors, cut) ** 2 if cut < len(tensors) else np.ones(1)
    mps = MPS.from_tensors(tensors)
    mps.move_centre(first)
    # All else is the two outer bonds, whose reduced state has the same spectrum.
    left, block = len(mps.tensors[first]), mps.tensors[first : last + 1]
    size = left * max(tensor.shape[2] for tensor in block)
    require_memory(64 * size**2, "the entropy of this block", "ask for one at an end of the chain")
    outer = np.einsum("ab,cd->acbd", *[np.eye(left)] * 2)
    for tensor in block:
        outer = contract("acbd,bpB,dpD->acBD", outer, tensor, tensor.conj())
    return np.asarray(np.linalg.eigvalsh(outer.swapaxes(1, 2).reshape(left * outer.shape[2], -1)))


def _overlaps(bra: Arrays, ket: Arrays) -> np.ndarray:
    environment = np.ones((1, 1))
    for upper, lower in zip(bra, ket, strict=True):
        environment = contract("ab,bpB,apA->AB", environment, lower, upper.conj())
    return environment


def mixture_operator_spectrum(members: Sequence[Arrays], cut: int, most: int) -> np.ndarray | None:
    """The operator Schmidt values of an equal mixture; ``None`` if there would be over ``most``.

    Each member is a sum over pairs of its Schmidt states, so the overlaps of those pairs on either
    side are all that is needed.
    """
    halves, count = [], 0
    for tensors in members:
        mps = MPS.from_tensors(tensors)
        mps.move_centre(cut)
        centre = mps.tensors[cut]
        u, values, vh = np.linalg.svd(centre.reshape(len(centre), -1), full_matrices=False)
        weights = np.outer(values, values) ** 2
        ordered = np.sort(weights, axis=None)
        pairs = np.nonzero(weights >= ordered[(ordered.cumsum() > _NEGLIGIBLE).argmax()])
        if (count := count + len(pairs[0])) > most:
            return None
        left = [*mps.tensors[: cut - 1], mps.tensors[cut - 1] @ (u * values)]
        right = [vh.reshape(-1, *centre.shape[1:]), *mps.tensors[cut + 1 :]]
        halves.append((left, [tensor.T for tensor in right[::-1]], pairs))
    grams = []
    for side in (0, 1):
        blocks = []
        for bra, ket in itertools.product(halves, repeat=2):
            overlaps, (a, b), (c, d) = _overlaps(bra[side], ket[side]), bra[2], ket[2]
            blocks.append(overlaps[np.ix_(a, c)] * overlaps[np.ix_(b, d)].conj())
        grams.append(
            np.block([blocks[k : k + len(halves)] for k in range(0, len(blocks), len(halves))])
        )
    values, vectors = np.linalg.eigh(grams[0])
    root = vectors * np.sqrt(np.maximum(values, 0))
    return np.sqrt(np.maximum(np.linalg.eigvalsh(root.conj().T @ grams[1].T @ root), 0))
