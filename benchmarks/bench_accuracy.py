"""What ``accuracy=`` reaches on long chains, and its cost over a run that knew its bond."""

from __future__ import annotations

import functools
import math
import warnings

import tnlindblad as tl
from tests.cases import load

from .harness import Row, timed


def long_chain_rows(name: str, accuracy: float) -> list[Row]:
    chain = load(name)
    seconds, result = timed(lambda: chain.solve(accuracy=accuracy), 1)
    picked = result.info["settings"]["max_bond"]

    @functools.cache
    def single(bond: int) -> tuple[float, tl.Result]:
        return timed(lambda: chain.solve(truncation=tl.Truncation(max_bond=bond)), 1)

    # The smallest bond that would have done, to within a tenth, by bisection.
    low, high = picked // 3, picked
    while high > 1.1 * low + 1:
        middle = math.isqrt(low * high)
        low, high = (low, middle) if chain.error(single(middle)[1]) <= accuracy else (middle, high)
    label = f"{name}, accuracy={accuracy:g}"
    detail = f"{seconds:.3g} s up to bond {picked}, against {single(high)[0]:.3g} s at {high}"
    return [
        Row(f"{label}: error over accuracy", chain.error(result) / accuracy, "×", at_most=1.5),
        Row(f"{label}: cost over one run", seconds / single(high)[0], "×", detail, at_most=6),
    ]


def run() -> list[Row]:
    warnings.simplefilter("ignore", tl.AccuracyWarning)
    load("xx_32").solve(accuracy=0.1)
    # xx_100 to 1e-5 is left to long_chain_rows on request, since it takes half an hour.
    settings = [("xx_32", 1e-3), ("xx_32", 1e-4), ("xx_32", 1e-5), ("xx_100", 1e-3)]
    return [row for setting in settings for row in long_chain_rows(*setting)]
