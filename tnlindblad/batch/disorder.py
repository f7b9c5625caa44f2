"""Random parameters. Stored results rest on these numbers, so they must never change."""

from __future__ import annotations

import hashlib
from statistics import NormalDist
from typing import Any

from .._checks import one_of, real_number
from ..errors import InputError
from .expressions import Scope
from .tables import Table

REALIZATION = "realization"
SEEDS_PER_REALIZATION = 2**32
"""Realizations that shared a seed would share their jumps, and that noise would not average out."""
_FORMS = {"uniform": "[low, high]", "normal": "[mean, width]"}


def is_random(given: Any) -> bool:
    return isinstance(given, dict)


def _quantile(name: str, realization: int, site: int) -> float:
    """From a hash, since NumPy's generators may change their streams between releases."""
    digest = hashlib.sha256(f"{name} {realization} {site}".encode()).digest()
    return ((int.from_bytes(digest[:8], "big") >> 12) + 0.5) / 2**52


def drawn(name: str, table: Table, realization: int, scope: Scope) -> list[float]:
    """One value for each site. Other bounds only scale them, and a longer chain only adds more."""
    if len(table) != 1:
        raise InputError(
            "a random parameter is { uniform = [low, high] } or { normal = [mean, width] }."
        )
    ((kind, given),) = table.items()
    form = _FORMS[one_of(kind, "distribution", _FORMS)]
    if not isinstance(given, list) or len(given) != 2:
        raise InputError(f"expected {kind} = {form}, got {given!r:.80}.")
    first, second = (real_number(scope.number(entry), f"each of {form}") for entry in given)
    quantiles = [_quantile(name, realization, site) for site in range(len(scope.chain))]
    if kind == "uniform":
        if second < first:
            raise InputError(f"uniform takes the lower end first, got [{first:g}, {second:g}].")
        return [first + (second - first) * quantile for quantile in quantiles]
    if second < 0:
        raise InputError(f"the width of normal must not be negative, got {second:g}.")
    return [first + second * NormalDist().inv_cdf(quantile) for quantile in quantiles]
