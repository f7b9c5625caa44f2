"""Checks that every solver makes of its values, and how it warns."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from ..errors import AccuracyWarning, ConvergenceError
from ..states.convert import Initial
from ..system.initial import ThermalState
from ..system.model import Model
from ..system.operators import Operator
from ..system.sites import Boson
from ..system.timeline import Operation

_TOP_LEVEL_POPULATION = 1e-3


def boson_monitors(
    model: Model, initial: Initial | None, events: Sequence[Operation] = ()
) -> dict[int, Operator]:
    """The top-level projector of each boson that anything could push above its top level."""
    chain = model.chain
    sites = {site for site, kind in enumerate(chain.sites) if isinstance(kind, Boson)}
    if sites and not isinstance(initial, ThermalState):
        kraus = [operator for event in events for operator in event.kraus]
        terms = [term for op in (model.hamiltonian, *model.jumps, *kraus) for term in op._terms]
        factors = {pair for term in terms for pair in term.factors}
        sites &= {site for site, factor in factors if np.tril(factor.matrix, -1).any()}
    return {site: chain.op(np.diag(np.eye(chain.dims[site])[-1]), site) for site in sorted(sites)}


def boson_warnings(sites: Sequence[int], populations: np.ndarray) -> list[str]:
    """``populations`` has axes (time, monitored site)."""
    peaks = dict(zip(sites, populations.max(axis=0), strict=True))
    full = [site for site in sites if peaks[site] > _TOP_LEVEL_POPULATION]
    if not full:
        return []
    places = ", ".join(f"site {site} ({peaks[site]:.2g})" for site in full)
    return [f"the top level of a boson fills up at {places}; raise dim in Boson(dim)."]


def require_sane(t: float, values: np.ndarray, trace: float | None = None) -> None:
    """``trace`` is left out for an operator that is not a state."""
    if not (np.isfinite(values).all() and (trace is None or 0 < trace < np.inf)):
        evidence = "" if trace is None else f", with trace {trace:.3g}"
        raise ConvergenceError(
            f"the state has broken down by t = {t:g}{evidence}; "
            "use a smaller dt, a higher order or a larger max_bond."
        )


def announce(messages: Iterable[str]) -> None:
    """Call this straight from the public solver, so that warnings point at the user's line."""
    for message in messages:
        warnings.warn(message, AccuracyWarning, stacklevel=3)
