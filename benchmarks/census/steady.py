"""Steady states of small models under a cap, where the dense backend knows the answer."""

from __future__ import annotations

import itertools
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

import tnlindblad as tl

from .families import Family, log_uniform, spins


def _between_baths(rng: Generator, lowering: Any, far: int = -1) -> list[tl.Operator]:
    rate, bias, mean = log_uniform(rng, 0.3, 2), log_uniform(rng, 0.01, 0.7), rng.choice([0, 0.25])
    ends = ((lowering[0], mean + bias), (lowering[far], mean - bias))
    return [
        (rate * (1 + sign * level)) ** 0.5 * jump
        for end, level in ends
        for sign, jump in ((1, end.dag()), (-1, end))
    ]


def _exchange(rng: Generator, size: int, bonds: Any) -> tl.Operator:
    (X, Y, Z, _), delta = spins(size), rng.uniform(0, 1.6)
    return sum(X[i] * X[j] + Y[i] * Y[j] + delta * Z[i] * Z[j] for i, j in bonds) / 2


def xxz(rng: Generator, size: int) -> tl.Model:
    bonds = itertools.pairwise(range(size))
    return tl.Model(_exchange(rng, size, bonds), _between_baths(rng, spins(size)[3]))


def disordered(rng: Generator, size: int) -> tl.Model:
    model, Z = xxz(rng, size), spins(size)[2]
    fields = sum(h * z for h, z in zip(rng.uniform(-1.5, 1.5, size), Z, strict=True))
    return tl.Model(model.hamiltonian + fields, model.jumps)


def dephased(rng: Generator, size: int) -> tl.Model:
    model, amplitude = xxz(rng, size), log_uniform(rng, 0.01, 1) ** 0.5
    return tl.Model(model.hamiltonian, [*model.jumps, *(amplitude * z for z in spins(size)[2])])


def weak_link(rng: Generator, size: int) -> tl.Model:
    bonds, link = list(itertools.pairwise(range(size))), size // 2
    weak = log_uniform(rng, 0.08, 0.5) * _exchange(rng, size, [bonds.pop(link)])
    far = rng.choice([-1, link])
    return tl.Model(_exchange(rng, size, bonds) + weak, _between_baths(rng, spins(size)[3], far))


def ring(rng: Generator, size: int) -> tl.Model:
    bonds = [(i, (i + 1) % size) for i in range(size)]
    model, Z = _exchange(rng, size, bonds), spins(size)[2]
    return tl.Model(model + 0.4 * Z[1], _between_baths(rng, spins(size)[3], size // 2))


def ladder(rng: Generator, size: int) -> tl.Model:
    bonds = tl.models.lattice_bonds("ladder", 3)
    return tl.Model(_exchange(rng, 6, bonds), _between_baths(rng, spins(6)[3]))


def tilted_ising(rng: Generator, size: int) -> tl.Model:
    X, _, Z, Sm = spins(size)
    couplings = sum(a * b for a, b in itertools.pairwise(Z))
    fields = rng.uniform(0.7, 1.3) * sum(X) + rng.uniform(0, 0.8) * sum(Z)
    return tl.Model((couplings + fields) / 2, _between_baths(rng, Sm))


def lossy(rng: Generator, size: int) -> tl.Model:
    return tl.models.ising(size, J=rng.uniform(0.3, 1.5), gamma=log_uniform(rng, 0.2, 2))


def wire(rng: Generator, size: int) -> tl.Model:
    c = tl.Chain([tl.Fermion()] * size).ops("c")
    hopping = sum(a.dag() * b for a, b in itertools.pairwise(c))
    repulsion = rng.uniform(0, 2) * sum(a.dag() * a * b.dag() * b for a, b in itertools.pairwise(c))
    far = rng.choice([-1, -2])
    return tl.Model(hopping + hopping.dag() + repulsion, _between_baths(rng, c, far))


def cavities(rng: Generator, size: int) -> tl.Model:
    return tl.models.bose_hubbard(4, 3, J=0.5, U=rng.uniform(0, 3), gamma=1.0, drive=0.3)


FAMILIES: tuple[Family, ...] = (
    *(xxz, disordered, dephased, weak_link, ring),
    *(ladder, tilted_ising, lossy, wire, cavities),
)


class Outcome(NamedTuple):
    name: str
    errors: np.ndarray
    estimates: np.ndarray
    accuracy: float | None
    has_warned: bool


def outcome(number: int) -> Outcome:
    rng, family = np.random.default_rng([16, number]), FAMILIES[number % len(FAMILIES)]
    model = family(rng, int(rng.integers(6, 8)))
    chain, cap = model.chain, int(rng.choice([12, 18, 27, 40]))
    levels = [chain.op(np.diag(np.linspace(1, -1, dim)), k) for k, dim in enumerate(chain.dims)]
    lowering = chain.ops({tl.Spin: "Sm", tl.Fermion: "c", tl.Boson: "a"}[type(chain.sites[0])])
    watch = {
        "levels": levels,
        "hops": [a.dag() * b for a, b in itertools.pairwise(lowering)],
        "far": [levels[0] * x for x in levels[1:]],
    }
    accuracy = None if rng.random() < 0.2 else log_uniform(rng, 1e-4, 1e-2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tl.AccuracyWarning)
        exact = tl.steady_state(model, backend="dense")
        state = tl.steady_state(
            model, observables=watch, accuracy=accuracy, truncation=tl.Truncation(max_bond=cap)
        )
        errors = [abs(state.expect(ops) - exact.expect(ops)) for ops in watch.values()]
    estimates = np.concatenate(list(state.info["error_estimate"].values()))
    name = f"{number} ({family.__name__}, cap {cap}, {state.info.get('method')})"
    has_warned = any("off by" in message for message in state.info["warnings"])
    return Outcome(name, np.concatenate(errors), estimates, accuracy, has_warned)
