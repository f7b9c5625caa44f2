"""How much to favour short operator strings, and what truncation then does to a measured value.

A plain SVD minimises the Frobenius error, which on a long chain gives away the trace and the local
observables. Weights protect those, and in exchange hide what is cut from long strings. That is a
good trade where a cap forces a loss. Until one does, the weights stay so mild that nothing which
the cutoff drops can matter to an observable later in the run.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...errors import InputError
from ...methods import TDVP
from ...states.base import State
from ...states.basis import StringWeights
from ...system.analysis.graph import interaction_graph, squared_range
from ...system.analysis.symmetry import commutes, number_rotation
from ...system.analysis.transport import Transport, reach_of_events, transport_of
from ...system.operators import Operator
from ...system.terms import Factors, level_projector
from ..base import Problem

# Measured on XX and XXZ chains. A larger locality can do better still on local values, but lets
# the default cutoff cost more than 1e-5.
_LOCALITY = 2.0
_WEAKEST_USEFUL_LOCALITY = 1.5
_COHERENCE = 1.4
_REWEIGHT = 3.0
_MOST_MAGNIFICATION = 8.0
# On larger spaces even the cutoff of a plain SVD shows in local values.
_LARGEST_PLAIN = 2**12
# A locality below this changes little, and is not worth the time that it costs.
_FAINTEST_LOCALITY = 1.15
# A run at the default cutoff loses an amplitude of about 1e-6, which may grow to 1e-4 at worst.
_MOST_GROWTH = 100.0
# The most by which the power of the weights rises at once when the cap binds.
_POWER_STEP = 1 / 3
# A figure below this is rounding in a state that the MPS holds exactly.
_ROUNDING = 1e-12


def _shapes(operators: Sequence[Operator]) -> set[Factors]:
    """The distinct products in the operators, wherever they stand."""
    products = (term.factors for operator in operators for term in operator._terms if term.factors)
    return {tuple((site - p[0][0], factor) for site, factor in p) for p in products}


class WeightChoice:
    """The weights that suit a problem."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        # With nothing to measure, it is the whole state that the user is after.
        whole = tuple((site, level_projector(dim)) for site, dim in enumerate(problem.chain.dims))
        self._measured = _shapes(problem.operators) or {whole}
        truncation = problem.truncation
        self._is_given = truncation.reweight is not None or truncation.locality is not None
        self._takes_locality = not isinstance(problem.method, TDVP)
        if not self._takes_locality and truncation.locality not in (None, 1):
            raise InputError("TDVP does not take locality; use reweight, or Taylor() or TEBD().")
        self.widest: int | None = None
        """Which operator, if any, is so wide that it has weakened the weights of the others."""

    def _with_locality(self, reweight: float, locality: float) -> StringWeights:
        # A Hamiltonian that keeps the sum of the levels makes populations slow.
        dynamics = self._problem.dynamics
        gates = [op.kraus[0] for op in dynamics.timeline.distinct if not op.is_random]
        movers = [*(part.hamiltonian for part in dynamics.parts), *gates]
        favours_populations = locality != 1 and all(commutes(op, number_rotation) for op in movers)
        return StringWeights(reweight, locality, _COHERENCE if favours_populations else 1.0)

    def magnification(self, weights: StringWeights) -> float:
        return max(map(weights.magnification, self._measured))

    def _bearable(self, weights: StringWeights) -> StringWeights:
        """As much of these weights as the widest observable can take."""
        powers = np.linspace(1, 0, 51)
        candidates = map(weights.raised, powers.tolist())
        return next(w for w in candidates if self.magnification(w) <= _MOST_MAGNIFICATION)

    def _strongest(self) -> StringWeights:
        full = StringWeights(reweight=_REWEIGHT)
        weights = self._bearable(full)
        # Where couplings span r places, r places are one step on the interaction graph. The rest
        # of a string's extent lies across the chain, and shows only in the number of its sites.
        along = 1 / math.sqrt(squared_range(interaction_graph(self._problem.dynamics)))
        if self._takes_locality and _LOCALITY**along >= _FAINTEST_LOCALITY:
            across = round(_REWEIGHT ** (1 - along), 3)
            full = self._with_locality(across, round(_LOCALITY**along, 3))
            local = self._bearable(full)
            weights = local if local.locality >= _WEAKEST_USEFUL_LOCALITY**along else weights
        operators = self._problem.operators
        if weights.per_site < full.per_site and len(operators) > 1:
            felt = [max(map(full.magnification, _shapes([op])), default=1.0) for op in operators]
            if min(felt) <= _MOST_MAGNIFICATION:
                self.widest = int(np.argmax(felt))
        return weights

    @functools.cached_property
    def _transport(self) -> Transport:
        return transport_of(self._problem.dynamics)

    @functools.cached_property
    def _distances(self) -> tuple[float, float]:
        """How far the model's terms carry a correlation within the run, and how far its events."""
        return self._transport.speed * self._problem.span, reach_of_events(self._problem.dynamics)

    @property
    def _initial_reach(self) -> float:
        initial = self._problem.initial
        return initial.info.get("reach", math.inf) if isinstance(initial, State) else 0.0

    @property
    def reach(self) -> float:
        """The longest span of a correlation by the end of the run."""
        grown = self._initial_reach + 2 * sum(self._distances)
        return min(grown, len(self._problem.chain))

    @functools.cached_property
    def _light_cone(self) -> tuple[float, float]:
        """The longest string that can matter to an observable, and its damping for each site.

        A string has to grow and to shrink back within the run, unless it is there from the start.
        """
        problem, (speed, damping) = self._problem, self._transport
        distance = sum(self._distances)
        reach = distance + min(self._initial_reach / 2, distance)
        # Nothing decays during an event.
        damping *= self._distances[0] / distance if distance else 1.0
        width = max(shape[-1][0] + 1 for shape in self._measured)
        # A wide observable reads a string at once, however soon that would have decayed.
        decay = damping / speed * reach / (reach + width) if speed else 0.0
        return min(reach + width, len(problem.chain)), decay

    def hidden_error(
        self, weights: StringWeights, error: float, longest: float = math.inf
    ) -> float:
        """What a rough ``error`` may come to if these weights hide it, in strings up to a length.

        A returning string spreads over all shorter ones on its way, so its amplitude gains about
        the root of its weight. What ``safe`` allows is part of the rough figure already.
        """
        if weights == StringWeights() or error < _ROUNDING:
            return error
        length, decay = self._light_cone
        exponent = (math.log(weights.per_site) - decay) * min(length, longest)
        gain = math.exp(min(exponent - math.log(_MOST_GROWTH), 100) / 2)
        return max(error, min(error * gain, 1.0))

    def safe(self, weights: StringWeights, whole_chain: bool = False) -> StringWeights:
        """As much of these weights as hides nothing from the observables, or from anything."""
        length, decay = (len(self._problem.chain), 0.0) if whole_chain else self._light_cone
        allowed, wanted = math.log(_MOST_GROWTH) / length + decay, math.log(weights.per_site)
        return weights if wanted <= allowed else weights.raised(allowed / wanted)

    def stages(self, whole_chain: bool = False) -> list[StringWeights]:
        """The weights to start with, and those to take in turn as the cap binds."""
        stages, power = self._stages(whole_chain), self._problem.weight_power
        return stages if power == 1 else [weights.raised(power) for weights in stages]

    def _stages(self, whole_chain: bool) -> list[StringWeights]:
        problem, truncation = self._problem, self._problem.truncation
        if self._is_given:
            return [self._with_locality(truncation.reweight or 1.0, truncation.locality or 1.0)]
        if not problem.cap_can_bind and math.prod(problem.chain.dims) <= _LARGEST_PLAIN:
            return [StringWeights()]
        strongest = self._strongest()
        mildest = self.safe(strongest, whole_chain)
        if not problem.cap_can_bind or mildest == strongest:
            return [mildest]
        first = math.log(mildest.per_site) / math.log(strongest.per_site)
        powers = np.linspace(first, 1, 1 + math.ceil((1 - first) / _POWER_STEP))
        return [strongest.raised(power) for power in powers.tolist()]

    def sensitivity(self, weights: StringWeights) -> float:
        """The error of a measured value over the discarded amplitude per bond.

        The two powers are fits to spin chains, good to a factor of about five.
        """
        local = max(1.0, (weights.reweight / 2) ** 4) * max(1.0, (weights.locality / 1.9) ** 8)
        return max(local, self.magnification(weights))


def returning_error(problem: Problem, info: Mapping[str, float], error: float) -> float:
    """What the rough ``error`` of an initial MPDO with this ``info`` may come to in a run."""
    weights = StringWeights(*(info.get(name, 1.0) for name in StringWeights._fields))
    return WeightChoice(problem).hidden_error(weights, error, info.get("reach", math.inf))
