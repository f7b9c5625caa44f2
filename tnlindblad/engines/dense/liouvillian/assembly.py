"""Which blocks to store and how to apply the Lindbladian to them, settled before allocating."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from tnlindblad._resources import format_bytes, free_memory, require_memory
from tnlindblad.errors import InputError
from tnlindblad.states.blocks import Layout, aligned_zeros
from tnlindblad.system.chain import Chain
from tnlindblad.system.dynamics import Part

from .action import DENSE_FILL, LARGEST_UNCOMPILED, SIMD_WIDTH, Lindbladian
from .initial import MOST_COHERENT_SECTORS, InitialBlocks
from .products import ProductLindbladian
from .sectors import Matrices, edges_of, find_sectors, members, pooled, reachable, reachable_pairs

REMEDY = 'use backend="mpdo"'
# Up to here the matrices are built in about a second, and tell the true size of a run.
_LARGEST_SEARCHED = 2**17
_SHORT_RUN_FLOPS = 2e10  # Plain products do this much before the compiler is loaded.
_FLOPS_PER_CALL = 2e5  # The overhead of calling one of them.
_PRODUCT_COPIES = 9  # Their temporaries, in density matrices.
_WORTH_BLOCKING = 0.8  # Padded blocks that fill more of the matrix save nothing.
_MOST_UNPOOLED = 128  # More sectors are mostly padding and overhead.


def describe(chain: Chain) -> str:
    if len(chain) == 1:
        return f"the dense backend on {chain.dims[0]:,} levels"
    return f"the dense backend on {len(chain)} sites"


def refuse_hopeless(chain: Chain, copies: int) -> None:
    """Refuse a long chain without building even its sparse matrices."""
    dimension = math.prod(chain.dims)
    if dimension <= _LARGEST_SEARCHED:
        return
    shares = functools.reduce(np.convolve, [np.full(dim, 1 / dim) for dim in chain.dims])
    full = 8 * copies * dimension**2
    conserving = full // round(1 / (shares @ shares))
    if conserving > (free := free_memory()):
        raise InputError(
            f"{describe(chain)} needs about {format_bytes(conserving)} for all blocks of a "
            f"conserved number, or {format_bytes(full)} without one, and {format_bytes(free)} "
            f"are free; {REMEDY}."
        )


def _occupied_blocks(
    parts: Sequence[Matrices], start: InitialBlocks
) -> tuple[list[np.ndarray], list[tuple[int, int]]]:
    """The sectors, and the pairs of them that the state occupies now or later."""
    dimension = parts[0].no_jump.shape[0]
    jumps = [edges_of(jump) for part in parts for jump in part.jumps]
    links = [edges_of(part.no_jump) for part in parts]
    every = find_sectors(dimension, [*links, *start.links], jumps)
    labels = reachable(every, jumps, np.unique(every[start.support()]))
    states = np.flatnonzero(labels >= 0)
    coherences = start.coherences(every)
    if coherences is not None and np.array_equal(*coherences):
        if labels.max() >= _MOST_UNPOOLED:
            # The entries between the sectors of one pool start at zero and stay there.
            labels = pooled(labels, max(SIMD_WIDTH, len(states) // MOST_COHERENT_SECTORS))
        basis = members(labels)
        return basis, [(a, a) for a in range(len(basis))]
    if coherences is not None and labels.max() < MOST_COHERENT_SECTORS:
        renamed = np.zeros(every.max() + 1, dtype=int)
        renamed[every] = labels
        stored = reachable_pairs(labels, jumps, (renamed[coherences[0]], renamed[coherences[1]]))
        sizes = np.bincount(labels[states])
        padded = sizes + -sizes % SIMD_WIDTH
        if padded @ stored @ padded < _WORTH_BLOCKING * len(states) ** 2:
            return members(labels), [(a, b) for a, b in np.argwhere(stored)]
    return [states], [(0, 0)]


def layout_of(parts: Sequence[Matrices], start: InitialBlocks) -> Layout:
    """That of the compiled kernel."""
    return Layout(parts[0].no_jump.shape[0], *_occupied_blocks(parts, start), SIMD_WIDTH)


def _is_short(parts: Sequence[Matrices], span: float) -> bool:
    dimension = parts[0].no_jump.shape[0]
    if dimension > LARGEST_UNCOMPILED:
        return False
    ranges = [part.ranges(np.arange(dimension)) for part in parts]
    applications = 3 * span * sum(high - low + 2 * rate for low, high, rate in ranges)
    products = sum(1 + 2 * len(part.jumps) for part in parts)
    return bool(applications * products * (8 * dimension**3 + _FLOPS_PER_CALL) < _SHORT_RUN_FLOPS)


def _is_dense(parts: Sequence[Matrices], basis: Sequence[np.ndarray]) -> bool:
    area = sum(len(states) ** 2 for states in basis)
    states = np.concatenate(basis)
    operators = [matrix for part in parts for matrix in (part.no_jump, *part.jumps)]
    fill = max(np.diff(matrix.indptr)[states].sum() for matrix in operators) / area
    return bool(fill > DENSE_FILL and max(map(len, basis)) > LARGEST_UNCOMPILED)


def lindbladians_of(
    parts: Sequence[Part],
    start: InitialBlocks,
    copies: Callable[[int], int],
    span: float,
) -> list[Lindbladian]:
    """The parts on one layout, which holds whatever can become of ``start``.

    Args:
        parts: constant Lindbladians.
        start: the initial state.
        copies: how many vectors of a given length the caller needs.
        span: the length of time to be covered, which tells whether compiling pays.
    """
    chain = parts[0].hamiltonian.chain
    dimension = math.prod(chain.dims)
    matrices = [Matrices.of(part) for part in parts]
    is_short = _is_short(matrices, span)
    basis, pairs = [np.arange(dimension)], [(0, 0)]
    if not is_short:
        basis, pairs = _occupied_blocks(matrices, start)
    return on_blocks(chain, matrices, basis, pairs, copies, is_short)


def on_blocks(
    chain: Chain,
    matrices: Sequence[Matrices],
    basis: Sequence[np.ndarray],
    pairs: Sequence[tuple[int, int]],
    copies: Callable[[int], int],
    is_short: bool = False,
) -> list[Lindbladian]:
    """For these pairs of sectors, which include their mirror images."""
    dimension = math.prod(chain.dims)
    if is_short or _is_dense(matrices, basis):
        layout = Layout(dimension, basis, pairs)
        needed = 8 * layout.size * (copies(layout.size) + _PRODUCT_COPIES)
        require_memory(needed, describe(chain), REMEDY)
        return [ProductLindbladian(part, layout) for part in matrices]

    layout = Layout(dimension, basis, pairs, SIMD_WIDTH)
    spare = max(int(layout.padded[a] * layout.padded[b]) * (1 + (a != b)) for a, b in pairs)
    require_memory(8 * (layout.size * copies(layout.size) + spare), describe(chain), REMEDY)
    from .compiled import CompiledLindbladian

    shared = aligned_zeros(spare)
    return [CompiledLindbladian(part, layout, shared) for part in matrices]
