"""The few array calls that differ between libraries, through autoray and opt_einsum."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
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


def contract(subscripts: str, *arrays: Array) -> Array:
    """An einsum that takes in the arrays one by one, from left to right.

    Estimates of memory rely on that order. It also lets one expression serve all shapes, which
    change with every truncation.
    """
    return _expression(subscripts)(*arrays)


@functools.cache
def _expression(subscripts: str) -> Callable[..., Array]:
    import opt_einsum

    shapes = [(2,) * len(legs) for legs in subscripts.partition("->")[0].split(",")]
    # opt_einsum puts each intermediate result at the end of its list.
    path = [(0, 1), *((0, last) for last in range(len(shapes) - 2, 0, -1))]
    return opt_einsum.contract_expression(subscripts, *shapes, optimize=path)


def norm(array: Array) -> float:
    flat = array.reshape(-1)
    return float((flat.conj() @ flat).real) ** 0.5
