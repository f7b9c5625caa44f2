"""The few array calls that differ between libraries, through autoray."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import autoray
import numpy as np

Array = Any
Product = tuple[complex, tuple[tuple[int, np.ndarray], ...]]


def convert(array: np.ndarray, library: str, dtype: Any = None) -> Array:
    array = np.ascontiguousarray(array, dtype=dtype)
    return array if library == "numpy" else autoray.do("asarray", array.copy(), like=library)


def to_numpy(array: Array) -> np.ndarray:
    # The product resolves the lazy conjugation of PyTorch, which its NumPy view cannot express.
    return array if isinstance(array, np.ndarray) else autoray.to_numpy(array * 1)


def like(array: np.ndarray, model: Array) -> Array:
    """A NumPy array in the library and the number type of ``model``."""
    if isinstance(model, np.ndarray):
        return np.asarray(array, model.dtype)
    return convert(array, autoray.infer_backend(model), autoray.get_dtype_name(model))


def permute(array: Array, *axes: int) -> Array:
    if isinstance(array, np.ndarray):
        return array.transpose(axes)
    return autoray.do("transpose", array, axes)


def concatenate(arrays: Sequence[Array], axis: int) -> Array:
    return autoray.do("concatenate", tuple(arrays), axis, like=arrays[0])


def norm(array: Array) -> float:
    flat = array.reshape(-1)
    return float((flat.conj() @ flat).real) ** 0.5
