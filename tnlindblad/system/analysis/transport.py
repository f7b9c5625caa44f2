"""How fast a model spreads correlations along the chain, and how fast it damps them on the way.

Both figures are exact for free hopping with on-site loss or dephasing. Elsewhere they are rough,
and what cannot be read off the terms counts as fast and undamped.
"""

from __future__ import annotations

import collections
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..dynamics import Dynamics
from ..operators import Operator
from ..sites import Fermion
from .fermions import sites_of

_PARITY = np.diag([1, -1])
# Low, so that baths at the ends or on a few sites do not pass for damping in the bulk.
_DAMPING_QUANTILE = 0.25


class Transport(NamedTuple):
    speed: float
    """Sites per unit time, at the fastest bond."""
    damping: float
    """The decay rate of a correlation between two sites in the bulk."""


def _mean_square(matrix: np.ndarray) -> float:
    return float(np.vdot(matrix, matrix).real) / len(matrix)


def _traceless(matrix: np.ndarray) -> np.ndarray:
    return np.asarray(matrix - np.trace(matrix) / len(matrix) * np.eye(len(matrix)))


def _on_site_jumps(jumps: Sequence[Operator]) -> dict[int, list[np.ndarray]]:
    """The matrices of those jumps that act on one site, Jordan-Wigner strings aside."""
    found: dict[int, list[np.ndarray]] = collections.defaultdict(list)
    for jump in jumps:
        products = [(c, factors) for c, factors in jump._products() if factors]
        sites = {factors[-1][0] for _, factors in products}
        if len(sites) == 1 and all(
            isinstance(jump.chain.sites[site], Fermion) and np.array_equal(matrix, _PARITY)
            for _, factors in products
            for site, matrix in factors[:-1]
        ):
            found[sites.pop()].append(np.sum([c * f[-1][1] for c, f in products], axis=0))
    return found


def _decay_rate(observable: np.ndarray, jumps: Sequence[np.ndarray]) -> float:
    change = np.zeros_like(observable)
    for jump in jumps:
        loss = jump.conj().T @ jump
        change += jump.conj().T @ observable @ jump - (loss @ observable + observable @ loss) / 2
    return max(0.0, -np.vdot(observable, change).real / np.vdot(observable, observable).real)


def transport_of(dynamics: Dynamics) -> Transport:
    schedule = dynamics.schedule
    strengths = [1.0, *([] if schedule is None else schedule.largest.max(axis=0))]
    jumps = _on_site_jumps(dynamics.parts[0].jumps)
    ends: dict[tuple[int, bytes], tuple[float, float]] = {}

    def end(site: int, matrix: np.ndarray) -> tuple[float, float]:
        """The size of a term's outermost factor, and its decay rate."""
        if (key := (site, matrix.tobytes())) not in ends:
            moving = _traceless(matrix)
            size = _mean_square(moving)
            ends[key] = size, _decay_rate(moving, jumps.get(site, ())) if size else 0.0
        return ends[key]

    coupling, damped = np.zeros((2, len(dynamics.model.chain)))
    for strength, part in zip(strengths, dynamics.parts, strict=True):
        for coefficient, factors in part.hamiltonian._products():
            if len(factors) < 2:
                continue
            bonds = slice(factors[0][0], factors[-1][0])
            sizes, rates = zip(end(*factors[0]), end(*factors[-1]), strict=True)
            weight = (
                abs(strength * coefficient) ** 2 * math.prod(sizes) * (bonds.stop - bonds.start)
            )
            weight *= math.prod(_mean_square(matrix) for _, matrix in factors[1:-1])
            coupling[bonds] += weight
            damped[bonds] += weight * sum(rates)
    if not (coupled := coupling > 0).any():
        return Transport(0.0, 0.0)
    # Hopping of amplitude t has the mean square t²/2 and the speed 2t.
    return Transport(
        math.sqrt(8 * coupling.max()),
        float(np.quantile(damped[coupled] / coupling[coupled], _DAMPING_QUANTILE)),
    )


def reach_of_events(dynamics: Dynamics) -> int:
    """The most sites over which all events together can carry a correlation."""
    reached = np.zeros(len(dynamics.model.chain), int)
    spans = {op: sites_of(op.kraus) or [0] for op in dynamics.timeline.distinct}
    for sites in map(spans.__getitem__, dynamics.timeline):
        reached[sites] = reached[sites].max() + sites[-1] - sites[0]
    return int(reached.max())
