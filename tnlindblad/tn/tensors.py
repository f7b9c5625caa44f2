"""Operations on bare lists of tensors, which need no gauge."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from .arrays import Array, concatenate, like
from .truncation.svd import EXACT, split


def tensor_arrays(tensors: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    """Tensors as two arrays: their shapes, and their entries in C order, one after another."""
    shapes = np.array([tensor.shape for tensor in tensors], dtype=np.int64)
    return {"shapes": shapes, "entries": np.concatenate([tensor.ravel() for tensor in tensors])}


def tensors_from(arrays: Mapping[str, np.ndarray]) -> list[np.ndarray]:
    shapes = arrays["shapes"]
    chunks = np.split(arrays["entries"], np.cumsum(shapes.prod(axis=1))[:-1])
    return [chunk.reshape(shape) for chunk, shape in zip(chunks, shapes, strict=True)]


def decompose(tensor: np.ndarray) -> list[np.ndarray]:
    """The tensors of a full tensor, exact up to rounding."""
    tensors, rest, scale = [], tensor.reshape(1, -1), 1.0
    for dim in tensor.shape[:-1]:
        isometry, next_rest, length, _ = split(rest.reshape(len(rest) * dim, -1), EXACT.cutoff)
        tensors.append(isometry.reshape(len(rest), dim, -1))
        rest, scale = next_rest, scale * length
    return [*tensors, scale * rest.reshape(len(rest), -1, 1)]


def log_norm(tensors: Sequence[np.ndarray]) -> float:
    overlap, total = np.ones((1, 1)), 0.0
    for tensor in tensors:
        ket = (overlap @ tensor.reshape(len(tensor), -1)).reshape(-1, tensor.shape[-1])
        overlap = tensor.reshape(ket.shape).conj().T @ ket
        if not (size := float(overlap.trace().real)) > 0:
            return -math.inf
        overlap, total = overlap / size, total + math.log(size) / 2
    return total


def direct_sum(states: Sequence[Sequence[Array]]) -> list[Array]:
    """The tensors of a sum of MPSs, with bonds as large as all of theirs together."""
    summed = []
    for site, tensors in enumerate(zip(*states, strict=True)):
        widths = np.cumsum([0, *(tensor.shape[2] for tensor in tensors)])
        placement = like(np.eye(widths[-1]), tensors[0])
        if site < len(states[0]) - 1:
            tensors = tuple(c @ placement[widths[k] : widths[k + 1]] for k, c in enumerate(tensors))
        summed.append(concatenate(tensors, 0) if site else sum(tensors))
    return summed


def real_part(tensors: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Real tensors, of twice the bond, for the real part of a complex MPS."""
    doubled = [
        np.concatenate([np.dstack([c.real, c.imag]), np.dstack([-c.imag, c.real])]) for c in tensors
    ]
    doubled[0] = doubled[0][:1]
    doubled[-1] = doubled[-1][:, :, :1]
    return doubled


def even_part(tensors: Sequence[np.ndarray], parities: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The entries whose indices' parities add up to 0. Each bond doubles, into two exact blocks."""
    graded = []
    for tensor, odd in zip(tensors, parities, strict=True):
        kept, flipped = (tensor * (odd == parity)[:, None] for parity in (0, 1))
        rows = (np.concatenate(row, axis=2) for row in ((kept, flipped), (flipped, kept)))
        graded.append(np.concatenate(list(rows)))
    graded[0] = graded[0][:1]
    graded[-1] = graded[-1][..., :1]
    return graded
