"""The interaction graph of a model, and the order of its sites that suits a tensor network."""

from __future__ import annotations

import collections
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from ..dynamics import Dynamics, Part
from ..terms import term_norm
from .fermions import fermionic_terms, sites_of

Graph: TypeAlias = scipy.sparse.coo_array
"""The strength of the coupling between any two sites; symmetric."""

# Another order costs the user exact cuts in their own, so it has to be clearly better.
_WORTH_REORDERING = 0.8
# Each pass moves a site by one place at least; the searches that it mends are off by a few.
_MOST_PASSES = 16


def _couplings(part: Part) -> Iterator[tuple[list[int], float]]:
    """The sites and the strength of each product in the Lindbladian."""
    for term in fermionic_terms(part.hamiltonian):
        yield [site for site, _ in term.factors], term_norm(term)
    for jump in part.jumps:
        terms = [({i for i, _ in t.factors}, term_norm(t)) for t in fermionic_terms(jump)]
        for (first, a), (second, b) in itertools.combinations_with_replacement(terms, 2):
            yield sorted(first | second), a * b


def _all_couplings(dynamics: Dynamics) -> Iterator[tuple[list[int], float]]:
    schedule, timeline = dynamics.schedule, dynamics.timeline
    weights = [1.0, *([] if schedule is None else schedule.largest.max(axis=0))]
    for weight, part in zip(weights, dynamics.parts, strict=True):
        yield from ((sites, weight * strength) for sites, strength in _couplings(part))
    # An event does as much as a coupling of one over the length of the run.
    for operation, count in collections.Counter(timeline).items():
        yield sites_of(operation.kraus), count / (timeline.span or 1.0)


def interaction_graph(dynamics: Dynamics) -> Graph:
    """A term on more than two sites counts as a ring through them."""
    size = len(dynamics.model.chain)
    edges: dict[tuple[int, int], float] = collections.defaultdict(float)
    for sites, strength in _all_couplings(dynamics):
        for pair in {*itertools.pairwise(sites), (sites[0], sites[-1])} if sites[1:] else ():
            edges[pair] += strength
    rows, columns = np.array(list(edges), int).reshape(-1, 2).T
    upper = Graph((list(edges.values()), (rows, columns)), shape=(size, size))
    return Graph(upper + upper.T)


def squared_range(graph: Graph, order: Sequence[int] | None = None) -> float:
    """The mean square distance between coupled sites along the chain; 1 for neighbours.

    A coupling entangles each cut that it crosses, and costs a swap there.
    """
    if not graph.data.any():
        return 1.0
    places = np.arange(graph.shape[0]) if order is None else np.argsort(order)
    return float((places[graph.row] - places[graph.col]) ** 2 @ graph.data / graph.data.sum())


def _from_far_ends(links: scipy.sparse.csr_array) -> list[int]:
    """Each component breadth first, from a site that is about as far out as any."""
    order: list[int] = []
    labels = csgraph.connected_components(links, directed=False)[1]
    for start in np.unique(labels, return_index=True)[1]:
        for _ in range(3):
            visited = csgraph.breadth_first_order(links, start, return_predecessors=False)
            start = visited[-1]
        order += visited.tolist()
    return order


def _improved(order: list[int], graph: scipy.sparse.csr_array) -> list[int]:
    """Exchange neighbours for as long as that shortens the couplings."""
    places = np.argsort(order)
    rows = [slice(*ends) for ends in itertools.pairwise(graph.indptr)]

    def change(site: int, partner: int, step: int) -> float:
        others, strengths = graph.indices[rows[site]], graph.data[rows[site]]
        return float(
            (strengths * (others != partner)) @ (2 * step * (places[site] - places[others]) + 1)
        )

    rounding = 1e-9 * graph.data.max()
    for _ in range(_MOST_PASSES):
        before = list(order)
        for place in range(len(order) - 1):
            left, right = order[place : place + 2]
            if change(left, right, 1) + change(right, left, -1) < -rounding:
                order[place : place + 2] = right, left
                places[left], places[right] = place + 1, place
        if order == before:
            break
    return order


def _candidates(graph: Graph) -> Iterator[list[int]]:
    """Searches know no strengths, so they go over fewer and fewer of the couplings.

    Down to the weakest link of the strongest spanning tree, the graph stays in one piece.
    """
    whole = scipy.sparse.csr_array(graph)
    # Older versions of SciPy's spanning tree take no other indices.
    whole.indices, whole.indptr = whole.indices.astype(np.int32), whole.indptr.astype(np.int32)
    weakest = 1 / csgraph.minimum_spanning_tree(whole.power(-1)).data.max()
    floors = (0.0, weakest / 4, 0.9 * weakest, whole.data.max() / 4)
    for floor in {int((whole.data > floor).sum()): floor for floor in floors}.values():
        links = scipy.sparse.csr_array(whole > floor)
        yield _improved(_from_far_ends(links), whole)
        yield _improved(csgraph.reverse_cuthill_mckee(links, symmetric_mode=True).tolist(), whole)


def best_order(graph: Graph) -> tuple[int, ...]:
    """The site to put at each place of the chain. A ring comes out folded."""
    order, least = list(range(graph.shape[0])), _WORTH_REORDERING * squared_range(graph)
    for candidate in _candidates(graph) if least > 1 else ():
        cost = squared_range(graph, candidate)
        if cost < least and not math.isclose(cost, least):
            order, least = candidate, cost
    return tuple(order)
