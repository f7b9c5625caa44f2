"""One run of the census: a model, a start, observables and settings, all drawn from its number."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

import tnlindblad as tl

from .families import FAMILIES, FITTED
from .geometries import GEOMETRIES

Observables = dict[str, Any]
FIRST_GEOMETRY = 10_000
"""From this number on, the families are those that are no chains."""


@dataclass(frozen=True, eq=False)
class Case:
    number: int
    family: str
    is_held_out: bool
    model: tl.Model
    start: Any
    times: np.ndarray
    observables: Observables
    method: Any
    truncation: tl.Truncation

    def solve(self, solver: Callable[..., tl.Result] = tl.evolve, **options: Any) -> tl.Result:
        """Its warnings are left in ``info["warnings"]``."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", tl.AccuracyWarning)
            return solver(
                self.model, self.start, self.times, observables=self.observables, **options
            )

    @functools.cached_property
    def exact(self) -> dict[str, np.ndarray]:
        return self.solve(backend="dense", tol=1e-12).expect

    def errors(self, result: tl.Result) -> dict[str, np.ndarray]:
        return {name: abs(result.expect[name] - exact) for name, exact in self.exact.items()}

    def __str__(self) -> str:
        cut = self.truncation
        return (
            f"{self.number} ({self.family}, {len(self.model.chain)} sites, {self.method}, "
            f"max_bond={cut.max_bond}, cutoff={cut.cutoff:.0e})"
        )


def accuracy_warnings(result: tl.Result) -> list[str]:
    """A full boson is a fault of the model, which the dense backend shares."""
    return [text for text in result.info["warnings"] if "top level of a boson" not in text]


def _random_ket(rng: Generator, dim: int) -> np.ndarray:
    ket = rng.normal(size=2 * dim).view(complex)
    return ket / np.linalg.norm(ket)


def _start(rng: Generator, model: tl.Model) -> Any:
    chain, dims = model.chain, model.chain.dims
    kind = rng.choice(
        ["levels", "tilted", "pairs", "cat", "thermal"], p=[0.3, 0.3, 0.15, 0.15, 0.1]
    )
    if kind == "levels":
        return tl.product_state(chain, rng.integers(2, size=len(dims)).tolist())
    if kind == "tilted":
        return tl.product_state(chain, [_random_ket(rng, dim) for dim in dims])
    if kind == "pairs":
        sizes = [math.prod(dims[i : i + 2]) for i in range(0, len(dims), 2)]
        return functools.reduce(np.kron, [_random_ket(rng, size) for size in sizes])
    if kind == "cat":
        branches = ([np.eye(dim)[level] for dim in dims] for level in (0, 1))
        return sum(functools.reduce(np.kron, kets) for kets in branches) / 2**0.5
    return tl.thermal_state(model.hamiltonian.at(0.5) + _level(chain, 0), rng.uniform(0.3, 1.5))


def _level(chain: tl.Chain, site: int) -> tl.Operator:
    """Z, or its like on a larger site."""
    return chain.op(np.diag(np.linspace(1, -1, chain.dims[site])), site)


def _flip(chain: tl.Chain, site: int) -> tl.Operator:
    """X on the lowest two levels."""
    matrix = np.zeros((chain.dims[site],) * 2)
    matrix[0, 1] = matrix[1, 0] = 1
    return chain.op(matrix, site)


def _observables(rng: Generator, chain: tl.Chain) -> Observables:
    sites = range(len(chain))
    z, x = [_level(chain, i) for i in sites], [_flip(chain, i) for i in sites]
    choice = rng.random()
    if choice < 0.15:
        return {"one": z[rng.integers(len(z))]}
    local = {"z": z, "xx": [x[i] * x[i + 1] for i in sites[:-1]]} if choice > 0.35 else {"z": z}
    if choice < 0.65:
        return local
    wide = {
        "ends": z[0] * z[-1],
        "string": math.prod(x if rng.random() < 0.5 else z),
        "projector": chain.projector(rng.integers(2, size=len(z)).tolist()),
        "total": sum(z),
    }
    return local | {str(name): wide[name] for name in rng.permutation(list(wide))[:2]}


def takes_tebd(model: tl.Model) -> bool:
    """Whether every term, jumps included, acts on neighbours."""
    operators = (model.hamiltonian, *model.jumps)
    supports = ([site for term in op._terms for site, _ in term.factors] for op in operators[1:])
    terms = ([site for site, _ in term.factors] for term in operators[0]._terms)
    return all(max(sites) - min(sites) <= 1 for sites in (*supports, *terms) if sites)


def _has_parity(model: tl.Model, start: Any) -> bool:
    """Whether TEBD can take a bath of fermions: not in a superposition of their parities."""
    if tl.Fermion() not in model.chain.sites or hasattr(start, "beta"):
        return True
    return hasattr(start, "factors") and all(np.count_nonzero(ket) == 1 for ket in start.factors)


def _method(rng: Generator, takes_gates: bool) -> Any:
    dt = float(rng.choice([0.02, 0.05, 0.1, 0.2]))
    methods = [None, None, None, tl.Taylor(), tl.Taylor(int(rng.integers(4, 9)), dt / 2 + 0.02)]
    methods.append(tl.TDVP(dt + 0.1))
    if takes_gates:
        methods += [tl.TEBD(), tl.TEBD(dt, 2), tl.TEBD(2 * dt, 4)]
    return methods[rng.integers(len(methods))]


def case(number: int) -> Case:
    """The families take turns, so any run of consecutive numbers is a fair sample."""
    families = FAMILIES if number < FIRST_GEOMETRY else GEOMETRIES
    rng, family = np.random.default_rng([12, number]), families[number % len(families)]
    is_capped = rng.random() < 0.6
    model = family(rng, int(rng.integers(6, 10) if is_capped else rng.integers(4, 8)))
    truncation = tl.Truncation(
        cutoff=1e-14 if rng.random() < 0.8 else 10.0 ** -rng.integers(5, 13),
        max_bond=int(rng.choice([1, 2, 4, 6, 8, 12, 16, 24, 32, 48, 64])) if is_capped else None,
    )
    start = _start(rng, model)
    times = np.linspace(0, rng.choice([0.5, 1, 2, 3, 4]), rng.choice([3, 5, 5, 9]))
    observables = _observables(rng, model.chain)
    method = _method(rng, takes_tebd(model) if families is FAMILIES else _has_parity(model, start))
    name, is_held_out = family.__name__, family not in FITTED
    return Case(number, name, is_held_out, model, start, times, observables, method, truncation)
