"""Which splitting suits a generator, if any does. The choice reads the model alone."""

from __future__ import annotations

import math

from tnlindblad.errors import InputError

from ..generator import Generator
from .commuting import commuting_couplings
from .coupling_splitting import CouplingSplitting
from .gate_splitting import GateSplitting
from .gates import coupled_pairs

# Swaps that take strongly coupled sites further apart than this factor cost more bond than the
# state itself: the errors under a cap then grow by orders of magnitude.
_MOST_DISPLACEMENT = 2.0
# The series pays for the norm of all sites, and a splitting for that of one, with MPOs that have
# about so many times the cost.
_SITES_FOR_MPOS = 12


def _cheap_network(generator: Generator) -> GateSplitting | None:
    """On n sites the steps of the series are shorter by about the root of n, if not by more."""
    size = len(generator.dims)
    affordable = size * math.sqrt(size)
    if generator.pairing.obstacle is not None or len(coupled_pairs(generator)) > 2 * affordable:
        return None
    gates = GateSplitting(generator)
    is_cheap = gates.gates.network.cost <= affordable
    return gates if is_cheap and gates.displacement() <= _MOST_DISPLACEMENT else None


def _is_worth_mpos(generator: Generator) -> bool:
    """A smooth drive holds the series to short Magnus steps."""
    pieces = range(len(generator.schedule.edges) - 1 if generator.schedule else 0)
    by_site = generator.peak_weights @ generator.norms_by_site
    return by_site.sum() > _SITES_FOR_MPOS * by_site.max() or not all(
        map(generator.is_flat, pieces)
    )


def splitting_for(
    generator: Generator, is_required: bool, is_cooling: bool
) -> GateSplitting | CouplingSplitting | None:
    """``None`` if the Taylor series is the faster way, unless a splitting ``is_required``."""
    if generator.is_nearest_neighbour:
        return GateSplitting(generator)
    if gates := _cheap_network(generator):
        return gates
    # Cooling seldom meets the cap, and MPOs that are exact to all digits are too large.
    takes_mpos = is_required or (not is_cooling and _is_worth_mpos(generator))
    if takes_mpos and (couplings := commuting_couplings(generator)):
        return CouplingSplitting(generator, couplings)
    if not is_required:
        return None
    if generator.pairing.obstacle is not None:
        raise InputError(
            "TEBD takes terms on one or two sites, but this model has a wider one; use Taylor() "
            "or TDVP(). A fermion's string counts too, unless the Hamiltonian is even in the "
            "fermions, each jump is even or odd, and the state does not mix their parities."
        )
    return GateSplitting(generator)
