"""Runs that are hard for one reason each, built from names that every release has."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

import tnlindblad as tl
from tests.cases import load

from .geometry_cases import Call


def _capped(bond: int) -> dict[str, tl.Truncation]:
    return {"truncation": tl.Truncation(max_bond=bond)}


def monitored_fermions(sites: int = 40) -> np.ndarray:
    """One trajectory, with over 200 jumps."""
    c, cdag, n = map(tl.Chain([tl.Fermion()] * sites).ops, ["c", "cdag", "n"])
    hopping = sum(a * b for a, b in zip(cdag, c[1:], strict=False))
    model = tl.Model(hopping + hopping.dag(), [3**0.5 * number for number in n])
    call = Call(model, tl.product_state(model.chain, "01" * (sites // 2)), np.arange(5.0), list(n))
    return call.values(tl.trajectories, n=1, seed=1, workers=1, **_capped(32))


def bosons(sites: int = 20, dim: int = 4, bond: int | None = 32) -> np.ndarray:
    model = tl.models.bose_hubbard(sites, dim=dim, U=2, gamma=0.5, drive=0.3)
    vacuum = tl.product_state(model.chain, [0] * sites)
    call = Call(model, vacuum, np.linspace(0, 2, 5), list(model.chain.ops("n")))
    return call.values(**_capped(bond) if bond else {})


def cold_chain(beta: float = 300.0, sites: int = 6) -> np.ndarray:
    X, Y, Z = map(tl.Chain([tl.Spin()] * sites).ops, "XYZ")
    bonds = (a * b for P in (X, Y, Z) for a, b in itertools.pairwise(P))
    hamiltonian = sum(bonds) + 0.4 * sum(Z)
    call = Call(
        tl.Model(hamiltonian), tl.thermal_state(hamiltonian, beta), np.zeros(1), [Z[0] * Z[1]]
    )
    return call.values(backend="mpdo")


def fast_oscillators(sites: int = 2) -> np.ndarray:
    a = tl.Chain([tl.Boson(4)] * sites).ops("a")
    hopping = 2 * math.pi * 5e6 * sum(x.dag() * y for x, y in itertools.pairwise(a))
    hamiltonian = 2 * math.pi * 5e9 * sum(x.dag() * x for x in a) + hopping + hopping.dag()
    model = tl.Model(hamiltonian, [1e3 * x for x in a])
    start = tl.product_state(model.chain, [[0.6, 0.8, 0, 0], *[0] * (sites - 1)])
    call = Call(model, start, np.array([0, 30.05e-9]), [a[0].dag() * a[0]])
    return call.values(backend="mpdo")


def free_chain() -> np.ndarray:
    case = load("xx_100")
    call = Call(case.model, case.state, case.times, list(case.observables.values()))
    return call.values(**_capped(128))


def xxz_chain(sites: int = 40) -> np.ndarray:
    model = tl.models.heisenberg(sites, delta=1.5)
    start = tl.product_state(model.chain, "ud" * (sites // 2))
    call = Call(model, start, np.linspace(0, 5, 6), list(model.chain.ops("Sz")))
    return call.values(**_capped(128))


CASES: dict[str, Callable[[], np.ndarray]] = {
    work.__name__: work
    for work in (monitored_fermions, bosons, cold_chain, fast_oscillators, free_chain, xxz_chain)
}
