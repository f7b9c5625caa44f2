"""Families of models that are unlike each other. Each draws one model of about ``size`` spins."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

from numpy.random import Generator

import tnlindblad as tl

Family = Callable[[Generator, int], tl.Model]


def spins(size: int) -> tuple[tuple[tl.Operator, ...], ...]:
    return tuple(map(tl.Chain([tl.Spin()] * size).ops, ["X", "Y", "Z", "Sm"]))


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _bonds(a: tuple[tl.Operator, ...], b: tuple[tl.Operator, ...] | None = None) -> tl.Operator:
    return sum(left * right for left, right in zip(a, (b or a)[1:], strict=False))


def bath(rng: Generator, operators: tuple[tl.Operator, ...]) -> list[tl.Operator]:
    amplitude = log_uniform(rng, 0.01, 0.5) ** 0.5
    return [amplitude * operator for operator in operators]


def disorder(rng: Generator, size: int) -> tl.Model:
    X, Y, Z, _ = spins(size)
    fields = rng.uniform(-1, 1, size) * log_uniform(rng, 0.3, 4)
    couplings = rng.uniform(0.1, 0.6, size - 1)
    hamiltonian = sum(h * z for h, z in zip(fields, Z, strict=True)) + sum(
        J * (X[i] * X[i + 1] + Y[i] * Y[i + 1] + Z[i] * Z[i + 1]) for i, J in enumerate(couplings)
    )
    return tl.Model(hamiltonian, bath(rng, Z))


def impurity(rng: Generator, size: int) -> tl.Model:
    """The strongest term commutes with its neighbours, and the action is elsewhere."""
    X, Y, Z, Sm = spins(size)
    strong, active, weak = rng.permutation(size)[:3]
    hamiltonian = _bonds(Z) + log_uniform(rng, 2, 12) * Z[strong] + rng.uniform(0.5, 2) * X[active]
    if rng.random() < 0.5:
        other = weak + 1 if weak + 1 < size else weak - 1
        hamiltonian += rng.uniform(0.2, 1) * (X[weak] * X[other] + Y[weak] * Y[other])
    return tl.Model(hamiltonian, [rng.uniform(0.1, 0.6) * Sm[active]])


def kicked(rng: Generator, size: int) -> tl.Model:
    X, _, Z, Sm = spins(size)
    period, width, angle = rng.uniform(0.7, 1.3), rng.uniform(0.05, 0.3), rng.uniform(0.3, 1.5)
    edges = [k * period + shift for k in range(12) for shift in (0, width)]
    kicks = sum(X).modulated(lambda t: angle / width * (t % period < width), edges)
    hamiltonian = rng.uniform(0.3, 0.8) * _bonds(Z) + rng.uniform(0, 0.7) * sum(Z) + kicks
    return tl.Model(hamiltonian, bath(rng, Sm))


def chaotic(rng: Generator, size: int) -> tl.Model:
    X, _, Z, Sm = spins(size)
    hamiltonian = _bonds(Z) + rng.uniform(0.8, 1.2) * sum(X) + rng.uniform(0.4, 0.9) * sum(Z)
    return tl.Model(hamiltonian / 2, bath(rng, Sm[:1] + Z[-1:]))


def xyz(rng: Generator, size: int) -> tl.Model:
    X, Y, Z, Sm = spins(size)
    x, y, z, twist = rng.uniform(-0.6, 0.6, 4)
    hamiltonian = x * _bonds(X) + y * _bonds(Y) + z * _bonds(Z)
    return tl.Model(hamiltonian + twist / 2 * (_bonds(X, Y) - _bonds(Y, X)), bath(rng, Sm))


def long_range(rng: Generator, size: int) -> tl.Model:
    X, Y, Z, Sm = spins(size)
    alpha, exchange = rng.uniform(0.5, 3), rng.integers(2)
    hamiltonian = rng.uniform(0.2, 0.6) * sum(Z) + sum(
        0.3 * (X[i] * X[j] + exchange * Y[i] * Y[j]) / (j - i) ** alpha
        for i, j in itertools.combinations(range(size), 2)
    )
    return tl.Model(hamiltonian, bath(rng, Sm if rng.random() < 0.7 else (sum(Sm) / size**0.5,)))


def blockade(rng: Generator, size: int) -> tl.Model:
    """Rydberg atoms, with the blockade as a constraint or as a strong repulsion."""
    X, _, Z, Sm = spins(size)
    excited = tuple((1 + z) / 2 for z in Z)
    if rng.random() < 0.5:
        ground = [1, *(1 - n for n in excited), 1]
        hamiltonian = sum(ground[i] * X[i] * ground[i + 2] for i in range(size)) / 2
    else:
        hamiltonian = sum(X) / 2 + rng.uniform(3, 8) * _bonds(excited)
    return tl.Model(hamiltonian - rng.uniform(0, 1) * sum(excited), bath(rng, Sm))


def driven(rng: Generator, size: int) -> tl.Model:
    X, Y, Z, Sm = spins(size)
    omega, strength, site = rng.uniform(0.5, 4), rng.uniform(0.3, 1.2), rng.integers(size)
    target = sum(X) / 2 if rng.random() < 0.5 else 2 * X[site]
    drive = target.modulated(lambda t: strength * math.cos(omega * t))
    hamiltonian = 0.25 * (_bonds(X) + _bonds(Y)) + omega / 4 * sum(Z) + drive
    return tl.Model(hamiltonian, bath(rng, Sm))


def bosons(rng: Generator, size: int) -> tl.Model:
    dim = int(rng.integers(3, 5))
    return tl.models.bose_hubbard(
        max(2, int(size / math.log2(dim))),
        dim,
        J=rng.uniform(0.2, 0.6),
        U=rng.uniform(0, 2),
        gamma=log_uniform(rng, 0.05, 0.8),
        drive=rng.choice([0, 0.2]),
    )


def fermions(rng: Generator, size: int) -> tl.Model:
    c, cdag, n = map(tl.Chain([tl.Fermion()] * size).ops, ["c", "cdag", "n"])
    moves = 0.6 * _bonds(cdag, c) + rng.choice([0, 0.4]) * _bonds(c)
    potential = sum(v * number for v, number in zip(rng.uniform(-1, 1, size), n, strict=True))
    hamiltonian = moves + moves.dag() + rng.uniform(0, 2) * _bonds(n) + potential
    source = cdag[rng.choice([0, size // 2])]
    return tl.Model(hamiltonian, bath(rng, (source, c[-1])))


def mixed_sites(rng: Generator, size: int) -> tl.Model:
    kinds = [(tl.Spin(), "Sm"), (tl.Boson(3), "a"), (tl.Spin(1), "Sm")]
    chosen = [kinds[k % 3] for k in rng.permutation(max(2, int(size / 1.4)))]
    chain = tl.Chain([site for site, _ in chosen])
    lower = tuple(chain.op(name, site) for site, (_, name) in enumerate(chosen))
    raised = tuple(operator.dag() for operator in lower)
    exchange = rng.uniform(0.2, 0.6) * _bonds(raised, lower) + 0.3 * lower[0]
    detunings = sum(rng.uniform(-1, 1) * up * down for up, down in zip(raised, lower, strict=True))
    return tl.Model(exchange + exchange.dag() + detunings, bath(rng, lower))


def closed(rng: Generator, size: int) -> tl.Model:
    X, Y, Z, _ = spins(size)
    hamiltonian = 0.3 * (_bonds(X) + _bonds(Y) + rng.uniform(-1.5, 1.5) * _bonds(Z))
    return tl.Model(hamiltonian + rng.choice([0, 0.3]) * sum(X))


def distant(rng: Generator, size: int) -> tl.Model:
    """Two to five sites with a few couplings between any of them."""
    size = int(rng.integers(2, 6))
    *paulis, Sm = spins(size)
    hamiltonian = 0 * Sm[0]
    for _ in range(rng.integers(1, 5)):
        sites = rng.permutation(size)[: rng.choice([1, 2, 2, 3])]
        hamiltonian += rng.uniform(0.3, 1.5) * math.prod(paulis[rng.integers(3)][i] for i in sites)
    hamiltonian += paulis[0][0] * paulis[0][-1]
    return tl.Model(hamiltonian, bath(rng, Sm[: rng.integers(3)]))


def boundary_driven(rng: Generator, size: int) -> tl.Model:
    """The paper's chain."""
    return tl.models.heisenberg(
        size, J=rng.uniform(1, 2), gamma=rng.uniform(0.1, 1), delta=rng.choice([0, 0.5, 1, 2])
    )


FITTED: tuple[Family, ...] = (disorder, kicked, xyz, blockade, bosons, distant, boundary_driven)
"""The families on which ``fit`` sets the constants of the estimate."""
HELD_OUT: tuple[Family, ...] = (
    impurity,
    chaotic,
    long_range,
    driven,
    fermions,
    mixed_sites,
    closed,
)
FAMILIES = FITTED + HELD_OUT
