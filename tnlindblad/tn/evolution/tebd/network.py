"""A swap network: layers of gates on neighbours, in which any given pairs of sites come to meet.

Run forwards it is a splitting of first order, and run backwards that splitting's adjoint, which
also brings the sites home. A scheme of higher order goes to and fro. At each turn the outermost
layer merges with itself, so those two layers have no swaps. For a chain they are all there is: the
even and the odd bonds.
"""

from __future__ import annotations

import collections
import itertools
from collections.abc import Collection, Sequence
from typing import NamedTuple

Edge = tuple[int, int]
"""Two sites, in increasing order."""

# Moving the centre over a bond is a QR of half the size of a gate's split.
_MOVE_COST = 0.4
# The schemes of fourth order pass through the network about this often in a step.
_PASSAGES = 10


class Slot(NamedTuple):
    """One gate. ``left`` and ``right`` are the sites that stand at its bond before it."""

    bond: int
    left: int
    right: int
    acts: bool
    swaps: bool

    @property
    def edge(self) -> Edge:
        return min(self.left, self.right), max(self.left, self.right)

    def backwards(self) -> Slot:
        return self._replace(left=self.right, right=self.left) if self.swaps else self


Layer = list[Slot]


class Network(NamedTuple):
    opening: list[Layer]
    """Bare swaps, which come once before a step and are undone after it."""
    first: Layer
    middle: list[Layer]
    last: Layer

    @property
    def cost(self) -> float:
        """Of one passage, in gates."""

        def of(layers: Sequence[Layer]) -> float:
            spans = (layer[-1].bond - layer[0].bond + 1 - len(layer) for layer in layers if layer)
            return sum(map(len, layers)) + _MOVE_COST * sum(spans)

        return of(self.middle) + of([self.first, self.last]) / 2 + 2 * of(self.opening) / _PASSAGES


def backwards(layers: Sequence[Layer]) -> list[Layer]:
    return [[slot.backwards() for slot in layer] for layer in layers[::-1]]


class _Router:
    """Swaps sites until the ends of every edge have been neighbours."""

    def __init__(self, size: int, edges: Collection[Edge]) -> None:
        self.slots: list[Slot] = []
        self._sites, self._places = list(range(size)), list(range(size))
        self._waiting: dict[int, set[int]] = collections.defaultdict(set)
        for i, j in edges:
            self._waiting[i].add(j)
            self._waiting[j].add(i)
        self._meet(range(size - 1))

    def _meet(self, bonds: Collection[int]) -> None:
        for bond in sorted(bonds, key=lambda bond: (bond % 2, bond)):
            left, right = self._sites[bond : bond + 2]
            if right in self._waiting[left]:
                self._waiting[left].remove(right)
                self._waiting[right].remove(left)
                self.slots.append(Slot(bond, left, right, acts=True, swaps=False))

    def _swap(self, bond: int) -> None:
        left, right = self._sites[bond : bond + 2]
        self.slots.append(Slot(bond, left, right, acts=False, swaps=True))
        self._sites[bond : bond + 2] = right, left
        self._places[left], self._places[right] = bond + 1, bond

    def _gain(self, bond: int) -> float:
        """The rise in the sum of 1 / distance, which favours the edges that are about to meet."""
        gain = 0.0
        for here, there in ((bond, bond + 1), (bond + 1, bond)):
            for partner in sorted(self._waiting[self._sites[here]]):
                place = self._places[partner]
                gain += place != there and 1 / abs(place - there) - 1 / abs(place - here)
        return gain

    def _greedy_layer(self, parity: int) -> bool:
        count, before = len(self._sites) - 1, len(self.slots)
        for bond in range(parity, count, 2):
            if self._gain(bond) > 1e-9:
                self._swap(bond)
        self._meet(range(count))
        return len(self.slots) > before

    def _carry(self, site: int) -> None:
        """Bring a site to the nearest of those that wait for it."""
        here, count = self._places[site], len(self._sites) - 1
        there = min(
            sorted(self._places[j] for j in self._waiting[site]), key=lambda p: abs(p - here)
        )
        for bond in range(here, there - 1) if there > here else range(here - 1, there, -1):
            self._swap(bond)
            self._meet([near for near in (bond - 1, bond + 1) if 0 <= near < count])

    def route(self, parities: Sequence[int]) -> list[Slot]:
        """Swap on bonds of these parities in turn. Where that gains nothing, carry a site."""
        turns = itertools.cycle(parities)
        while waiting := [site for site in self._sites if self._waiting[site]]:
            parity = next(turns, None)
            if parity is None or not (self._greedy_layer(parity) or self._greedy_layer(1 - parity)):
                self._carry(waiting[0])
        return self.slots


def _layered(slots: Sequence[Slot]) -> list[Layer]:
    """Each slot as early as it can be."""
    depths: dict[int, int] = collections.defaultdict(int)
    layers: dict[int, Layer] = collections.defaultdict(list)
    for slot in slots:
        depth = max(depths[slot.left], depths[slot.right])
        depths[slot.left] = depths[slot.right] = depth + 1
        layers[depth].append(slot)
    return [sorted(layers[depth]) for depth in range(len(layers))]


def _opened(slots: Sequence[Slot]) -> tuple[list[Slot], Layer, list[Slot]]:
    """The swaps that can go before any term acts, the terms that then act first, and the rest."""
    swaps, first, rest = [], [], []
    busy: set[int] = set()
    for slot in slots:
        if busy.isdisjoint(slot.edge):
            swaps += [slot._replace(acts=False)] if slot.swaps else []
            if not slot.acts:
                continue
            first.append(slot.backwards()._replace(swaps=False))
        else:
            rest.append(slot)
        busy.update(slot.edge)
    return swaps, sorted(first), rest


def _closed(slots: Sequence[Slot]) -> tuple[list[Slot], Layer]:
    """The middle and the last layer. Swaps after which no term acts are left out."""
    middle, last = [], []
    busy: set[int] = set()
    for slot in reversed(slots):
        if not busy.isdisjoint(slot.edge):
            middle.append(slot)
        elif slot.acts:
            last.append(slot._replace(swaps=False))
        else:
            continue
        busy.update(slot.edge)
    return middle[::-1], sorted(last)


def _fused(slots: Sequence[Slot], edges: Collection[Edge]) -> list[Slot]:
    """A term acts for free in the last swap of its two sites, if they have one."""
    carriers = {slot.edge: k for k, slot in enumerate(slots) if slot.swaps and slot.edge in edges}
    return [
        slot._replace(acts=True) if carriers.get(slot.edge) == k else slot
        for k, slot in enumerate(slots)
        if slot.swaps or slot.edge not in carriers
    ]


def _network(slots: Sequence[Slot]) -> Network:
    opening, first, rest = _opened(slots)
    middle, last = _closed(rest)
    return Network(_layered(opening), first, _layered(middle), last)


def swap_network(size: int, edges: Collection[Edge]) -> Network:
    """The cheapest that a few greedy searches find."""
    if all(j - i == 1 for i, j in edges):
        slots = sorted(Slot(i, i, j, acts=True, swaps=False) for i, j in edges)
        even, odd = ([slot for slot in slots if slot.bond % 2 == parity] for parity in (0, 1))
        return Network([], even, [], odd)
    routes = (_Router(size, edges).route(turns) for turns in ([0], [1], [0, 1], [1, 0], []))
    return min((_network(_fused(slots, edges)) for slots in routes), key=lambda n: n.cost)
