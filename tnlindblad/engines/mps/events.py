"""Gates, channels and measurements on an MPS."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from ...states.mps import mps_meter
from ...system.chain import Chain
from ...system.timeline import Operation
from ...tn.arrays import like, to_numpy
from ...tn.evolution.circuit import LocalOperator, apply_circuit, local_operator
from ...tn.measure import QuadraticMeter
from ...tn.mps import MPS
from ...tn.truncation.svd import TruncationRule


class EventOperators:
    def __init__(self, chain: Chain, cut: TruncationRule) -> None:
        self._chain, self._cut = chain, cut
        self._operators: dict[tuple[Operation, int], LocalOperator] = {}
        self._meters: dict[Operation, QuadraticMeter] = {}
        self._on_site: dict[Operation, np.ndarray] = {}

    def _operator(self, operation: Operation, choice: int) -> LocalOperator:
        if (operation, choice) not in self._operators:
            products = operation.kraus[choice]._products()
            self._operators[operation, choice] = local_operator(products, self._chain.dims, False)
        return self._operators[operation, choice]

    def rotate(self, mps: MPS, phases: Sequence[np.ndarray]) -> None:
        """Give each level of each site a phase, which leaves the gauge as it is."""
        pairs = zip(phases, mps.tensors, strict=True)
        mps.tensors = [like(turn[:, None], tensor) * tensor for turn, tensor in pairs]

    def _probabilities(self, mps: MPS, operation: Operation) -> np.ndarray:
        if len(operation.sites) > 1:
            if operation not in self._meters:
                effects = [kraus.dag() * kraus for kraus in operation.kraus]
                self._meters[operation] = mps_meter(effects, self._chain)
            # Only rounding can make these negative.
            return np.asarray(np.maximum(self._meters[operation].of_mps(mps).real, 0.0))
        if operation not in self._on_site:
            self._on_site[operation] = np.array([matrix.toarray() for matrix in operation.matrices])
        mps.move_centre(operation.sites[0])
        images = self._on_site[operation][:, None] @ to_numpy(mps.tensors[mps.centre])
        return np.asarray((abs(images) ** 2).sum(axis=(1, 2, 3)))

    def apply(
        self, mps: MPS, operations: Sequence[Operation], choose: Callable[[np.ndarray], int]
    ) -> None:
        """``choose`` picks a Kraus operator from their probabilities.

        The norm stays as it is, since it stands for the chance of no jump so far.
        """
        log_norm = mps.log_norm
        for is_random, group in itertools.groupby(operations, lambda op: op.is_random):
            if not is_random:
                apply_circuit(mps, [self._operator(gate, 0) for gate in group], self._cut)
                continue
            for operation in group:
                choice = choose(self._probabilities(mps, operation))
                # A multiple of the identity, the usual choice under weak noise, changes nothing.
                if any(term.factors for term in operation.kraus[choice]._terms):
                    apply_circuit(mps, [self._operator(operation, choice)], self._cut)
        mps.log_norm = log_norm
