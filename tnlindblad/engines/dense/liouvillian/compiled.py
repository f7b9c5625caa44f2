"""The tables that the compiled kernel reads, and the threads that share its work."""

from __future__ import annotations

import functools
import itertools
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tnlindblad._resources import usable_threads
from tnlindblad.states.blocks import Layout, aligned_zeros

from .action import SIMD_WIDTH, Lindbladian, Piece, pieces_of, sandwiches_of
from .kernels import apply_lindbladian
from .sectors import Matrices

# Waking a thread takes as long as the kernel needs for some ten thousand entries.
_ENTRIES_PER_THREAD = 2**16
_NO_TOTAL = np.zeros(0)
_FIRST_PHASE, _SECOND_PHASE = 1, 2


@functools.cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """One per process, since the threads of a pool do not survive a fork."""
    return ThreadPoolExecutor(threads, thread_name_prefix="tnlindblad")


class _Stack:
    """Real sparse matrices, one under the other."""

    def __init__(self, layout: Layout) -> None:
        self._heights = layout.padded
        self._counts: list[np.ndarray] = [np.zeros(1, dtype=int)]
        self._entries: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._height = 0

    def add(self, piece: Piece) -> tuple[int, int]:
        """The first rows of the real and the imaginary part."""
        first, height = self._height, int(self._heights[piece.target])
        for values in (piece.values.real, piece.values.imag):
            kept = values != 0
            self._counts.append(np.bincount(piece.rows[kept], minlength=height))
            self._entries.append((piece.rows[kept], piece.columns[kept], values[kept]))
        self._height += 2 * height
        return first, first + height

    def arrays(self) -> tuple[np.ndarray, ...]:
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        starts = np.concatenate(self._counts).cumsum(dtype=np.int64)
        return (
            starts,
            (SIMD_WIDTH * rows).astype(np.uint32),
            (SIMD_WIDTH * columns).astype(np.uint32),
            values,
        )


def _groups(layout: Layout) -> list[list[tuple[int, int]]]:
    """Each block with its mirror image."""
    return [list(group) for _, group in itertools.groupby(layout.pairs, sorted)]


class CompiledLindbladian(Lindbladian):
    """Sparse operators on blocks in panels. Several may share one ``spare`` vector.

    A row of ``blocks``: the padded height and length; where the block and its mirror image start
    in a vector, then in ``spare``; the first rows of the real and imaginary parts of K = -i h_eff
    in the stack; the range of its rows in ``sandwiches``.

    A row of ``sandwiches``: the start, height and length of the source's mirror image; the first
    rows of the real and imaginary parts of the right piece, then of the left piece.
    """

    uses_blas = False

    def __init__(self, matrices: Matrices, layout: Layout, spare: np.ndarray) -> None:
        super().__init__(matrices, layout)
        stack, offsets, padded = _Stack(layout), layout.offsets, layout.padded
        pieces = {piece.target: piece for piece in pieces_of(matrices.no_jump, layout)}
        none = np.zeros(0, dtype=int)
        no_jump = [
            stack.add(pieces.get(a, Piece(a, a, none, none, np.zeros(0, dtype=complex))))
            for a in range(len(layout.basis))
        ]
        by_block: dict[tuple[int, int], list[tuple[int, ...]]] = {p: [] for p in layout.pairs}
        for jump in matrices.jumps:
            stacked: dict[tuple[int, int], tuple[int, int]] = {}
            for left, right in sandwiches_of(jump, layout):
                for piece in (left, right):
                    if piece[:2] not in stacked:
                        stacked[piece[:2]] = stack.add(piece)
                a, b = right.source, left.source
                by_block[left.target, right.target].append(
                    (offsets[a, b], padded[a], padded[b], *stacked[right[:2]], *stacked[left[:2]])
                )

        blocks, groups = [], _groups(layout)
        sandwiches: list[tuple[int, ...]] = []
        for group in groups:
            base = offsets[group[0]]
            for a, b in group:
                places = offsets[a, b], offsets[b, a], offsets[a, b] - base, offsets[b, a] - base
                span = len(sandwiches), len(sandwiches) + len(by_block[a, b])
                blocks.append((padded[a], padded[b], *places, *no_jump[a], *span))
                sandwiches += by_block[a, b]
        self._blocks = np.array(blocks, dtype=np.int64)
        self._sandwiches = np.array(sandwiches, dtype=np.int64).reshape(-1, 7)
        self._stack, self._spare = stack.arrays(), spare

        threads = usable_threads()
        self._work = aligned_zeros(threads, SIMD_WIDTH * int(padded.max()))
        sizes = [len(group) * int(np.prod(padded[list(group[0])])) for group in groups]
        shares = [min(threads, max(1, size // _ENTRIES_PER_THREAD)) for size in sizes]
        edges = np.cumsum([0, *map(len, groups)], dtype=np.int64)
        # Neighbouring small groups go to the kernel in one call.
        cuts = [k for k in range(1, len(groups)) if max(shares[k - 1 : k + 1]) > 1]
        self._rounds = [
            (edges[first : last + 1], shares[first])
            for first, last in itertools.pairwise([0, *cuts, len(groups)])
        ]

    def apply_into(
        self, x: np.ndarray, out: np.ndarray, scale: float, add: bool, total: np.ndarray | None
    ) -> float:
        return self._apply(x, out, _NO_TOTAL if total is None else total, scale, add, 0.0, 1.0)

    def add_shifted(
        self, x: np.ndarray, out: np.ndarray, scale: float, shift: float,
        total: np.ndarray | None, weight: float,
    ) -> float:  # fmt: skip
        return self._apply(
            x, out, _NO_TOTAL if total is None else total, scale, True, shift, weight
        )

    def _apply(self, *operands: np.ndarray | float) -> float:
        def run(groups: np.ndarray, phases: int, share: int, shares: int) -> float:
            tables = self._blocks, self._sandwiches, groups, *self._stack
            found: float = apply_lindbladian(
                *tables, *operands, self._spare, self._work[share], phases, share, shares
            )
            return found

        squares = 0.0
        for groups, shares in self._rounds:
            if shares == 1:
                squares += run(groups, _FIRST_PHASE | _SECOND_PHASE, 0, 1)
                continue
            pool = _pool(os.getpid(), len(self._work) - 1)
            for phase in (_FIRST_PHASE, _SECOND_PHASE):
                others = [pool.submit(run, groups, phase, k, shares) for k in range(1, shares)]
                squares += run(groups, phase, 0, shares) + sum(job.result() for job in others)
        return squares
