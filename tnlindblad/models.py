"""Ready-made models."""

from __future__ import annotations

import itertools

import numpy as np

from ._checks import non_negative_number, real_number, whole_number
from .system.chain import Chain
from .system.model import Model
from .system.sites import Boson, Fermion, Qudit, Site, Spin

__all__ = ["bose_hubbard", "fermion_wire", "heisenberg", "ising", "two_level"]


def _chain(site: Site, n: int) -> Chain:
    return Chain([site] * whole_number(n, "the number of sites n"))


def _amplitude(gamma: float) -> float:
    return float(np.sqrt(non_negative_number(gamma, "gamma")))


def heisenberg(n: int, J: float = 1.0, gamma: float = 1.0, delta: float = 1.0) -> Model:
    """The paper's boundary-driven spin-1/2 chain.

    H = -J sum(Sx Sx + Sy Sy + delta Sz Sz), with jumps sqrt(2 gamma) Sp on the first site and
    sqrt(2 gamma) Sm on the last.
    """
    chain = _chain(Spin(), n)
    J, delta, drive = real_number(J, "J"), real_number(delta, "delta"), 2**0.5 * _amplitude(gamma)
    Sx, Sy, Sz = map(chain.ops, ["Sx", "Sy", "Sz"])
    bonds = (
        Sx[i] * Sx[i + 1] + Sy[i] * Sy[i + 1] + delta * Sz[i] * Sz[i + 1] for i in range(n - 1)
    )
    return Model(-J * sum(bonds), [drive * chain.op("Sp", 0), drive * chain.op("Sm", n - 1)])


def fermion_wire(n: int, J: float = 1.0, gamma: float = 1.0, delta: float = 1.0) -> Model:
    """The spinless fermions that ``heisenberg`` maps to, with spin up as an occupied site.

    H = -J sum((cdag c + h.c.) / 2 + delta (n - 1/2) (n - 1/2)), with a source
    sqrt(2 gamma) cdag on the first site and a drain sqrt(2 gamma) c on the last.
    """
    chain = _chain(Fermion(), n)
    J, delta, drive = real_number(J, "J"), real_number(delta, "delta"), 2**0.5 * _amplitude(gamma)
    c, cdag, number = map(chain.ops, ["c", "cdag", "n"])
    bonds = (
        (cdag[i] * c[i + 1] + cdag[i + 1] * c[i]) / 2
        + delta * (number[i] - 0.5) * (number[i + 1] - 0.5)
        for i in range(n - 1)
    )
    return Model(-J * sum(bonds), [drive * cdag[0], drive * c[n - 1]])


def ising(
    n: int, J: float = 1.0, h: float = 1.0, gamma: float = 0.1, alpha: float | None = None
) -> Model:
    """The transverse-field Ising chain with decay sqrt(gamma) Sm on every site.

    H = -J sum over i < j of Sz[i] Sz[j] / (j - i)^alpha - h sum(Sx). With ``alpha=None`` only
    nearest neighbours couple.
    """
    chain = _chain(Spin(), n)
    J, h, decay = real_number(J, "J"), real_number(h, "h"), _amplitude(gamma)
    Sx, Sz, Sm = map(chain.ops, ["Sx", "Sz", "Sm"])
    if alpha is None:
        couplings = sum(Sz[i] * Sz[i + 1] for i in range(n - 1))
    else:
        alpha = non_negative_number(alpha, "alpha")
        pairs = itertools.combinations(range(n), 2)
        couplings = sum(Sz[i] * Sz[j] * (j - i) ** -alpha for i, j in pairs)
    return Model(-J * couplings - h * sum(Sx), [decay * lowering for lowering in Sm])


def bose_hubbard(
    n: int,
    dim: int = 4,
    J: float = 1.0,
    U: float = 1.0,
    gamma: float = 0.1,
    mu: float = 0.0,
    drive: float = 0.0,
) -> Model:
    """The Bose-Hubbard chain with ``dim`` levels and loss sqrt(gamma) a on every site.

    H = -J sum(adag a + h.c.) + sum(U n (n - 1) / 2 - mu n + drive (a + adag)).
    """
    chain = _chain(Boson(dim), n)
    J, U, mu = real_number(J, "J"), real_number(U, "U"), real_number(mu, "mu")
    drive, loss = real_number(drive, "drive"), _amplitude(gamma)
    a, adag, number = map(chain.ops, ["a", "adag", "n"])
    hopping = sum(adag[i] * a[i + 1] + adag[i + 1] * a[i] for i in range(n - 1))
    on_site = sum(
        U / 2 * number[i] * (number[i] - 1) - mu * number[i] + drive * (a[i] + adag[i])
        for i in range(n)
    )
    return Model(on_site - J * hopping, [loss * lowering for lowering in a])


def two_level(E: float = 1.0, omega: float = 1.0, gamma: float = 0.5) -> Model:
    """The paper's driven two-level system, with level 0 as the ground state.

    H = E |1><1| + omega (|0><1| + |1><0|), with the jump sqrt(gamma) |0><1|.
    """
    chain = Chain([Qudit(2)])
    lowering = chain.ketbra([0], [1])
    hamiltonian = real_number(E, "E") * chain.projector([1])
    hamiltonian += real_number(omega, "omega") * (lowering + lowering.dag())
    return Model(hamiltonian, [_amplitude(gamma) * lowering])
