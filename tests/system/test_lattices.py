"""Lattices, and the ready-made models on them."""

import collections
import itertools

import numpy as np
import pytest

import tnlindblad as tl
from tests.setups import IGNORE_FULL_BOSONS
from tnlindblad.models import lattice_bonds
from tnlindblad.system.analysis.graph import best_order, interaction_graph
from tnlindblad.system.dynamics import dynamics_of


def test_small_lattices_by_hand():
    assert lattice_bonds("chain", 4, periodic=True) == [(0, 1), (0, 3), (1, 2), (2, 3)]
    assert lattice_bonds("chain", 2, periodic=True) == [(0, 1)]
    assert lattice_bonds("chain", 1, periodic=True) == []
    assert (
        lattice_bonds("ladder", 2) == lattice_bonds("square", 2) == [(0, 1), (0, 2), (1, 3), (2, 3)]
    )
    assert set(lattice_bonds("triangular", 2)) - set(lattice_bonds("square", 2)) == {(0, 3)}


@pytest.mark.parametrize(("lattice", "neighbours"), [("square", 4), ("triangular", 6)])
def test_every_site_of_a_torus_has_all_its_neighbours(lattice, neighbours):
    counts = collections.Counter(itertools.chain(*lattice_bonds(lattice, 5, 3, (True, True))))
    assert counts == dict.fromkeys(range(15), neighbours)


@pytest.mark.parametrize(
    "build",
    [
        tl.models.heisenberg,
        tl.models.fermion_wire,
        tl.models.ising,
        lambda n, periodic: tl.models.ising(n, alpha=1.5, periodic=periodic),
        lambda n, periodic: tl.models.bose_hubbard(n, 2, periodic=periodic),
    ],
)
@IGNORE_FULL_BOSONS
def test_the_gibbs_state_of_a_ring_is_the_same_on_every_bond(build):
    spreads = []
    for periodic in (False, True):
        model = build(5, periodic=periodic)
        empty = model.chain.ops(np.diag([1, 0]))
        watch = {"pairs": [empty[i] * empty[i - 1] for i in range(5)]}
        result = tl.evolve(model, tl.thermal_state(model.hamiltonian, 2), [0], observables=watch)
        spreads.append(np.ptp(result.expect["pairs"]))
    assert spreads[1] < 1e-10 < 1e-3 < spreads[0]


def test_the_hubbard_dimer():
    energies = np.linalg.eigvalsh(tl.models.hubbard(2, J=0.7, U=3, mu=1.5).hamiltonian.to_dense())
    assert energies[0] == pytest.approx(1.5 - np.hypot(1.5, 2 * 0.7) - 2 * 1.5)
    ring = tl.models.hubbard(3, periodic=True).hamiltonian
    given = tl.models.hubbard(3, bonds=[(0, 1), (2, 1), (0, 2)]).hamiltonian
    np.testing.assert_allclose(ring.to_dense(), given.to_dense())


def test_two_rydberg_atoms():
    model = tl.models.rydberg([[0, 0], [1.2, 1.6]], np.cos, 0.3, C6=64, gamma=0.25, dephasing=1)
    half = np.cos(1) / 2
    expected = [
        [1 - 0.6, half, half, 0],
        [half, -0.3, 0, half],
        [half, 0, -0.3, half],
        [0, half, half, 0],
    ]
    np.testing.assert_allclose(model.hamiltonian.at(1).to_dense(), expected, atol=1e-14)
    np.testing.assert_allclose(model.jumps[1].to_dense(), np.kron(np.eye(2), [[0, 0], [0.5, 0]]))
    assert len(model.jumps) == 4


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: lattice_bonds("squre", 3), "square"),
        (lambda: lattice_bonds("square", 0), "length"),
        (lambda: lattice_bonds("chain", 3, 2), "width 1"),
        (lambda: lattice_bonds("square", 3, periodic=(True,)), "pair"),
        (lambda: tl.models.ising(4, periodic="yes"), "periodic"),
        (lambda: tl.models.hubbard(3, bonds=[(0, 3)]), "from 0 to 2"),
        (lambda: tl.models.hubbard(3, bonds=[(0, 1)], periodic=True), "not both"),
        (lambda: tl.models.rydberg([0, 1, 0]), "atoms 0 and 2"),
        (lambda: tl.models.rydberg([]), "positions"),
        (lambda: tl.models.rydberg([0, np.nan]), "finite"),
        (lambda: tl.models.rydberg([0, 1], omega=1j), "omega"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(tl.InputError, match=words):
        call()


@pytest.mark.parametrize(
    ("bonds", "mean_square"),
    [
        (lattice_bonds("chain", 40), 1),
        (lattice_bonds("chain", 40, periodic=True), 4),
        (lattice_bonds("ladder", 20), (1 + 2 * 4) / 3),
        (lattice_bonds("square", 4, 10), (3 + 4 * 16) / 7),
    ],
)
def test_the_order_of_scrambled_sites_is_found(bonds, mean_square):
    """It is as good as going along the length, column by column."""
    Z = tl.Chain([tl.Spin()] * 40).ops("Z")
    rng = np.random.default_rng(1)
    names = rng.permutation(40)
    model = tl.Model(sum(rng.uniform(0.5, 1) * Z[names[i]] * Z[names[j]] for i, j in bonds))
    places = np.argsort(best_order(interaction_graph(dynamics_of(model))))
    found = np.mean([(places[names[i]] - places[names[j]]) ** 2 for i, j in bonds])
    assert found <= 1.1 * mean_square


def test_an_order_that_is_good_already_stays():
    for model in (tl.models.hubbard(8), tl.models.ising(12, alpha=1), tl.models.rydberg(range(9))):
        order = best_order(interaction_graph(dynamics_of(model)))
        assert order == tuple(range(len(model.chain)))
