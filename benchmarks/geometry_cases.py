"""Models off the open chain, built from names that every release has."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import tnlindblad as tl
from tests.cases import load

REFERENCES = ("ring_32", "ladder_24", "lattice_16", "source_41", "power_ising_40", "dicke_30")
BLOCKADE, KNOTS = 4 * np.pi, (0, 0.5, 2.1, 3.1)
FIELD = BLOCKADE * np.array([0, 1, 1, 0])
ENERGY = BLOCKADE * np.array([6, 6, -2, -2])
"""The sweep's coefficients of X and of n, at the knots."""


class Call(NamedTuple):
    model: tl.Model
    start: Any
    times: np.ndarray
    operators: list[tl.Operator]

    def values(self, solver: Callable[..., tl.Result] = tl.evolve, **options: Any) -> np.ndarray:
        return solver(*self[:3], observables={"o": self.operators}, **options).expect["o"]


def reference(name: str) -> tuple[Call, np.ndarray]:
    case = load(name)
    call = Call(case.model, case.state, case.times, list(case.observables.values()))
    return call, np.array([case.expect[key] for key in case.observables]).T


def hubbard(sites: int) -> Call:
    chain = tl.Chain([tl.Fermion()] * (2 * sites))
    c, cdag, n = map(chain.ops, ["c", "cdag", "n"])
    hopping = sum(cdag[i] * c[i + 2] for i in range(2 * sites - 2))
    repulsion = 4 * sum(n[2 * i] * n[2 * i + 1] for i in range(sites))
    model = tl.Model(repulsion - hopping - hopping.dag(), [0.1**0.5 * mode for mode in c])
    start = tl.product_state(chain, ("1001" * sites)[: 2 * sites])
    return Call(model, start, np.linspace(0, 2, 5), list(n))


def rydberg_sweep(atoms: int, decay: float = 0.1) -> Call:
    chain = tl.Chain([tl.Spin()] * atoms)
    X, Sm, n = map(chain.ops, ["X", "Sm", np.diag([1, 0])])
    pairs = itertools.combinations(range(atoms), 2)
    hamiltonian = (
        sum(BLOCKADE * n[i] * n[j] / (j - i) ** 6 for i, j in pairs)
        + sum(X).modulated(lambda t: np.interp(t, KNOTS, FIELD), KNOTS)
        + sum(n).modulated(lambda t: np.interp(t, KNOTS, ENERGY), KNOTS)
    )
    model = tl.Model(hamiltonian, [decay**0.5 * lowering for lowering in Sm])
    return Call(model, tl.product_state(chain, "d" * atoms), np.linspace(0, KNOTS[-1], 5), list(n))


def fermion_strip(size: int, is_ring: bool) -> Call:
    """A ring or a ladder of any length, with dephasing, and loss at one site."""
    chain = tl.Chain([tl.Fermion()] * size)
    c, cdag, n = map(chain.ops, ["c", "cdag", "n"])
    rungs, legs = ([(i, i + step) for i in range(0, size - step, 3 - step)] for step in (1, 2))
    bonds = [(i, (i + 1) % size) for i in range(size)] if is_ring else rungs + legs
    hopping = sum(cdag[i] * c[j] for i, j in bonds) / 2
    model = tl.Model(-hopping - hopping.dag(), [0.6 * c[size // 2], *(0.5 * x for x in n)])
    return Call(model, tl.product_state(chain, "0110" * (size // 4)), np.arange(4.0), list(n))
