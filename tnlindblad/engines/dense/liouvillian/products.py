"""The Lindbladian by library matrix products: for dense operators, and for small systems."""

from __future__ import annotations

import numpy as np

from tnlindblad.states.blocks import Layout, hermitian_from

from .action import Lindbladian, Piece, pieces_of, sandwiches_of
from .sectors import Matrices, Matrix, Sparse, quickest_form


class ProductLindbladian(Lindbladian):
    """Forms Y = K rho + sum(L (L rho)†) / 2, and then Y + Y†. Its layout has no panels."""

    def __init__(self, matrices: Matrices, layout: Layout) -> None:
        super().__init__(matrices, layout)

        def matrix(piece: Piece, scale: float = 1.0) -> Matrix:
            shape = layout.sizes[piece.target], layout.sizes[piece.source]
            return quickest_form(Sparse((scale * piece.values, (piece.rows, piece.columns)), shape))

        self._no_jump = {
            piece.target: matrix(piece) for piece in pieces_of(matrices.no_jump, layout)
        }
        self._sandwiches: dict[tuple[int, int], list[tuple[Matrix, Matrix, tuple[int, int]]]]
        self._sandwiches = {pair: [] for pair in layout.pairs}
        for jump in matrices.jumps:
            halves = {piece[:2]: matrix(piece, 0.5**0.5) for piece in pieces_of(jump, layout)}
            for left, right in sandwiches_of(jump, layout):
                self._sandwiches[left.target, right.target].append(
                    (halves[left[:2]], halves[right[:2]], (right.source, left.source))
                )
        self._places = {}
        for a, b in layout.pairs:
            start, rows, columns = map(int, (layout.offsets[a, b], *layout.sizes[[a, b]]))
            self._places[a, b] = slice(start, start + rows * columns), (rows, columns)

    def _blocks(self, vector: np.ndarray) -> dict[tuple[int, int], np.ndarray]:
        return {pair: vector[span].reshape(shape) for pair, (span, shape) in self._places.items()}

    def apply_into(
        self, x: np.ndarray, out: np.ndarray, scale: float, add: bool, total: np.ndarray | None
    ) -> float:
        real, targets = self._blocks(scale * x), self._blocks(out)
        rho = {(a, b): hermitian_from(block, real[b, a].T) for (a, b), block in real.items()}
        if not add:
            out[:] = 0
        for (a, b), block in rho.items():
            half = self._no_jump[a] @ block if a in self._no_jump else np.zeros_like(block)
            for left, right, source in self._sandwiches[a, b]:
                half += left @ (right @ rho[source]).conj().T
            targets[a, b] += half.real + half.imag
            targets[b, a] += (half.real - half.imag).T
        if total is not None:
            total += out
        return float(out @ out)
