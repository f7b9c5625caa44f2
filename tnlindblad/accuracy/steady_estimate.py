"""What a steady state is judged by: the errors of its observables by name, and its warning."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..engines.base import Problem
from ..errors import NOTABLE_TRUNCATION_ERROR
from ..methods import Truncation
from ..runs.observables import Observables, evaluated
from ..states.base import State
from ..states.basis import hermitian_basis
from ..system.chain import Chain
from ..system.operators import Operator
from ..system.terms import norm_bound, term_norm

# Larger sites are never relaxed in time, so nothing would read their many operators.
_LARGEST_LISTED = 12
# A smaller error draws no warning by itself, nor does one of up to this many times tol, which
# comes with any slow mode.
_NOTABLE_ERROR, _ERROR_PER_TOL = 1e-4, 200


def _tol_reached(info: dict[str, Any]) -> float:
    """The least tol that the state meets."""
    reached = [info["residual"]]
    if "sweeps" in info and info["change"] > max(info["error"] / 2, 1e-13):
        reached.append(info["change"] / 10)
    if info["error"] > _NOTABLE_ERROR:
        reached.append(info["error"] / _ERROR_PER_TOL)
    if info.get("truncation_error", 0.0) > NOTABLE_TRUNCATION_ERROR:
        reached.append(info["truncation_error"])
    return float(max(reached))


def steady_warnings(problem: Problem, info: dict[str, Any], accuracy: float | None) -> list[str]:
    cap, tol, reached = problem.truncation.max_bond, problem.tol, _tol_reached(info)
    largest = max(float(np.max(errors)) for errors in info["error_estimate"].values())
    if (reached <= tol) if accuracy is None else (largest <= accuracy):
        return []
    if bond := info.get("broken_bond"):
        remedy = f"the state broke down at bond {bond}, so raise max_bond well above that"
    elif info.get("restless"):
        remedy = "it has a mode too slow to wait for, so follow it with evolve"
    elif cap is not None and info.get("bond", 0) >= cap and problem.cap_can_bind:
        remedy = f"raise max_bond above {cap}"
    elif problem.truncation.cutoff != Truncation().cutoff:
        remedy = "leave the cutoff at its default"
    elif accuracy is not None:
        enough = 10.0 ** math.ceil(math.log10(largest))
        remedy = f"no finer run gains on that, so pass accuracy={enough:g}"
    elif info.get("method") == "relaxation":
        remedy = "say with accuracy= how much you need"
    else:
        # A run with that tol ends a little earlier, which the margin allows for.
        enough = 10.0 ** math.ceil(math.log10(3 * reached))
        remedy = f"rounding allows no better, so pass tol={enough:g} to accept that"
    if accuracy is not None:
        return [
            f"the steady values can be off by {largest:.1e}, for accuracy = {accuracy:g}; {remedy}."
        ]
    return [
        f"the steady state has the residual {info['residual']:.1e} for tol = {tol:g}, and its "
        f"values can be off by about {info['error']:.0e}; {remedy}."
    ]


def _norm(operator: Operator) -> float:
    if operator._matrix is not None:
        return norm_bound(operator._matrix)
    return sum(term_norm(term, exact=False) for term in operator._terms if term.factors)


class SteadyObservables:
    """The user's; or without any operator among them, all single-site ones of norm 1."""

    def __init__(self, given: Any, chain: Chain) -> None:
        self.given = Observables(given, chain, np.zeros(1))
        self.given.require_constant("steady_state")
        self.has_functions = bool(self.given.functions)
        self.operators, self._sites = self.given.operators, []
        if not self.operators and max(chain.dims) <= _LARGEST_LISTED:
            units = {
                dim: [x / np.linalg.norm(x, 2) for x in hermitian_basis(dim)[1:]]
                for dim in set(chain.dims)
            }
            self._sites = [site for site, dim in enumerate(chain.dims) for _ in units[dim]]
            self.operators = tuple(
                chain.op(x, site) for site, dim in enumerate(chain.dims) for x in units[dim]
            )
        self._norms = np.array(list(map(_norm, self.given.operators)))
        self.norm = max(self._norms.max(initial=0.0), self.has_functions) or 1.0

    def estimates(self, state: State, errors: np.ndarray | None) -> dict[str, Any]:
        """``errors`` are those of the ``operators``, if the solver has one for each."""
        overall = state.info["error"]
        if not self.given.names:
            by_site = np.full(len(state.chain), overall if errors is None else 0.0)
            if errors is not None:
                np.maximum.at(by_site, self._sites, errors)
            return {"sites": by_site.tolist()}
        own = overall * self._norms if errors is None else errors
        found = {name: x[0] for name, x in self.given.bounds(own[None]).items()}
        for name, function in self.given.functions.items():
            found[name] = overall * np.maximum(abs(evaluated(name, function, state, [])), 1.0)
        return self.given.in_order(found)
