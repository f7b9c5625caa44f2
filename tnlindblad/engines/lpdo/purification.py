"""The MPS X of rho = X X†, and the moves that keep it in canonical form.

Tensors have legs (left, physical, Kraus, right), and are otherwise those of any ``MPS``.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._resources import require_memory
from ...tn.evolution.tebd.bond_term import Gate
from ...tn.evolution.tebd.layers import sweep_layer
from ...tn.mps import MPS
from ...tn.truncation.svd import TruncationRule, qr, split


@dataclass(frozen=True)
class Limits:
    bonds: TruncationRule
    max_kraus: int
    gathers: bool
    """Carry all Kraus legs along as one, which is exact if ``max_kraus`` can hold any rank.

    Legs left in place record which bath caused what. That entangles them more and more with each
    other, although rho does not depend on it.
    """


@dataclass(eq=False)
class Purification(MPS):
    """Its budget has the shares cut from bonds, which change rho by about their square root."""

    kraus_loss: float = 0.0
    """The summed shares cut from Kraus legs. They change rho by about their own size."""

    # The blocks also keep zero columns out of the bonds, which Kraus legs would multiply.
    uses_blocks = True

    @property
    def loss(self) -> float:
        return self.budget.discarded + self.kraus_loss


@dataclass
class PurifiedUpdate:
    """The ``TwoSiteUpdate`` of an LPDO, and the channels on its sites."""

    mps: Purification
    limits: Limits

    def sweep(
        self, gates: Mapping[int, Gate | None], channels: Mapping[int, np.ndarray | None]
    ) -> None:
        """Gates by bond, and Kraus operators (index, out, in) by site; ``None`` only truncates."""
        tensors = self.mps.tensors
        if len(tensors) == 1 and (gate := gates.get(0)):
            tensors[0] = gate(tensors[0][..., 0])[..., None]
            self.mps.normalise_centre()
            return
        if self.limits.gathers:
            gates = {bond: gates.get(bond) for bond in range(len(tensors) - 1)}
        on_sites = {site: functools.partial(self._apply_channel, k) for site, k in channels.items()}
        sweep_layer(self, gates, on_sites)

    def move_centre(self, site: int) -> None:
        self.mps.move_centre(site)

    def _apply_channel(self, kraus: np.ndarray | None) -> None:
        """Act on the centre, and cut its Kraus leg."""
        state, limits = self.mps, self.limits
        tensor = state.tensors[state.centre].transpose(2, 0, 1, 3)
        left, dim, right = tensor.shape[1:]
        if kraus is not None:
            tensor = kraus[:, None, None] @ tensor
        matrix = tensor.reshape(-1, left * dim * right)
        # Any isometry on the Kraus leg leaves rho as it is, so it is dropped.
        _, rest, _, lost = split(matrix, limits.bonds.cutoff, limits.max_kraus)
        state.kraus_loss += lost
        state.tensors[state.centre] = rest.reshape(-1, left, dim, right).transpose(1, 2, 0, 3)

    def apply_gate(self, bond: int, gate: Gate | None, rightward: bool) -> None:
        state, limits = self.mps, self.limits
        first, second = state.tensors[bond : bond + 2]

        def act(pair: np.ndarray) -> np.ndarray:
            """``pair`` has legs (anything, physical, physical, anything)."""
            if gate is None:
                return pair
            pair = pair if rightward else pair.swapaxes(1, 2)
            acted = gate(pair.reshape(len(pair), -1, pair.shape[3])).reshape(pair.shape)
            return np.asarray(acted if rightward else acted.swapaxes(1, 2))

        if not rightward:
            first, second = second.transpose(3, 1, 2, 0), first.transpose(3, 1, 2, 0)
        update = _gathering_update if limits.gathers else _local_update
        first, second, lost = update(first, second, act, limits.bonds)
        if not rightward:
            first, second = second.transpose(3, 1, 2, 0), first.transpose(3, 1, 2, 0)
        state.tensors[bond : bond + 2] = first, second
        state.centre = bond + rightward
        state.budget.record(lost, limits.bonds.cutoff)


def _joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    product = first.reshape(-1, len(second)) @ second.reshape(len(second), -1)
    return np.asarray(product.reshape(first.shape[:-1] + second.shape[1:]))


def _local_update(
    first: np.ndarray, second: np.ndarray, act: Gate, cut: TruncationRule
) -> tuple[np.ndarray, np.ndarray, float]:
    """The outer bonds and Kraus legs take no part, so they are split off first."""
    (a, p, k, middle), (_, q, m, b) = first.shape, second.shape
    entries = max(a * k * p * p, b * m * q * q) * min(middle * p * q, cut.max_bond)
    require_memory(64 * entries, f"an LPDO of bond {middle}", "set a lower max_bond or max_kraus")
    before, left = qr(first.swapaxes(1, 2).reshape(a * k, p * middle))
    after, right = qr(second.reshape(middle * q, m * b).T)
    pair = act(_joined(left.reshape(-1, p, middle), right.T.reshape(middle, q, -1)))
    isometry, rest, _, lost = split(pair.reshape(len(left) * p, -1), cut.cutoff, cut.max_bond)
    first = (before @ isometry.reshape(len(left), -1)).reshape(a, k, p, -1).swapaxes(1, 2)
    return first, (rest.reshape(-1, len(right)) @ after.T).reshape(-1, q, m, b), lost


def _gathering_update(
    first: np.ndarray, second: np.ndarray, act: Gate, cut: TruncationRule
) -> tuple[np.ndarray, np.ndarray, float]:
    """Both Kraus legs go to the second site."""
    (a, p, k, _), (_, q, m, b) = first.shape, second.shape
    pair = act(_joined(first, second).transpose(0, 1, 3, 2, 4, 5).reshape(a, p, q, -1))
    isometry, rest, _, lost = split(pair.reshape(a * p, -1), cut.cutoff, cut.max_bond)
    second = rest.reshape(-1, q, k * m, b)
    if min(k, m) > 1:
        rows = second.transpose(2, 0, 1, 3).reshape(k * m, -1)
        second = qr(rows)[1].reshape(-1, len(rest), q, b).transpose(1, 2, 0, 3)
    return isometry.reshape(a, p, 1, -1), second, lost
