"""A change of basis on each site: a vector of weights, or a matrix."""

from __future__ import annotations

import numpy as np


def in_gauge(matrices: np.ndarray, gauge: np.ndarray) -> np.ndarray:
    """A site's operator, or a stack of them, as it acts on entries in that gauge."""
    if gauge.ndim == 1:
        return np.asarray(matrices * np.outer(gauge, 1 / gauge))
    return np.asarray(gauge @ matrices @ np.linalg.inv(gauge))


def mpo_tensor_in_gauge(tensor: np.ndarray, gauge: np.ndarray) -> np.ndarray:
    """For legs (left, out, in, right)."""
    return np.ascontiguousarray(np.moveaxis(in_gauge(np.moveaxis(tensor, 3, 1), gauge), 1, 3))
