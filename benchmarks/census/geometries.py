"""Families that are no open chains. No constant of the estimate was fitted to any of them."""

from __future__ import annotations

import itertools
from collections.abc import Iterable

import numpy as np
from numpy.random import Generator

import tnlindblad as tl

from .families import Family, bath, log_uniform, spins

Bonds = Iterable[tuple[int, int]]


def _magnet(rng: Generator, size: int, bonds: Bonds) -> tl.Model:
    """An XXZ model with dephasing, or an Ising model in a field with decay."""
    X, Y, Z, Sm = spins(size)
    if rng.random() < 0.5:
        delta = rng.uniform(-1, 1.5)
        exchange = sum(X[i] * X[j] + Y[i] * Y[j] + delta * Z[i] * Z[j] for i, j in bonds)
        return tl.Model(exchange / 4, bath(rng, Z))
    ising = rng.uniform(0.2, 0.5) * sum(Z[i] * Z[j] for i, j in bonds)
    return tl.Model(ising + rng.uniform(0.2, 0.8) * sum(X), bath(rng, Sm))


def _metal(rng: Generator, size: int, bonds: Bonds) -> tl.Model:
    """Interacting fermions in a flux, with a source and a drain anywhere."""
    c, cdag, n = map(tl.Chain([tl.Fermion()] * size).ops, ["c", "cdag", "n"])
    repulsion = rng.choice([0, 1])
    terms = [
        0.5 * np.exp(1j * rng.normal()) * cdag[i] * c[j] + repulsion / 2 * n[i] * n[j]
        for i, j in bonds
    ]
    source, drain = rng.permutation(size)[:2]
    jumps = bath(rng, (cdag[source], c[drain])) + bath(rng, n)
    return tl.Model(sum(term + term.dag() for term in terms), jumps)


def _either(rng: Generator, size: int, bonds: Bonds) -> tl.Model:
    return (_magnet if rng.random() < 0.5 else _metal)(rng, size, bonds)


def ring(rng: Generator, size: int) -> tl.Model:
    return _either(rng, size, tl.models.lattice_bonds("chain", size, periodic=True))


def ladder(rng: Generator, size: int) -> tl.Model:
    kind = str(rng.choice(["ladder", "triangular"]))
    return _either(rng, size // 2 * 2, tl.models.lattice_bonds(kind, size // 2, 2))


def lattice(rng: Generator, size: int) -> tl.Model:
    length = max(2, (size + 1) // 3)
    return _either(rng, 3 * length, tl.models.lattice_bonds("square", length, 3))


def random_graph(rng: Generator, size: int) -> tl.Model:
    """A tree with up to two more bonds, its sites numbered at random."""
    bonds = {(int(rng.integers(max(0, j - 3), j)), j) for j in range(1, size)}
    bonds |= {tuple(sorted(rng.permutation(size)[:2])) for _ in range(rng.integers(3))}
    names = rng.permutation(size)
    return _either(rng, size, [(names[i], names[j]) for i, j in sorted(bonds)])


def hubbard(rng: Generator, size: int) -> tl.Model:
    loss = log_uniform(rng, 0.02, 0.5)
    return tl.models.hubbard(size // 2, rng.uniform(0.3, 1), rng.uniform(0, 5), loss)


def atom_array(rng: Generator, size: int) -> tl.Model:
    """Rydberg atoms on a jittered line or in two rows, with a swept detuning."""
    rows, slope, start = rng.integers(1, 3), rng.uniform(0, 3), rng.uniform(2, 8)
    points = np.array([divmod(atom, rows) for atom in range(size)])
    return tl.models.rydberg(
        points + 0.03 * rng.normal(size=points.shape),
        omega=rng.uniform(1, 3),
        delta=lambda t: slope * t - start,
        C6=rng.uniform(1, 4),
        gamma=log_uniform(rng, 0.02, 0.3),
    )


def power_ising(rng: Generator, size: int) -> tl.Model:
    """In a field that is often far stronger than the couplings."""
    X, _, Z, Sm = spins(size)
    alpha, pairs = rng.uniform(0, 3), itertools.combinations(range(size), 2)
    couplings = sum(0.2 * Z[i] * Z[j] / (j - i) ** alpha for i, j in pairs)
    return tl.Model(couplings + log_uniform(rng, 0.2, 5) * sum(X), bath(rng, Sm))


def cavity(rng: Generator, size: int) -> tl.Model:
    """Spins that share one mode, or a jump in its place."""
    if rng.random() < 0.5:
        X, _, Z, Sm = spins(size)
        jump = sum(rng.uniform(0.5, 1) * lowering for lowering in Sm) / size**0.5
        return tl.Model(rng.uniform(0, 0.5) * sum(X) + rng.uniform(0, 0.5) * Z[0], [jump])
    chain = tl.Chain([tl.Boson(3)] + [tl.Spin()] * (size - 2))
    mode, lowering = chain.op("a", 0), [chain.op("Sm", i) for i in range(1, len(chain))]
    exchange = sum(rng.uniform(0.1, 0.4) * mode.dag() * spin for spin in lowering)
    return tl.Model(exchange + exchange.dag(), [mode, *bath(rng, tuple(lowering))])


GEOMETRIES: tuple[Family, ...] = (
    ring,
    ladder,
    lattice,
    random_graph,
    hubbard,
    atom_array,
    power_ising,
    cavity,
)
