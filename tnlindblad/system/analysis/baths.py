"""How well the baths of a model reach its sites."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from ..dynamics import Dynamics
from ..operators import Operator
from .graph import interaction_graph
from .scales import flips_of, mean_square, scales_of
from .transport import transport_of


class Access(NamedTuple):
    distance: float
    """The most couplings between a site and a jump that changes a level; 0 with no such jump."""
    crossing_time: float
    """In which the fastest signal covers that distance."""
    rate: float
    """That at which the weakest link on such a way lets a site change."""
    bias: float
    """About how far the baths take the state from the fully mixed one, up to 1."""


def access_of(dynamics: Dynamics) -> Access:
    part, graph = dynamics.parts[0], interaction_graph(dynamics).tocsr()
    rates = np.max([flips_of(jump) ** 2 for jump in part.jumps], axis=0)
    if not rates.any():
        return Access(0.0, 0.0, scales_of(part).slowest, 0.0)
    sources = np.flatnonzero(rates)
    distance = float(csgraph.dijkstra(graph, indices=sources, unweighted=True, min_only=True).max())
    # By the golden rule, as in ``scales_of``. The best way to each site follows by relaxation.
    golden, links = rates.max() / scales_of(part).fastest ** 2, graph.tocoo()
    passing = np.minimum(golden * links.data**2, rates.max())
    reached, before = rates.copy(), np.zeros_like(rates)
    while (reached != before).any():
        before = reached.copy()
        np.maximum.at(reached, links.row, np.minimum(before[links.col], passing))
    speed = transport_of(dynamics).speed
    # That is how the fully mixed state changes.
    drift = sum(jump * jump.dag() - jump.dag() * jump for jump in part.jumps)
    assert isinstance(drift, Operator)
    bias = min(math.sqrt(mean_square(drift)) / rates.max(), 1.0)
    return Access(distance, distance / speed if speed else 0.0, float(reached.min()), bias)
