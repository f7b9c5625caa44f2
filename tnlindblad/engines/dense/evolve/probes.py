"""Observables as linear functions of a packed vector."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tnlindblad.states.blocks import Layout
from tnlindblad.system.operators import Operator

from ..liouvillian.sectors import Sparse, edges_of


class Probes:
    """Reads the trace, then Tr(O rho) for each operator.

    An entry of an operator that meets no stored block meets a zero of rho, and is left out.
    """

    def __init__(self, operators: Sequence[Operator], layout: Layout) -> None:
        states = np.arange(layout.dimension)
        entries = [(states, states, np.ones(layout.dimension, dtype=complex))]
        for operator in operators:
            matrix = operator.to_sparse()
            entries.append((*edges_of(matrix), matrix.data))
        readings, places, weights = [], [], []
        for number, (rows, columns, values) in enumerate(entries):
            stored = layout.positions(rows, columns) >= 0
            rows, columns, values = rows[stored], columns[stored], values[stored]
            # rho[c, r] = (1 + i) R[c, r] / 2 + (1 - i) R[r, c] / 2
            places += [layout.positions(columns, rows), layout.positions(rows, columns)]
            weights += [(0.5 + 0.5j) * values, (0.5 - 0.5j) * values]
            readings.append(np.full(2 * len(rows), number))
        self._places, columns = np.unique(np.concatenate(places), return_inverse=True)
        self._matrix = Sparse(
            (np.concatenate(weights), (np.concatenate(readings), columns)),
            shape=(len(entries), len(self._places)),
        )

    def read(self, vector: np.ndarray) -> np.ndarray:
        return np.asarray(self._matrix @ vector.take(self._places))
