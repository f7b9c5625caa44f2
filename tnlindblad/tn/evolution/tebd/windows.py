"""Groups of a few sites, on which a step of TEBD can be taken as a dense vector."""

from __future__ import annotations

import collections
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .gates import Gates
from .network import Layer, Network, Slot

WINDOW_ENTRIES = 1024  # Five spins of an MPDO.
# A site with four partners and one more that closes a loop.
MOST_SITES = 6


class Window(NamedTuple):
    dims: list[int]
    network: Network
    """The gates that lie within, with bonds counted along the window."""
    coordination: float
    """All the couplings of the site at its centre, over those that are within."""

    @property
    def slots(self) -> list[Slot]:
        _, first, middle, last = self.network
        return [slot for layer in (first, *middle, last) for slot in layer]


def _stretches(dims: Sequence[int]) -> Iterator[tuple[Sequence[int], float]]:
    """Of a chain, overlapping so that any three bonds in a row meet if they fit."""
    first, count = 0, len(dims) - 1
    while True:
        for width in (4, 3, 2):
            start = max(0, min(first, count - width))
            sites = range(start, min(start + width, count) + 1)
            if math.prod(dims[site] for site in sites) <= WINDOW_ENTRIES:
                break
        yield sites, 1.0
        if sites[-1] == count:
            return
        first += max(1, len(sites) - 3)


def _clusters(
    dims: Sequence[int], gates: Gates, weights: np.ndarray
) -> Iterator[tuple[Sequence[int], float]]:
    """Of a graph: each site, with those that are most strongly coupled to it and to each other."""
    partners: dict[int, dict[int, float]] = collections.defaultdict(dict)
    for (i, j), term in gates.terms.items():
        partners[i][j] = partners[j][i] = float(term.coupling @ weights)
    for centre, own in partners.items():
        sites = [centre]
        # The centre's own partners count double, so that they come first among equals.
        pull = collections.defaultdict(
            float, {site: 2 * strength for site, strength in own.items()}
        )
        while pull and len(sites) < MOST_SITES:
            site = max(pull, key=lambda site: (round(pull[site], 12), -abs(site - centre)))
            if len(sites) > 2 and math.prod(dims[i] for i in (*sites, site)) > WINDOW_ENTRIES:
                break
            sites.append(site)
            del pull[site]
            for other in partners[site].keys() - sites:
                pull[other] += partners[site][other]
        within = sum(own.get(site, 0.0) for site in sites)
        yield sites, sum(own.values()) / within if within else 1.0


def windows_of(dims: Sequence[int], gates: Gates, weights: np.ndarray) -> list[Window]:
    """One of each kind. ``weights`` are those of the generator's parts."""
    opening, first, middle, last = gates.network
    places = list(range(len(dims)))
    for slot in (slot for layer in opening for slot in layer):
        places[slot.left], places[slot.right] = slot.bond + 1, slot.bond
    by_site = collections.defaultdict(list)
    for depth, layer in enumerate((first, *middle, last)):
        for slot in layer:
            by_site[slot.left].append((depth, slot))
    is_chain = all(j - i == 1 for i, j in gates.terms)
    distinct: dict[object, Window] = {}
    for sites, coordination in _stretches(dims) if is_chain else _clusters(dims, gates, weights):
        order = sorted(sites, key=places.__getitem__)
        sizes, key = [dims[site] for site in order], []
        layers: dict[int, Layer] = collections.defaultdict(list)
        for depth, slot in sorted(pair for site in sites for pair in by_site[site]):
            if slot.right in sites:
                bond = order.index(slot.left)
                layers[depth].append(slot._replace(bond=bond))
                key.append((depth, bond, slot.acts and gates.terms[slot.edge], slot.swaps))
                if slot.swaps:
                    order[bond : bond + 2] = slot.right, slot.left
        outer = layers.pop(0, []), layers.pop(len(middle) + 1, [])
        network = Network([], outer[0], list(layers.values()), outer[1])
        window = Window(sizes, network, coordination)
        distinct.setdefault((*sizes, *key, round(coordination, 1)), window)
    return list(distinct.values())
