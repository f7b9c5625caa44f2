"""When an answer is worse than was asked for, and which setting to change."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..engines.base import Problem
from ..errors import NOTABLE_TRUNCATION_ERROR, AccuracyWarning, ConvergenceError
from ..methods import Method
from ..states.convert import Initial
from ..system.initial import ThermalState
from ..system.model import Model
from ..system.operators import Operator
from ..system.sites import Boson
from .revival import Revival

# A fixed step is a choice of accuracy in itself, so it only draws a warning once it would show
# in a plot, or once it misses a tol that the user set as well.
_VISIBLE_ERROR = 1e-3
_TOP_LEVEL_POPULATION = 1e-3
# The estimates are cautious, so a small excess over tol is no evidence of a miss.
_MARGIN = 10


def boson_monitors(model: Model, initial: Initial | None) -> dict[int, Operator]:
    """The top-level projector of each boson that anything could push above its top level."""
    chain = model.chain
    sites = {site for site, kind in enumerate(chain.sites) if isinstance(kind, Boson)}
    if sites and not isinstance(initial, ThermalState):
        terms = [term for op in (model.hamiltonian, *model.jumps) for term in op._terms]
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


def _has_fixed_steps(method: Method | None) -> bool:
    settings = {} if method is None else dataclasses.asdict(method)
    return bool(settings) and None not in settings.values()


def _truncation_remedy(problem: Problem, diagnostics: Mapping[str, np.ndarray]) -> str:
    remedies = []
    cap = problem.truncation.max_bond
    if cap is not None and diagnostics["bond"].max() >= cap:
        remedies.append(f"raise max_bond above {cap}")
    if "kraus" in diagnostics and diagnostics["kraus_discarded"][-1] > 1e-10:
        remedies.append(f"raise max_kraus above {diagnostics['kraus'].max():g}")
    return " and ".join(remedies) or "lower the cutoff"


def engine_warnings(
    problem: Problem,
    diagnostics: Mapping[str, np.ndarray],
    default_tol: float,
    caveat: str = "",
    revival: Revival | None = None,
) -> list[str]:
    """What the diagnostics of a finished run, each with one value per time, give away.

    ``caveat`` follows the rough figure for the error of truncation.
    """
    found = []
    step_error = diagnostics["step_error"][-1]
    truncation_error = diagnostics["truncation_error"].max()
    if _has_fixed_steps(problem.method):
        allowed = _VISIBLE_ERROR if problem.tol == default_tol else problem.tol
        if not step_error <= allowed:
            found.append(
                f"{problem.method} leaves a time-step error of up to {step_error:.1e}; "
                "lower dt, or leave it at None so that it adapts to tol."
            )
    elif not step_error <= _MARGIN * max(problem.tol, truncation_error):
        remedy = "leave the method's settings at None, or ask for a larger tol"
        if "kraus" in diagnostics:
            remedy = (
                'backend="lpdo" aims no lower than tol=1e-5: ask for that, or give TEBD(dt=...)'
            )
        found.append(
            f"the time-step error is up to {step_error:.1e}, above tol = {problem.tol:g}; {remedy}."
        )
    # Whoever tightens tol expects the digits, and should hear if the cutoff takes them back.
    floor = NOTABLE_TRUNCATION_ERROR if problem.tol >= default_tol else _MARGIN * problem.tol
    allowed = max(problem.tol, floor)
    concern = revival.concern(diagnostics["truncation_error"], allowed) if revival else ""
    loss = (
        f"truncation discarded a weight of {diagnostics['discarded'][-1]:.1e}, which can mean "
        f"errors of about {truncation_error:.0e}"
    )
    if not truncation_error <= allowed:
        remedy = _truncation_remedy(problem, diagnostics)
        found.append(f"{loss}{caveat}; {remedy}. {concern}".rstrip())
    elif concern:
        found.append(f"{loss}. {concern}")
    return found


def truncation_caveat(estimate: Mapping[str, np.ndarray]) -> str:
    """For an MPDO, which has a better measure than the rough figure."""
    if not estimate:
        return " (estimate_error=True measures them)"
    largest = max(errors.max() for errors in estimate.values())
    return f" (the sharper error_estimate reaches {largest:.0e})"


def announce(messages: Iterable[str]) -> None:
    """Call this straight from the public solver, so that warnings point at the user's line."""
    for message in messages:
        warnings.warn(message, AccuracyWarning, stacklevel=3)
