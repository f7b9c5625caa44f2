"""An MPO G, seen from two neighbouring sites of an MPS.

With P the projector onto the MPSs that differ only on those sites, the plain projection P G P
reflects whatever tries to leave that space. It then has spurious, often growing, eigenvectors,
and sweeps on it do not converge. So the operator here absorbs what leaks out:

    P G P - damping * P G† (1 - P) G P

An eigenvector of G that the MPS can hold has no leak, so it stays exact at any damping.

The MPO is real. Its channel 0 is the one in which no term has started and its last the one in which
a term has finished, wherever those exist.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...numerics.krylov import Linear
from ..arrays import contract

# The largest dimension of two sites whose terms are summed to one matrix, not applied by channel.
_LARGEST_GATE = 256


class Environment(NamedTuple):
    """Everything on one side of a bond."""

    single: np.ndarray
    """<x|G|x>, with legs (bra, channel, ket)."""
    double: np.ndarray
    """<x|G† G|x>, with legs (bra, channel of G†, channel of G, ket)."""

    @classmethod
    def empty(cls) -> Environment:
        return cls(np.ones((1, 1, 1)), np.ones((1, 1, 1, 1)))

    def extended(self, tensor: np.ndarray, op: np.ndarray) -> Environment:
        """One site further on. The single layer lacks the lower ``op``.

        .--a-[tensor ]-A
        |        p
        |--w--[ op  ]--W
        |        q
        |--v--[ op† ]--V
        |        r
        '--b-[tensor*]-B
        """
        single = contract("bwa,apA,wqpW,bqB->BWA", self.single, tensor, op, tensor.conj())
        double = contract(
            "bvwa,apA,wqpW,vqrV,brB->BVWA", self.double, tensor, op, op, tensor.conj()
        )
        return Environment(single.copy(), double.copy())

    def block(self, op: np.ndarray) -> np.ndarray:
        """The matrix on (bond, site) for one outgoing channel, whose ``op`` is (left, out, in)."""
        matrix = np.tensordot(self.single, op, (1, 0)).transpose(0, 2, 1, 3)
        return matrix.reshape(len(matrix) * op.shape[1], -1)

    def leak(self, op: np.ndarray, beyond: np.ndarray) -> np.ndarray:
        """The squared leak through this bond as a matrix on (bond, site).

        ``beyond`` stands in for the sites after ``op``, as the mean overlaps of their channels.
        """
        inside = np.tensordot(self.single.conj(), self.single, (0, 0)).transpose(1, 0, 2, 3)
        matrix = contract("VW,vqrV,wqpW,bvwa->brap", beyond, op, op, self.double - inside)
        return matrix.reshape(len(matrix) * op.shape[1], -1)

    def mean_overlaps(self, op: np.ndarray) -> np.ndarray:
        """The normalised trace of the double layer, one site further on."""
        traced = np.einsum("avwa->vw", self.double).real / (len(self.double) * op.shape[1])
        return contract("vw,wqpW,vqpV->VW", traced, op, op)


def mirrored(op: np.ndarray) -> np.ndarray:
    """A tensor of the reversed MPO, in which the first and the last channel swap roles."""
    return op.transpose(3, 1, 2, 0)[::-1, :, :, ::-1]


def idle_bonds(mpo: Sequence[np.ndarray]) -> list[bool]:
    """For each cut, whether channel 0 is the identity on everything to its left."""
    found = [True]
    for op in mpo:
        is_identity = np.allclose(op[0, :, :, 0], np.eye(op.shape[1]), rtol=0, atol=1e-14)
        found.append(found[-1] and is_identity and not op[1:, :, :, 0].any())
    return found


@dataclass(frozen=True, eq=False)
class Bond:
    """The channels between two MPO tensors, sorted by the cheapest way to apply them."""

    first: np.ndarray
    second: np.ndarray
    """Mirrored, so that both tensors point at the bond."""
    has_left_terms: bool
    has_right_terms: bool
    gate: np.ndarray | None
    """The terms on just these two sites."""
    long: np.ndarray
    """The other channels, as indices into ``first``."""
    reaches_further: bool

    @classmethod
    def between(
        cls, first: np.ndarray, second: np.ndarray, idle: Sequence[bool], done: Sequence[bool]
    ) -> Bond:
        """``idle`` and ``done`` say which of the three cuts around the two sites have those."""
        width = len(second)
        has_left, has_right = done[1], idle[1] and not (done[1] and width == 1)
        crossing = np.arange(int(has_right), width - int(has_left))
        left, right = np.abs(first).max(axis=(1, 2)), np.abs(second).max(axis=(1, 2)).T
        from_afar = left[int(idle[0]) :].max(axis=0, initial=0) > 1e-13 * left.max(axis=0)
        to_afar = right[::-1][int(done[2]) :].max(axis=0, initial=0) > 1e-13 * right.max(axis=0)
        is_long = (from_afar | to_afar)[crossing]
        size = first.shape[1] * second.shape[1]
        gate, long = None, crossing
        if size <= _LARGEST_GATE and not is_long.all():
            short, long = crossing[~is_long], crossing[is_long]
            gate = np.tensordot(first[0][..., short], second[short][..., -1], 1)
            gate = gate.transpose(0, 2, 1, 3).reshape(size, size)
        return cls(first, mirrored(second), has_left, has_right, gate, long, bool(is_long.any()))


class PairOperator:
    """Acts on flat tensors with legs (left bond, site, site, right bond)."""

    def __init__(self, bond: Bond, left: Environment, right: Environment, damping: float) -> None:
        self._bond, self._left, self._right, self._damping = bond, left, right, damping
        first, second = bond.first, bond.second
        self.shape = (len(left.single), first.shape[1], second.shape[1], len(right.single))
        q, b = self.shape[2:]
        before = -damping * left.leak(first, right.mean_overlaps(second)[::-1, ::-1])
        after = -damping * right.leak(second, left.mean_overlaps(first)[::-1, ::-1])
        if bond.has_left_terms:
            before += left.block(first[..., -1])
        if bond.has_right_terms:
            after += right.block(second[..., -1])
        self._before = before
        self._after = after.reshape(b, q, b, q).transpose(3, 2, 1, 0).reshape(q * b, q * b)

    def quick(self, dtype: np.dtype, unit: float = 1.0) -> Linear:
        """The operator over ``unit``. Terms that pass beyond the pair have their leak averaged."""
        a, p, q, b = self.shape
        before, after = (self._before / unit).astype(dtype), (self._after / unit).astype(dtype)
        gate = None if self._bond.gate is None else (self._bond.gate / unit).astype(dtype)
        long = self._channels(self._bond.long, dtype) if len(self._bond.long) else None

        def apply(vector: np.ndarray) -> np.ndarray:
            matrix = vector.reshape(a * p, q * b)
            image = before @ matrix
            image += matrix @ after
            if gate is not None:
                image += (gate @ vector.reshape(a, p * q, b)).reshape(image.shape)
            return image.ravel() if long is None else image.ravel() + long(vector) / unit

        return apply

    def _channels(self, channels: np.ndarray, dtype: np.dtype, adjoint: bool = False) -> Linear:
        """The share of P G P that crosses the bond in these channels."""
        a, p, q, b = self.shape
        parts = []
        for environment, op in (
            (self._left.single, self._bond.first[..., channels]),
            (self._right.single, self._bond.second[..., -1 - channels]),
        ):
            used = op.any(axis=(1, 2, 3))
            environment, op = environment[:, used], op[used]
            if adjoint:
                environment, op = environment.conj().transpose(2, 1, 0), op.transpose(0, 2, 1, 3)
            parts.append((environment.astype(dtype), op.astype(dtype)))
        (left, first), (right, second) = parts
        left, right = left.reshape(-1, a), right.reshape(b, -1).T
        first = first.transpose(1, 3, 0, 2).reshape(p * len(channels), -1)
        second = second.transpose(1, 0, 3, 2).reshape(-1, len(channels) * q)

        def apply(vector: np.ndarray) -> np.ndarray:
            tensor = first @ (left @ vector.reshape(a, -1)).reshape(a, -1, q * b)
            tensor = second @ tensor.reshape(a * p, -1, b)
            return np.asarray(tensor.reshape(a * p * q, -1) @ right).ravel()

        return apply

    def exact(self, vector: np.ndarray) -> np.ndarray:
        """With the whole leak, for which P G† G P is

        .--a--[     vector     ]--A--.
        |       p            s       |
        |--w-[first ]--W--[second ]-x|
        |       q            t       |
        |--v-[first†]--V--[second†]-y|
        '--b    r            u    B--'
        """
        bond = self._bond
        if not bond.reaches_further:
            return self.quick(vector.dtype)(vector)
        everything = np.arange(bond.first.shape[3])
        image = self._channels(everything, vector.dtype)(vector)
        inside = self._channels(everything, vector.dtype, adjoint=True)(image)
        first, second = bond.first, bond.second[..., ::-1]
        squared = contract(
            "bvwa,apsA,wqpW,vqrV,xtsW,ytuV,ByxA->bruB",
            self._left.double, vector.reshape(self.shape), first, first, second, second,
            self._right.double,
        )  # fmt: skip
        return np.asarray(image - self._damping * (squared.ravel() - inside))

    def outgoing(
        self, matrix: np.ndarray, op: np.ndarray, rng: np.random.Generator, count: int
    ) -> np.ndarray:
        """Random columns from the left halves of the terms that cross the bond, on ``matrix``."""
        a, p = self.shape[:2]
        sketch = (matrix @ rng.normal(size=(matrix.shape[1], count))).reshape(a, p, count)
        images = contract("bwa,apk,wqpW->bqkW", self._left.single, sketch, op[..., self._bond.long])
        return images.reshape(a * p, -1)
