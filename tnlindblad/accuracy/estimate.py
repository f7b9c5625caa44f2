"""An error estimate for each value, from the gap to runs that made other approximations.

A run's own account says well how its error changes with its settings, but poorly how large that
error is. So the gap to a coarser run sets the scale, and the ratio of the two accounts says which
share of the gap belongs to the finer one. The account itself is only a floor.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from ..engines.base import Problem
from ..runs.time_loop import Record
from ..states.neighbours import probe_starts
from ..system.operators import Operator
from ..system.terms import norm_bound, term_norm

# The step error of one value is that of a window of about this many sites.
_WINDOW = 4
_ROUNDING = 1e-14
# An amplitude cut from a state changes a value by twice that, and may lie on half of the bonds.
_CAUTION = 3.0
# Errors fall in stairs, over which the account falls up to this many times.
STAIR = 3.0


@dataclass(frozen=True)
class Calibration:
    """``python -m benchmarks.census.fit`` fits the first four, and judges them on other models."""

    gap: float = 2.0
    """The error is this many times the gap's share, which is at most the whole gap."""
    neighbourhood: float = 0.25
    """Two runs can cross by chance, so a gap counts as this share at least of those near it."""
    truncation_floor: float = 0.3
    step_floor: float = 0.05
    step: float = 0.2
    """The account of steps bounds each and adds them all up; about this much of it is felt."""
    memory: float = 0.5
    """No estimate is below this share of the one at the output time before."""


CALIBRATION = Calibration()


class Sizes:
    """How large the measured operators are, and where they act.

    A last entry stands for the state: for an operator of norm 1 on any two neighbours.
    """

    def __init__(self, problem: Problem) -> None:
        operators, self.dims = problem.operators, problem.chain.dims
        self.norms, self.largest_terms, self.windows = np.ones((3, len(operators) + 1))
        self._supports: list[list[Sequence[int]]] = []
        for row, operator in enumerate(operators):
            sizes, supports = self._terms(operator)
            self.norms[row], self.largest_terms[row] = sum(sizes), max(sizes, default=0.0)
            self.windows[row] = max([1, *(len(sites) / _WINDOW for sites in supports)])
            self._supports.append(supports)

    @functools.cached_property
    def shares(self) -> scipy.sparse.csr_array:
        """With axes (operator, site): what averages over the probes that an operator touches."""
        shares = scipy.sparse.lil_array((len(self._supports), len(self.dims)))
        for row, supports in enumerate(self._supports):
            sites = {site for support in supports for site in support}
            near = sorted(sites | {site - 1 for site in sites if site})
            shares.rows[row], shares.data[row] = near, [1 / len(near) for _ in near]
        return shares.tocsr()

    def _terms(self, operator: Operator) -> tuple[list[float], list[Sequence[int]]]:
        if operator._matrix is not None:
            return [norm_bound(operator._matrix)], [range(len(self.dims))]
        sizes = [term_norm(term, exact=False) for term in operator._terms]
        return sizes, [[site for site, _ in term.factors] for term in operator._terms]

    @property
    def units(self) -> np.ndarray:
        """What errors are measured in: 1, unless an operator is plainly in other units."""
        terms = self.largest_terms
        return np.where((terms < 1e-2) | (terms > 1e2), terms + 1e-300, 1.0)


def _share(run: Record, other: Record, calibration: Calibration) -> np.ndarray:
    """By time, the first run's error over the other's, as far as their accounts can tell."""
    ours, theirs = run.diagnostics, other.diagnostics
    # The two may have other weights, whose magnification says nothing of local values.
    rescaling = ours.get("magnification", 1.0) / theirs.get("magnification", 1.0)
    accounts, gains = [], []
    for report, scale in ((ours, 1.0), (theirs, rescaling)):
        seen = report["truncation_error"] + _ROUNDING
        accounts.append(scale * seen + calibration.step * report["step_error"])
        gains.append(np.maximum(report.get("hidden_error", seen) / seen, 1.0))
    # The more the weights may hide, the less the account says of how fast the error falls.
    doubt = np.maximum(np.sqrt(gains[0]), gains[0] / gains[1])
    return np.asarray(np.minimum(doubt * accounts[0] / accounts[1], 1.0))


def _from_gap(sizes: Sizes, run: Record, other: Record, calibration: Calibration) -> np.ndarray:
    starts = probe_starts(sizes.dims)[:-1]
    by_site = np.maximum.reduceat(np.nan_to_num(abs(run.neighbours - other.neighbours)), starts, 1)
    near = calibration.neighbourhood * (sizes.shares @ by_site.T).T * sizes.norms[:-1]
    gaps = np.column_stack([np.maximum(abs(run.values - other.values), near), by_site.max(axis=1)])
    errors = calibration.gap * _share(run, other, calibration)[:, None] * gaps
    for moment in range(1, len(errors)):
        errors[moment] = np.maximum(errors[moment], calibration.memory * errors[moment - 1])
    return np.asarray(errors)


def _trust(
    key: str, floor: float, alone: float, run: Record, others: Sequence[Record]
) -> np.ndarray:
    """How much of one account counts: ``alone`` if all other runs are like this one in it."""
    ours = run.diagnostics[key] + _ROUNDING
    ratios = [(other.diagnostics[key] + _ROUNDING) / ours for other in others]
    likeness = np.min([np.ones(len(run)), *(np.minimum(r, 1 / r) ** 4 for r in ratios)], axis=0)
    return np.asarray(floor + (alone - floor) * likeness)


def least_error(sizes: Sizes, report: Mapping[str, float]) -> float:
    """What no comparison can bring the largest estimate below."""
    truncation = CALIBRATION.truncation_floor * report["truncation_error"]
    stepping = CALIBRATION.step_floor * report["step_error"]
    return float((sizes.norms * (truncation + stepping * sizes.windows))[:-1].max(initial=0.0))


def error_table(
    sizes: Sizes, run: Record, others: Sequence[Record], calibration: Calibration = CALIBRATION
) -> np.ndarray:
    """With axes (time, entry of ``sizes``), from any other runs, the nearest first."""
    report = run.diagnostics
    truncation = _trust("truncation_error", calibration.truncation_floor, _CAUTION, run, others)
    stepping = _trust("step_error", calibration.step_floor, 1.0, run, others)
    floor = (truncation * report["truncation_error"] + _ROUNDING)[:, None]
    floor = floor + np.outer(stepping * report["step_error"], sizes.windows)
    measured, chance = np.zeros_like(floor), np.ones((len(run), 1))
    for other in others:
        measured = np.maximum(measured, chance * _from_gap(sizes, run, other, calibration))
        # A further run is needed as far as this one may stand on the same stair as the first.
        chance = np.minimum(STAIR * _share(run, other, calibration), 1.0)[:, None]
    return np.asarray(floor * sizes.norms + measured)


def function_errors(
    run: Record, others: Sequence[Record], state_error: np.ndarray
) -> dict[str, np.ndarray]:
    """For observables that are functions, which count as of norm 1 unless their values say more.

    Nothing tells how fast their errors fall, so the whole gap to the nearest run counts.
    """
    errors = {}
    for name, values in run.functions.items():
        sizes = np.maximum(abs(values).max(axis=0), 1.0)
        gap = abs(values - others[0].functions[name]) if others else 0.0
        errors[name] = np.multiply.outer(state_error, sizes) + gap
    return errors
