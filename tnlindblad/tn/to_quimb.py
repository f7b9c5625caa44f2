"""Tensors as quimb's objects. quimb takes seconds to import, so that waits until it is used."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np


def _without_outer_bonds(tensors: Sequence[np.ndarray]) -> list[np.ndarray]:
    arrays = [np.array(np.moveaxis(array, -1, 1)) for array in tensors]
    arrays[-1] = arrays[-1][:, 0]
    arrays[0] = arrays[0][0]
    return arrays


def quimb_mpo(tensors: Sequence[np.ndarray]) -> Any:
    import quimb.tensor

    return quimb.tensor.MatrixProductOperator(_without_outer_bonds(tensors), shape="lrud")


def quimb_mps(tensors: Sequence[np.ndarray]) -> Any:
    import quimb.tensor

    return quimb.tensor.MatrixProductState(_without_outer_bonds(tensors), shape="lrp")
