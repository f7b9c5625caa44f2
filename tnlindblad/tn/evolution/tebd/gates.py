"""A generator as one term for each coupled pair of sites, and the layers of gates of a step."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, convert
from ...swaps import swapped
from ..generator import Generator
from .bond_term import LARGEST_GATE, BondTerm, Gate, MatrixGate, Pair
from .network import Edge, Layer, Network, Slot, backwards, swap_network
from .splitting import Scheme

_CACHED_BYTES = 2**28
_CACHED_GATES = 4096

Durations = tuple[float, ...]
"""For how long each part of the generator acts."""


@dataclass(frozen=True, eq=False)
class ReshapingGate:
    """One that swaps sites of different dimensions."""

    gate: Gate
    first_dim: int
    """That of the site which ends on the left."""

    def __call__(self, pair: Array) -> Array:
        return self.gate(pair)


def coupled_pairs(generator: Generator) -> list[Edge]:
    """A site that is coupled to none is paired with its neighbour."""
    bonds = list(itertools.pairwise(range(len(generator.dims))))
    if generator.is_nearest_neighbour:
        return bonds
    edges = {(f[0][0], f[-1][0]) for part in generator.parts for _, f in part if len(f) > 1}
    lonely = set(range(len(generator.dims))).difference(*edges)
    return sorted(edges | {bonds[min(site, len(bonds) - 1)] for site in lonely})


def _terms(generator: Generator) -> dict[Edge, BondTerm]:
    """A site's own terms are shared among its edges. Equal edges have one term, and its gates."""
    edges = coupled_pairs(generator)
    pairs: dict[Edge, list[list[Pair]]] = {e: [[] for _ in generator.parts] for e in edges}
    touching = collections.defaultdict(list)
    for edge, end in itertools.product(edges, (0, 1)):
        touching[edge[end]].append(edge)
    for k, part in enumerate(generator.parts):
        # Piled on one bond, the constant of a long chain would look like a stiff term.
        if constant := sum(coefficient for coefficient, factors in part if not factors):
            for edge in edges:
                pairs[edge][k].append((constant / len(edges), None, None))
        for coefficient, factors in (product for product in part if product[1]):
            (site, matrix), (other, last) = factors[0], factors[-1]
            if other != site:
                pairs[site, other][k].append((coefficient, matrix, last))
                continue
            share = coefficient / len(touching[site])
            for edge in touching[site]:
                pairs[edge][k].append(
                    (share, matrix, None) if edge[0] == site else (share, None, matrix)
                )
    distinct: dict[object, BondTerm] = {}
    terms = {}
    for edge, parts in pairs.items():
        content = tuple(tuple((c, id(a), id(b)) for c, a, b in part) for part in parts)
        gauge = [generator.gauge[site].tobytes() for site in edge] if generator.gauge else []
        key = (*(generator.dims[site] for site in edge), *gauge, content)
        if key not in distinct:
            distinct[key] = BondTerm(generator, edge, parts)
        terms[edge] = distinct[key]
    return terms


class Gates:
    def __init__(self, generator: Generator, network: Network | None = None) -> None:
        """``network`` spares the search, if it is known from another gauge."""
        self._generator = generator
        self.terms = _terms(generator)
        self.norms = np.array([term.norms for term in self.terms.values()])
        """Axes (edge, part)."""
        active = {edge for edge, term in self.terms.items() if not term.is_zero}
        self.network = network or swap_network(len(generator.dims), active)
        largest = max(np.prod(t.dims) if t.is_small else LARGEST_GATE for t in self.terms.values())
        self._room = min(_CACHED_GATES, max(8, _CACHED_BYTES // (16 * int(largest) ** 2)))
        self._cache: dict[object, Gate] = {}

    def layers(
        self, scheme: Scheme, t: float, dt: float, network: Network | None = None
    ) -> Iterator[tuple[Layer, Durations]]:
        """The scheme's layers are the network's first and last in turn, with its middle between.

        The middle reads a drive when the first layer next to it does.
        """
        opening, first, middle, last = network or self.network
        weights, passage = self._generator.weights(t, dt, scheme.moments), 0.0
        yield from ((layer, ()) for layer in opening)
        for k, durations in enumerate((weights.T * scheme.shares * dt).T.tolist()):
            yield last if k % 2 else first, tuple(durations)
            if middle and k + 1 < len(scheme.shares):
                passage = scheme.shares[k] - passage
                # Rounded, so that the passages of a symmetric scheme share their gates.
                between = tuple((weights[k + k % 2] * round(passage, 15) * dt).tolist())
                yield from ((layer, between) for layer in (backwards(middle) if k % 2 else middle))
        yield from ((layer, ()) for layer in backwards(opening))

    def _cached(self, key: object) -> Gate | None:
        if (gate := self._cache.pop(key, None)) is not None:
            self._cache[key] = gate
        return gate

    def _keep(self, key: object, gate: Gate) -> Gate:
        self._cache[key] = gate
        if len(self._cache) > self._room:
            del self._cache[next(iter(self._cache))]
        return gate

    def gate(self, slot: Slot, durations: Durations, plain: bool = False) -> Gate:
        """``plain`` is as for ``BondTerm.gate``."""
        term = self.terms[slot.edge] if slot.acts else None
        key, inner = (term, durations if term else (), plain), None
        if term is not None:
            inner = self._cached(key) or self._keep(key, term.gate(durations, plain))
            if slot.left < slot.right and not slot.swaps:
                return inner
        parities = [self._generator.pairing.grading[site] for site in (slot.left, slot.right)]
        moved = (key, slot.left < slot.right, slot.swaps, *(signs.tobytes() for signs in parities))
        return self._cached(moved) or self._keep(moved, self._moved(inner, slot, plain, *parities))

    def layer(self, slots: Layer, durations: Durations) -> dict[int, Gate]:
        """By bond. On a uniform chain, most slots have the same gate."""
        found: dict[BondTerm, Gate] = {}
        gates = {}
        for slot in slots:
            if slot.swaps or not slot.acts or slot.left > slot.right:
                gates[slot.bond] = self.gate(slot, durations)
                continue
            if (term := self.terms[slot.left, slot.right]) not in found:
                found[term] = self.gate(slot, durations)
            gates[slot.bond] = found[term]
        return gates

    def _moved(
        self, inner: Gate | None, slot: Slot, plain: bool, left: np.ndarray, right: np.ndarray
    ) -> Gate:
        """``inner`` takes its sites in increasing order."""
        is_turned = slot.left > slot.right
        low, high = (right, left) if is_turned else (left, right)

        def act(pair: Array) -> Array:
            pair = swapped(pair, left, right) if is_turned else pair
            pair = inner(pair) if inner else pair
            return swapped(pair, low, high) if is_turned != slot.swaps else pair

        gate: Gate = act
        size = len(left) * len(right)
        if isinstance(inner, MatrixGate) or (inner is None and size <= LARGEST_GATE):
            library = "numpy" if plain else self._generator.library
            matrix = act(convert(np.eye(size), library, self._generator.dtype)[None])[0]
            gate = MatrixGate(np.ascontiguousarray(matrix) if library == "numpy" else matrix)
        return ReshapingGate(gate, len(right)) if slot.swaps and len(left) != len(right) else gate
