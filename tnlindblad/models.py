"""Ready-made models."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from ._checks import flag, non_negative_number, real_number, whole_number
from .errors import InputError
from .system.chain import Chain, numeric_array
from .system.lattices import lattice_bonds
from .system.model import Model
from .system.operators import Operator
from .system.sites import Boson, Fermion, Qudit, Site, Spin

__all__ = [
    "bose_hubbard",
    "fermion_wire",
    "heisenberg",
    "hubbard",
    "ising",
    "lattice_bonds",
    "rydberg",
    "two_level",
]


def _chain(site: Site, n: int) -> Chain:
    return Chain([site] * whole_number(n, "the number of sites n"))


def _amplitude(gamma: float) -> float:
    return float(np.sqrt(non_negative_number(gamma, "gamma")))


def _bonds(n: int, periodic: bool) -> list[tuple[int, int]]:
    return lattice_bonds("chain", n, periodic=flag(periodic, "periodic"))


def heisenberg(
    n: int, J: float = 1.0, gamma: float = 1.0, delta: float = 1.0, *, periodic: bool = False
) -> Model:
    """The paper's boundary-driven spin-1/2 chain.

    ``H = -J sum(Sx Sx + Sy Sy + delta Sz Sz)``

    Args:
        n: the number of sites.
        J: the exchange; a positive one is ferromagnetic.
        gamma: the strength of the baths.
        delta: the anisotropy; 0 gives the XX chain.
        periodic: couple the last site to the first, which makes a ring.

    Returns:
        The model, with the jumps ``sqrt(2 gamma) Sp`` on the first site and ``sqrt(2 gamma) Sm`` on
        the last.

    Raises:
        InputError: ``n`` is below 1, ``gamma`` is negative, or a parameter is not a real number.

    Examples:
        >>> tl.models.heisenberg(5, gamma=2).jumps
        (Operator(2*Sp[0]), Operator(2*Sm[4]))
    """
    chain = _chain(Spin(), n)
    J, delta, drive = real_number(J, "J"), real_number(delta, "delta"), 2**0.5 * _amplitude(gamma)
    Sx, Sy, Sz = map(chain.ops, ["Sx", "Sy", "Sz"])
    bonds = (Sx[i] * Sx[j] + Sy[i] * Sy[j] + delta * Sz[i] * Sz[j] for i, j in _bonds(n, periodic))
    return Model(-J * sum(bonds), [drive * chain.op("Sp", 0), drive * chain.op("Sm", n - 1)])


def fermion_wire(
    n: int, J: float = 1.0, gamma: float = 1.0, delta: float = 1.0, *, periodic: bool = False
) -> Model:
    """The spinless fermions that ``heisenberg`` maps to, with spin up as an occupied site.

    ``H = -J sum((cdag c + h.c.) / 2 + delta (n - 1/2) (n - 1/2))``

    Args:
        n: the number of sites.
        J: twice the hopping.
        gamma: the strength of the baths.
        delta: the interaction between neighbours, in units of ``-J``.
        periodic: couple the last site to the first, which makes a ring.

    Returns:
        The model, with a source ``sqrt(2 gamma) cdag`` on the first site and a drain ``sqrt(2
        gamma) c`` on the last.

    Raises:
        InputError: ``n`` is below 1, ``gamma`` is negative, or a parameter is not a real number.

    Examples:
        >>> wire = tl.models.fermion_wire(3, delta=0)
        >>> tl.steady_state(wire).expect(wire.chain.ops("n"))
        array([0.9, 0.5, 0.1])
    """
    chain = _chain(Fermion(), n)
    J, delta, drive = real_number(J, "J"), real_number(delta, "delta"), 2**0.5 * _amplitude(gamma)
    c, cdag, number = map(chain.ops, ["c", "cdag", "n"])
    bonds = (
        (cdag[i] * c[j] + cdag[j] * c[i]) / 2 + delta * (number[i] - 0.5) * (number[j] - 0.5)
        for i, j in _bonds(n, periodic)
    )
    return Model(-J * sum(bonds), [drive * cdag[0], drive * c[n - 1]])


def ising(
    n: int,
    J: float = 1.0,
    h: float = 1.0,
    gamma: float = 0.1,
    alpha: float | None = None,
    *,
    periodic: bool = False,
) -> Model:
    """The transverse-field Ising chain, with decay on every site.

    ``H = -J sum over i < j of Sz[i] Sz[j] / (j - i)^alpha - h sum(Sx)``

    Args:
        n: the number of sites.
        J: the coupling of neighbours.
        h: the transverse field.
        gamma: the rate of decay.
        alpha: the power with which couplings fall; with ``None`` only neighbours couple.
        periodic: make a ring, with distances the shorter way round.

    Returns:
        The model, with a jump ``sqrt(gamma) Sm`` on each site.

    Raises:
        InputError: ``n`` is below 1, ``gamma`` or ``alpha`` is negative, or a parameter is not a
            real number.

    Examples:
        >>> tl.models.ising(3, h=0, alpha=1).hamiltonian
        Operator(-1*Sz[0]*Sz[1] + -0.5*Sz[0]*Sz[2] + -1*Sz[1]*Sz[2])
    """
    chain = _chain(Spin(), n)
    J, h, decay = real_number(J, "J"), real_number(h, "h"), _amplitude(gamma)
    Sx, Sz, Sm = map(chain.ops, ["Sx", "Sz", "Sm"])
    if alpha is None:
        couplings = sum(Sz[i] * Sz[j] for i, j in _bonds(n, periodic))
    else:
        alpha = non_negative_number(alpha, "alpha")
        circumference = n if flag(periodic, "periodic") else 2 * n
        couplings = sum(
            Sz[i] * Sz[j] * min(j - i, circumference - (j - i)) ** -alpha
            for i, j in itertools.combinations(range(n), 2)
        )
    return Model(-J * couplings - h * sum(Sx), [decay * lowering for lowering in Sm])


def bose_hubbard(
    n: int,
    dim: int = 4,
    J: float = 1.0,
    U: float = 1.0,
    gamma: float = 0.1,
    mu: float = 0.0,
    drive: float = 0.0,
    *,
    periodic: bool = False,
) -> Model:
    """The Bose-Hubbard chain, with loss from every site.

    ``H = -J sum(adag a + h.c.) + sum(U n (n - 1) / 2 - mu n + drive (a + adag))``

    Args:
        n: the number of sites.
        dim: the levels of each, which hold up to ``dim - 1`` bosons.
        J: the hopping.
        U: the repulsion on a site.
        gamma: the rate of loss.
        mu: the chemical potential, or the detuning of the drive.
        drive: the amplitude of a coherent pump on every site.
        periodic: make a ring.

    Returns:
        The model, with a jump ``sqrt(gamma) a`` on each site.

    Raises:
        InputError: ``n`` is below 1, ``dim`` is below 2, ``gamma`` is negative, or a parameter is
            not a real number.

    Examples:
        >>> cavity = tl.models.bose_hubbard(1, dim=8, U=0, gamma=1, drive=0.25)
        >>> round(tl.steady_state(cavity).expect(cavity.chain.op("n", 0)), 4)
        0.25
    """
    chain = _chain(Boson(dim), n)
    J, U, mu = real_number(J, "J"), real_number(U, "U"), real_number(mu, "mu")
    drive, loss = real_number(drive, "drive"), _amplitude(gamma)
    a, adag, number = map(chain.ops, ["a", "adag", "n"])
    hopping = sum(adag[i] * a[j] + adag[j] * a[i] for i, j in _bonds(n, periodic))
    on_site = sum(
        U / 2 * number[i] * (number[i] - 1) - mu * number[i] + drive * (a[i] + adag[i])
        for i in range(n)
    )
    return Model(on_site - J * hopping, [loss * lowering for lowering in a])


def _checked_bonds(bonds: Iterable[tuple[int, int]], n: int) -> list[tuple[int, int]]:
    pairs = list(bonds) if isinstance(bonds, Iterable) else [bonds]
    for pair in pairs:
        is_pair = np.shape(pair) == (2,) and np.asarray(pair).dtype.kind in "iu"
        if not (is_pair and min(pair) >= 0 and max(pair) < n and pair[0] != pair[1]):
            raise InputError(f"a bond is two different sites from 0 to {n - 1}, got {pair!r:.80}.")
    return pairs


def hubbard(
    n: int,
    J: float = 1.0,
    U: float = 4.0,
    gamma: float = 0.1,
    mu: float = 0.0,
    *,
    periodic: bool = False,
    bonds: Iterable[tuple[int, int]] | None = None,
) -> Model:
    """The Fermi-Hubbard model, with loss from every mode.

    ``H = -J sum(cdag c + h.c.) + U sum(n_up n_down) - mu sum(n)``

    Args:
        n: the number of sites of the lattice.
        J: the hopping.
        U: the repulsion on a site.
        gamma: the rate of loss.
        mu: the chemical potential.
        periodic: hop along a ring rather than a chain.
        bonds: hop between these pairs instead, such as those of ``lattice_bonds``.

    Returns:
        The model, on a chain of 2n modes: 2i is spin up on site i, and 2i + 1 is spin down. Each
        has a jump ``sqrt(gamma) c``.

    Raises:
        InputError: a bond is not two different sites of the lattice, both ``bonds`` and
            ``periodic`` are given, or a parameter is out of range.

    Examples:
        >>> tl.models.hubbard(4, bonds=tl.models.lattice_bonds("square", 2)).chain
        Chain([Fermion()] * 8)
    """
    chain = _chain(Fermion(), 2 * whole_number(n, "the number of sites n"))
    J, U, mu = real_number(J, "J"), real_number(U, "U"), real_number(mu, "mu")
    if bonds is not None and flag(periodic, "periodic"):
        raise InputError("give bonds or periodic, not both; lattice_bonds takes periodic too.")
    pairs = _bonds(n, periodic) if bonds is None else _checked_bonds(bonds, n)
    c, cdag, number = map(chain.ops, ["c", "cdag", "n"])
    moves = ((2 * i + spin, 2 * j + spin) for i, j in pairs for spin in (0, 1))
    hopping = sum(cdag[i] * c[j] + cdag[j] * c[i] for i, j in moves)
    repulsion = sum(number[2 * i] * number[2 * i + 1] for i in range(n))
    loss = _amplitude(gamma)
    return Model(U * repulsion - mu * sum(number) - J * hopping, [loss * mode for mode in c])


def _distances(positions: ArrayLike) -> np.ndarray:
    array = numeric_array(positions, "positions")
    if array.ndim not in (1, 2) or not array.size or array.imag.any():
        raise InputError(
            f"positions needs a real number or a point for each atom, got {positions!r:.80}."
        )
    points = array.real.reshape(len(array), -1)
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    if len(together := np.argwhere(np.triu(distances == 0, 1))):
        raise InputError("the atoms {} and {} have the same position.".format(*together[0]))
    return np.asarray(distances)


def rydberg(
    positions: ArrayLike,
    omega: float | Callable[[float], float] = 1.0,
    delta: float | Callable[[float], float] = 0.0,
    C6: float = 1.0,
    gamma: float = 0.1,
    *,
    dephasing: float = 0.0,
    breakpoints: Iterable[float] = (),
) -> Model:
    """An array of Rydberg atoms, each a spin with the Rydberg level up and the ground level down.

    ``H = sum(omega X / 2 - delta n) + sum over i < j of C6 n[i] n[j] / distance^6``, where n is 1
    in the Rydberg level.

    Args:
        positions: a number, or a point in a plane or in space, for each atom.
        omega: the Rabi frequency, or a function of time.
        delta: the detuning, or a function of time.
        C6: the van der Waals coefficient, in the units of the positions.
        gamma: the rate of the decay sqrt(gamma) Sm of each atom.
        dephasing: if not zero, the rate of a further jump sqrt(dephasing) n on each atom.
        breakpoints: times at which ``omega`` or ``delta`` jumps or bends.

    Returns:
        The model, whose jumps are the decays and then any dephasings.

    Raises:
        InputError: two atoms have the same position, a rate is negative, or a parameter is not a
            real number.

    Examples:
        >>> pair = tl.models.rydberg([0, 2], omega=0, C6=640)
        >>> pair.hamiltonian.to_dense().real.diagonal()
        array([10.,  0.,  0.,  0.])
    """
    distances, C6 = _distances(positions), real_number(C6, "C6")
    chain = _chain(Spin(), len(distances))
    X, Sm, excited = map(chain.ops, ["X", "Sm", np.diag([1, 0])])
    edges = tuple(breakpoints) if isinstance(breakpoints, Iterable) else breakpoints

    def times(
        value: float | Callable[[float], float], name: str, terms: Iterable[Operator]
    ) -> Operator:
        total = sum(terms, Operator(chain))
        return (
            total.modulated(value, edges) if callable(value) else real_number(value, name) * total
        )

    pairs = itertools.combinations(range(len(chain)), 2)
    repulsion = sum(C6 / distances[i, j] ** 6 * excited[i] * excited[j] for i, j in pairs)
    jumps = [_amplitude(gamma) * lowering for lowering in Sm]
    if non_negative_number(dephasing, "dephasing"):
        jumps += [dephasing**0.5 * number for number in excited]
    return Model(times(omega, "omega", X) / 2 - times(delta, "delta", excited) + repulsion, jumps)


def two_level(E: float = 1.0, omega: float = 1.0, gamma: float = 0.5) -> Model:
    """The paper's driven two-level system, with level 0 as the ground state.

    ``H = E |1⟩⟨1| + omega (|0⟩⟨1| + |1⟩⟨0|)``

    Args:
        E: the energy of the upper level.
        omega: the strength of the drive, which is half the Rabi frequency.
        gamma: the rate of decay.

    Returns:
        The model, on one ``Qudit(2)``, with the jump ``sqrt(gamma) |0⟩⟨1|``.

    Raises:
        InputError: ``gamma`` is negative, or a parameter is not a real number.

    Examples:
        >>> tl.models.two_level(E=2, omega=0.5).hamiltonian.to_dense().real
        array([[0. , 0.5],
               [0.5, 2. ]])
    """
    chain = Chain([Qudit(2)])
    lowering = chain.ketbra([0], [1])
    hamiltonian = real_number(E, "E") * chain.projector([1])
    hamiltonian += real_number(omega, "omega") * (lowering + lowering.dag())
    return Model(hamiltonian, [_amplitude(gamma) * lowering])
