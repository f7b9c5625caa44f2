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

from .arrays import Array, concatenate, like, norm, permute
from .exponential import exponential_action, magnus_stages
from .linalg import qr, split
from .product import MPO, Summand, compressed_sum
from .stepping import Stepper
from .train import Train, relative_distance

_LONGEST_REACH = 2.0
_MOST_RETRIES = 8


def _absorb(left: Array, operators: Sequence[Array], tensor: Array) -> Array:
    """Apply a left environment and MPO cores to a tensor of as many sites.

    .--a--[ tensor ]--A
    |       p ...
    left-w-[operators]--W      returns legs (b q ...), (W A)
    |       q ...
    '--b
    """
    bra, width, ket = left.shape
    result = left.reshape(bra * width, ket) @ tensor.reshape(ket, -1)
    for operator in operators:
        width, dim, _, following = operator.shape
        matrix = permute(operator, 1, 3, 0, 2).reshape(dim * following, width * dim)
        result = matrix @ result.reshape(bra, width * dim, -1)
        bra *= dim
    return result.reshape(bra, -1)


def extend_left(left: Array, operator: Array, core: Array) -> Array:
    """Absorb one site into a left environment of <x|G|x>."""
    bond = core.shape[2]
    closed = core.reshape(-1, bond).conj().T @ _absorb(left, [operator], core)
    return closed.reshape(bond, -1, bond)


def _projected(left: Array, operators: Sequence[Array], right: Array, tensor: Array) -> Array:
    closed = _absorb(left, operators, tensor) @ right.reshape(len(right), -1).T
    return closed.reshape(tensor.shape)


def _enlarge(train: Train, guide: Train, cutoff: float, most: int) -> None:
    """Add the guide's main directions to the train's left bases; the centre ends on the right."""
    train.move_centre(0)
    guide.move_centre(0)
    own, theirs = train.cores[0], guide.cores[0]
    for site in range(len(train.cores) - 1):
        left, dim, _ = own.shape
        own, theirs = own.reshape(left * dim, -1), theirs.reshape(left * dim, -1)
        basis = qr(own, blocks=False)[0]
        room = min(most, left * dim - basis.shape[1])
        missed = theirs - basis @ (basis.conj().T @ theirs)
        if room and (weight := norm(missed) ** 2) > cutoff:
            extra = split(missed, max(cutoff / weight, 1e-14), room, blocks=False).isometry
            basis = qr(concatenate([basis, extra], 1), blocks=False)[0]
        train.cores[site] = basis.reshape(left, dim, -1)
        own, theirs = (
            (basis.conj().T @ centre @ following.reshape(len(following), -1)).reshape(
                -1, *following.shape[1:]
            )
            for centre, following in ((own, train.cores[site + 1]), (theirs, guide.cores[site + 1]))
        )
    train.cores[-1], train.centre = own, len(train.cores) - 1


class TDVPStepper(Stepper):
    """Its error depends on the state, so now and then a step is checked against two half steps."""

    @property
    def settings(self) -> dict[str, Any]:
        return {"method": "TDVP", "mpo_tolerance": self.generator.tolerance}

    def _guide(self, train: Train, mpo: MPO, dt: float) -> Train:
        guide = train
        for k in (2, 1):
            summands = [Summand(1.0, None, train), Summand(dt / k, mpo, guide)]
            guide = compressed_sum(summands, self.cut, spare=0.2)
        return guide

    def _sweep(self, train: Train, mpo: MPO, dt: float) -> MPO:
        """Enlarge the bases, mirror the train and sweep it. Returns the mirrored MPO."""
        _enlarge(
            train,
            self._guide(train, mpo, dt),
            max(self.cut.cutoff, 1e-24),
            train.largest_bond // 2 + 16,
        )
        edge = like(np.ones((1, 1, 1)), train.cores[0])
        rights = [edge]
        for operator, core in zip(mpo.cores[:-2], train.cores, strict=False):
            rights.append(extend_left(rights[-1], operator, core))
        train.mirror()
        operators = [permute(core, 3, 1, 2, 0) for core in reversed(mpo.cores)]
        tolerance = max(1e-15, 0.01 * min(self._error_rate * dt, 1e-6))
        left = edge
        for bond in range(len(operators) - 1):
            right = rights.pop()
            forward = functools.partial(_projected, left, operators[bond : bond + 2], right)
            pair = exponential_action(forward, train.pair(bond), dt, tolerance)
            train.set_pair(bond, pair, self.cut, rightward=True)
            if rights:
                left = extend_left(left, operators[bond], train.cores[bond])
                backward = functools.partial(_projected, left, [operators[bond + 1]], right)
                train.cores[bond + 1] = exponential_action(
                    backward, train.cores[bond + 1], -dt, tolerance
                )
        return MPO(operators)

    def _move(self, train: Train, t: float, dt: float) -> None:
        for weights, duration in magnus_stages(self.generator, t, dt):
            mirrored = self._sweep(train, self.generator.mpo(weights), duration / 2)
            self._sweep(train, mirrored, duration / 2)

    def _trial(self, train: Train, t: float, dt: float) -> tuple[float, float]:
        """The error of one step, and the part of it that truncation alone would explain."""
        whole, halved = train.copy(), train.copy()
        self._move(whole, t, dt)
        self._move(halved, t, dt / 2)
        self._move(halved, t + dt / 2, dt / 2)
        lost = whole.ledger.discarded + halved.ledger.discarded - 2 * train.ledger.discarded
        return 4 / 3 * relative_distance(halved, whole), 3 * math.sqrt(max(lost, 0)) + 1e-13

    def _longest_step(self, train: Train, t: float, stop: float) -> float:
        ledger, rate = train.ledger, self.allowed_rate(train)
        piece = self.generator.piece((t + stop) / 2)
        size = self.generator.local_norm(piece)
        longest = _LONGEST_REACH / size if size else math.inf
        longest = min(longest, self._longest_magnus_step(piece, rate))
        if ledger.check_is_due or t == self._piece_start(piece):
            dt = min(longest, stop - t, 4 * ledger.trusted_step or math.inf)
            for attempt in range(_MOST_RETRIES):
                error, noise = self._trial(train, t, dt)
                allowed = rate * dt + noise
                if error <= allowed or attempt == _MOST_RETRIES - 1:
                    break
                dt *= max(0.2, 0.8 * math.sqrt(allowed / error))
            ledger.trust(dt, max(error - noise, 0.0))
        return min(longest, ledger.trusted_step)

    def _piece_start(self, piece: int) -> float | None:
        schedule = self.generator.schedule
        return None if schedule is None else float(schedule.edges[piece])

    def _apply(self, train: Train, t: float, dt: float) -> float:
        ledger = train.ledger
        if self.dt and (ledger.check_is_due or dt > 2 * ledger.trusted_step):
            error, noise = self._trial(train, t, dt)
            ledger.trust(dt, max(error - noise, 0.0))
        self._move(train, t, dt)
        drive_error = self._magnus_constant(self.generator.piece(t + dt / 2)) * dt**5
        return ledger.trusted_error * (dt / ledger.trusted_step) ** 3 + drive_error
