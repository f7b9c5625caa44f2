"""A Hermitian operator as one real vector that holds only some blocks of its matrix.

The real matrix R = Re(rho) + Im(rho) holds all of a Hermitian rho in half the memory: its
symmetric part is Re(rho) and its antisymmetric part is Im(rho). The dot product of two such
vectors is Tr(AB).

The basis states are split into sectors, and block (a, b) has the rows of sector a and the columns
of sector b. With ``width=None`` a block is stored row by row. With a width, it is padded with
zeros to multiples of that width and stored as panels, with axes (panel, row, column in panel).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

Entries = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""The submatrix with these rows and these columns."""

_ENTRIES_PER_CHUNK = 2**20
_CACHE_LINE = 8  # In doubles: 64 bytes.


def aligned_zeros(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    buffer = np.zeros(size + _CACHE_LINE)
    start = -buffer.ctypes.data // 8 % _CACHE_LINE
    return buffer[start : start + size].reshape(shape)


class Layout:
    """Where each stored entry lives.

    Attributes:
        dimension: the dimension of the Hilbert space.
        basis: the basis states of each sector; states in no sector have zero rows and columns.
        pairs: the stored blocks (a, b), which include (b, a).
        size: the length of a vector, padding included.
    """

    def __init__(
        self,
        dimension: int,
        basis: Sequence[np.ndarray],
        pairs: Iterable[tuple[int, int]],
        width: int | None = None,
    ) -> None:
        self.dimension, self.basis, self.width = dimension, list(basis), width
        # A block lies next to its mirror image, with which it is always processed.
        self.pairs = sorted(((int(a), int(b)) for a, b in pairs), key=lambda p: (*sorted(p), p))
        self.sizes = np.array([len(states) for states in self.basis], dtype=np.int64)
        self.padded = self.sizes + -self.sizes % (width or 1)
        # The last row and column belong to the label -1, of states that are in no sector.
        self.offsets = np.full((len(self.basis) + 1,) * 2, -1, dtype=np.int64)
        self.size = 0
        for a, b in self.pairs:
            self.offsets[a, b] = self.size
            self.size += int(self.padded[a] * self.padded[b])
        self.labels = np.full(dimension, -1, dtype=np.int64)
        self.ranks = np.zeros(dimension, dtype=np.int64)
        for label, states in enumerate(self.basis):
            self.labels[states], self.ranks[states] = label, np.arange(len(states))

    @classmethod
    def whole(cls, dimension: int) -> Layout:
        return cls(dimension, [np.arange(dimension)], [(0, 0)])

    def positions(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The places of the entries at broadcast indices; -1 for one that is not stored."""
        a, b = self.labels[rows], self.labels[columns]
        i, j = self.ranks[rows], self.ranks[columns]
        if self.width is None:
            inside = i * self.padded[b] + j
        else:
            lane = j % self.width
            inside = (j - lane) * self.padded[a] + i * self.width + lane
        offsets = self.offsets[a, b]
        return np.where(offsets < 0, -1, offsets + inside)

    def real_entries(self, vector: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        positions = self.positions(rows, columns)
        return np.where(positions < 0, 0.0, vector[positions])

    def entries(self, vector: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The complex entries at broadcast indices."""
        direct = self.real_entries(vector, rows, columns)
        return hermitian_from(direct, self.real_entries(vector, columns, rows))

    def _panels(self, vector: np.ndarray, a: int, b: int) -> np.ndarray:
        """A view with axes (row, panel, column in panel)."""
        rows, columns, start = self.padded[a], self.padded[b], self.offsets[a, b]
        block = vector[start : start + rows * columns]
        return block.reshape(-1, rows, self.width or columns).swapaxes(0, 1)

    def real_block(self, vector: np.ndarray, a: int, b: int) -> np.ndarray:
        block = self._panels(vector, a, b).reshape(self.padded[a], self.padded[b])
        return block[: self.sizes[a], : self.sizes[b]]

    def unpack(self, vector: np.ndarray, a: int, b: int) -> np.ndarray:
        """One complex block."""
        return hermitian_from(self.real_block(vector, a, b), self.real_block(vector, b, a).T)

    def write(self, vector: np.ndarray, a: int, b: int, values: np.ndarray, row: int = 0) -> None:
        """Set consecutive rows of a real block."""
        panels = self._panels(vector, a, b)[row : row + len(values)]
        padded = np.zeros((len(values), self.padded[b]))
        padded[:, : self.sizes[b]] = values
        panels[...] = padded.reshape(panels.shape)

    def pack_real(self, entries: Entries, pairs: Iterable[tuple[int, int]] | None) -> np.ndarray:
        vector = aligned_zeros(self.size)
        for a, b in self.pairs if pairs is None else pairs:
            for rows in chunks(self.sizes[a], self.sizes[b]):
                self.write(vector, a, b, entries(self.basis[a][rows], self.basis[b]), rows.start)
        return vector

    def pack(self, entries: Entries, pairs: Iterable[tuple[int, int]]) -> np.ndarray:
        """The vector of a Hermitian operator that is zero outside ``pairs``."""

        def real_entries(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            values = entries(rows, columns)
            return np.asarray(values.real + values.imag)

        return self.pack_real(real_entries, pairs)

    def adopt(self, other: Layout, vector: np.ndarray) -> np.ndarray:
        """A new vector with the very same numbers as one in another layout."""
        same_sectors = len(self.basis) == len(other.basis) and all(
            map(np.array_equal, self.basis, other.basis)
        )
        if not same_sectors:
            return self.pack_real(lambda i, j: other.real_entries(vector, i[:, None], j), None)
        adopted = aligned_zeros(self.size)
        for a, b in set(self.pairs) & set(other.pairs):
            self.write(adopted, a, b, other.real_block(vector, a, b))
        return adopted

    def to_arrays(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        """A file format: ``values`` holds the unpadded blocks of R, each row by row."""
        plain = Layout(self.dimension, self.basis, self.pairs)
        return {
            "basis": np.concatenate(self.basis).astype(np.int64),
            "sizes": self.sizes,
            "pairs": np.array(self.pairs, dtype=np.int64),
            "values": plain.adopt(self, vector),
        }

    @classmethod
    def from_arrays(cls, dimension: int, arrays: Mapping[str, np.ndarray]) -> Layout:
        """The layout of ``arrays["values"]``."""
        basis = np.split(arrays["basis"], np.cumsum(arrays["sizes"])[:-1])
        return cls(dimension, basis, arrays["pairs"].tolist())


def hermitian_from(direct: np.ndarray, mirrored: np.ndarray) -> np.ndarray:
    """Entries of rho from the same entries of R and of its transpose."""
    entries = np.empty(direct.shape, dtype=complex)
    np.add(direct, mirrored, out=entries.real)
    np.subtract(direct, mirrored, out=entries.imag)
    entries *= 0.5
    return entries


def chunks(rows: int, entries_per_row: int) -> Iterator[slice]:
    """Runs of rows that are few enough for temporary arrays not to matter."""
    step = max(1, _ENTRIES_PER_CHUNK // int(entries_per_row))
    return (slice(start, start + step) for start in range(0, rows, step))
