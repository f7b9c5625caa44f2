"""Operations on bare lists of cores, which need no gauge."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from .arrays import Array, concatenate, like
from .linalg import EXACT, split


def core_arrays(cores: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    """Cores as two arrays: their shapes, and their entries in C order, one core after another."""
    shapes = np.array([core.shape for core in cores], dtype=np.int64)
    return {"shapes": shapes, "entries": np.concatenate([core.ravel() for core in cores])}


def cores_from(arrays: Mapping[str, np.ndarray]) -> list[np.ndarray]:
    shapes = arrays["shapes"]
    chunks = np.split(arrays["entries"], np.cumsum(shapes.prod(axis=1))[:-1])
    return [chunk.reshape(shape) for chunk, shape in zip(chunks, shapes, strict=True)]


def decompose(tensor: np.ndarray) -> list[np.ndarray]:
    """The cores of a full tensor, exact up to rounding."""
    cores, rest, scale = [], tensor.reshape(1, -1), 1.0
    for dim in tensor.shape[:-1]:
        isometry, next_rest, length, _ = split(rest.reshape(len(rest) * dim, -1), EXACT.cutoff)
        cores.append(isometry.reshape(len(rest), dim, -1))
        rest, scale = next_rest, scale * length
    return [*cores, scale * rest.reshape(len(rest), -1, 1)]


def log_norm(cores: Sequence[np.ndarray]) -> float:
    overlap, total = np.ones((1, 1)), 0.0
    for core in cores:
        ket = (overlap @ core.reshape(len(core), -1)).reshape(-1, core.shape[-1])
        overlap = core.reshape(ket.shape).conj().T @ ket
        if not (size := float(overlap.trace().real)) > 0:
            return -math.inf
        overlap, total = overlap / size, total + math.log(size) / 2
    return total


def direct_sum(trains: Sequence[Sequence[Array]]) -> list[Array]:
    """The cores of a sum of trains, with bonds as large as all of theirs together."""
    summed = []
    for site, cores in enumerate(zip(*trains, strict=True)):
        widths = np.cumsum([0, *(core.shape[2] for core in cores)])
        placement = like(np.eye(widths[-1]), cores[0])
        if site < len(trains[0]) - 1:
            cores = tuple(c @ placement[widths[k] : widths[k + 1]] for k, c in enumerate(cores))
        summed.append(concatenate(cores, 0) if site else sum(cores))
    return summed


def real_part(cores: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Real cores, of twice the bond, for the real part of a complex train."""
    doubled = [
        np.concatenate([np.dstack([c.real, c.imag]), np.dstack([-c.imag, c.real])]) for c in cores
    ]
    doubled[0] = doubled[0][:1]
    doubled[-1] = doubled[-1][:, :, :1]
    return doubled
