"""Which products of a generator act on two sites at most, once swaps have made them neighbours."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Product
from ..swaps import Grading


class Pairing(NamedTuple):
    grading: Grading
    """That of the swaps; they produce whatever stands between the two ends of a product."""
    obstacle: Product | None
    """A product that is no such pair, if there is one."""


def _first_obstacle(products: Sequence[Product], grading: Grading) -> Product | None:
    is_graded = [bool((signs < 0).any()) for signs in grading]
    graded_before = [0, *itertools.accumulate(is_graded)]
    kinds: dict[int, tuple[int, bool]] = {}

    def kind(site: int, matrix: np.ndarray) -> tuple[int, bool]:
        """Its parity, which is 0 for neither; and whether it is the factor of a string."""
        if not is_graded[site]:
            return 1, False
        if id(matrix) not in kinds:
            signs = np.unique(np.outer(grading[site], grading[site])[matrix != 0])
            is_string = np.array_equal(matrix, np.diag(grading[site]))
            kinds[id(matrix)] = int(signs[0]) if len(signs) == 1 else 0, is_string
        return kinds[id(matrix)]

    def is_pair(factors: Sequence[tuple[int, np.ndarray]]) -> bool:
        if len(factors) < 2:
            return all(kind(*factor)[0] == 1 for factor in factors)
        first, *between, last = factors
        parity = kind(*first)[0]
        length = graded_before[last[0]] - graded_before[first[0] + 1] if parity < 0 else 0
        is_string = len(between) == length and all(kind(*factor)[1] for factor in between)
        return is_string and parity * kind(*last)[0] == 1

    return next((product for product in products if not is_pair(product[1])), None)


def pairing(products: Sequence[Product], dims: Sequence[int], grading: Grading | None) -> Pairing:
    """Plain swaps if they will do, and otherwise graded ones."""
    plain = [np.ones(dim) for dim in dims]
    if (obstacle := _first_obstacle(products, plain)) is None or grading is None:
        return Pairing(plain, obstacle)
    return Pairing(grading, _first_obstacle(products, grading))
