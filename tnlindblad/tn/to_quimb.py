"""Tensors as quimb's objects. quimb takes seconds to import, so that waits until it is used."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np


@functools.cache
def quimb_tensor() -> Any:
    """The module. Its first import in an installation compiles kernels of its own."""
    from ..numerics.compilation import explained

    with explained():
        import quimb.tensor

    return quimb.tensor


def _without_outer_bonds(tensors: Sequence[np.ndarray]) -> list[np.ndarray]:
    arrays = [np.array(np.moveaxis(array, -1, 1)) for array in tensors]
    arrays[-1] = arrays[-1][:, 0]
    arrays[0] = arrays[0][0]
    return arrays


def quimb_mpo(tensors: Sequence[np.ndarray]) -> Any:
    return quimb_tensor().MatrixProductOperator(_without_outer_bonds(tensors), shape="lrud")


def quimb_mps(tensors: Sequence[np.ndarray]) -> Any:
    return quimb_tensor().MatrixProductState(_without_outer_bonds(tensors), shape="lrp")
