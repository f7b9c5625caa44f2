"""The two-site time-dependent variational principle, with enlarged bonds.

From a product state, two-site TDVP cannot see a term that skips a site, and would stay frozen. So
before each sweep the bases ahead of it gain the directions in which G x and G^2 x point (after
Yang and White, Phys. Rev. B 102, 094315). Environments have legs (bra, MPO, ket).
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array, concatenate, contract, like, norm, permute
from ..mps import MPS, relative_distance
from ..product import MPO
from ..truncation.svd import qr, split
from .doubling import DoublingStepper
from .exponential import exponential_action, magnus_stages
from .horner import horner, last

_LONGEST_REACH = 2.0


def extend_left(left: Array, operator: Array, tensor: Array) -> Array:
    """Absorb one site into a left environment of <x|G|x>.

    .---a--[ tensor ]--A
    |          p
    left-w-[operator]--W
    |          q
    '---b--[ tensor*]--B
    """
    return contract("bwa,apA,wqpW,bqB->BWA", left, tensor, operator, tensor.conj())


def _projected(left: Array, operators: Sequence[Array], right: Array, tensor: Array) -> Array:
    """G on a tensor of as many sites as ``operators``. As an einsum it would slow TDVP down.

    .--a--[ tensor ]--A--.
    |       p ...        |
    left-w-[operators]-W-right
    |       q ...        |
    '--b              B--'
    """
    bra, width, ket = left.shape
    result = left.reshape(bra * width, ket) @ tensor.reshape(ket, -1)
    for operator in operators:
        width, dim, _, following = operator.shape
        matrix = permute(operator, 1, 3, 0, 2).reshape(dim * following, width * dim)
        result = matrix @ result.reshape(bra, width * dim, -1)
        bra *= dim
    return (result.reshape(bra, -1) @ right.reshape(len(right), -1).T).reshape(tensor.shape)


def _enlarge(mps: MPS, guide: MPS, cutoff: float, most: int) -> None:
    """Add the guide's main directions to the MPS's left bases; the centre ends on the right."""
    mps.move_centre(0)
    guide.move_centre(0)
    own, theirs = mps.tensors[0], guide.tensors[0]
    for site in range(len(mps.tensors) - 1):
        left, dim, _ = own.shape
        own, theirs = own.reshape(left * dim, -1), theirs.reshape(left * dim, -1)
        basis = qr(own, blocks=False)[0]
        room = min(most, left * dim - basis.shape[1])
        missed = theirs - basis @ (basis.conj().T @ theirs)
        if room and (weight := norm(missed) ** 2) > cutoff:
            extra = split(missed, max(cutoff / weight, 1e-14), room, blocks=False).isometry
            basis = qr(concatenate([basis, extra], 1), blocks=False)[0]
        mps.tensors[site] = basis.reshape(left, dim, -1)
        own, theirs = (
            (basis.conj().T @ centre @ following.reshape(len(following), -1)).reshape(
                -1, *following.shape[1:]
            )
            for centre, following in (
                (own, mps.tensors[site + 1]),
                (theirs, guide.tensors[site + 1]),
            )
        )
    mps.tensors[-1], mps.centre = own, len(mps.tensors) - 1


class TDVPStepper(DoublingStepper[MPS]):
    @property
    def settings(self) -> dict[str, Any]:
        return {"method": "TDVP", "mpo_tolerance": self.generator.tolerance}

    def _sweep(self, mps: MPS, mpo: MPO, dt: float) -> MPO:
        """Enlarge the bases, mirror the MPS and sweep it. Returns the mirrored MPO."""
        guide = last(horner(mpo, mps, dt, 2, self.cut))
        _enlarge(mps, guide, max(self.cut.cutoff, 1e-24), mps.largest_bond // 2 + 16)
        edge = like(np.ones((1, 1, 1)), mps.tensors[0])
        rights = [edge]
        for operator, tensor in zip(mpo.tensors[:-2], mps.tensors, strict=False):
            rights.append(extend_left(rights[-1], operator, tensor))
        mps.mirror()
        operators = [permute(tensor, 3, 1, 2, 0) for tensor in reversed(mpo.tensors)]
        tolerance = max(1e-15, 0.01 * min(self._error_rate * dt, 1e-6))
        left = edge
        for bond in range(len(operators) - 1):
            right = rights.pop()
            forward = functools.partial(_projected, left, operators[bond : bond + 2], right)
            pair = exponential_action(forward, mps.pair(bond), dt, tolerance)
            mps.set_pair(bond, pair, self.cut, rightward=True)
            if rights:
                left = extend_left(left, operators[bond], mps.tensors[bond])
                backward = functools.partial(_projected, left, [operators[bond + 1]], right)
                mps.tensors[bond + 1] = exponential_action(
                    backward, mps.tensors[bond + 1], -dt, tolerance
                )
        return MPO(operators)

    def _move(self, mps: MPS, t: float, dt: float) -> None:
        for weights, duration in magnus_stages(self.generator, t, dt):
            mirrored = self._sweep(mps, self.generator.mpo(weights), duration / 2)
            self._sweep(mps, mirrored, duration / 2)

    def _compare(self, start: MPS, whole: MPS, halved: MPS) -> tuple[float, float]:
        lost = whole.budget.discarded + halved.budget.discarded - 2 * start.budget.discarded
        return relative_distance(halved, whole), 3 * math.sqrt(max(lost, 0)) + 1e-13

    def _ceiling(self, piece: int, rate: float) -> float:
        size = self.generator.local_norm(piece)
        longest = _LONGEST_REACH / size if size else math.inf
        return min(longest, self._longest_magnus_step(piece, rate))

    def _apply(self, mps: MPS, t: float, dt: float) -> float:
        drive_error = self._magnus_constant(self.generator.piece(t + dt / 2)) * dt**5
        return super()._apply(mps, t, dt) + drive_error
