"""The detector of symmetry, against dense commutators."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tnlindblad as tl
from tnlindblad.engines.dense.liouvillian.sectors import edges_of, find_sectors, matrix_of
from tnlindblad.system.analysis import symmetry

CHAIN = tl.Chain([tl.Fermion(), tl.Spin(1), tl.Fermion(), tl.Spin()])
LEVELS = symmetry.level_table(CHAIN.dims)
FERMION_PARITY = np.diag((-1.0) ** LEVELS[:, [0, 2]].sum(axis=1))
NUMBER_PARITY = np.diag((-1.0) ** LEVELS.sum(axis=1))
FLIP = np.eye(len(LEVELS))[::-1]
# For the rotation, what has to commute is its generator.
CONSERVED = {
    symmetry.number_rotation: np.diag(LEVELS.sum(axis=1)),
    symmetry.number_parity: NUMBER_PARITY,
    symmetry.fermion_parity: FERMION_PARITY,
    symmetry.spin_flip_x: FLIP,
    symmetry.spin_flip_y: FLIP @ NUMBER_PARITY,
}


def random_operator(rng):
    """A few products of matrices with one diagonal or all, so that some have a symmetry."""

    def factor(site):
        dim, offset = CHAIN.dims[site], rng.integers(-1, 3)
        matrix = rng.normal(size=(dim, dim, 2)) @ [1, 1j]
        return CHAIN.op(matrix if offset == 2 else np.diag(matrix.diagonal(offset), offset), site)

    products = ([factor(int(site)) for site in rng.permutation(4)[:2]] for _ in range(2))
    return sum(functools.reduce(lambda a, b: a * b, factors) for factors in products)


def variants(seed):
    """A random operator, its part of each symmetry as a bare matrix, and that slightly broken."""
    operator = random_operator(np.random.default_rng(seed))
    matrix, number = operator.to_dense(), LEVELS.sum(axis=1)
    parts = [matrix * np.equal.outer(number, number)]
    parts += [matrix + s * u @ matrix @ u.T for u in list(CONSERVED.values())[1:] for s in (1, -1)]
    symmetric = [tl.operator(part, CHAIN) for part in parts]
    return [operator, *symmetric, *(part + 1e-7 * operator for part in symmetric)]


def vanishes(matrix):
    return abs(matrix).max() < 1e-12


@pytest.mark.parametrize("seed", range(8))
def test_commutators(seed):
    for operator in variants(seed):
        matrix = operator.to_dense()
        for unitary, q in CONSERVED.items():
            assert symmetry.commutes(operator, unitary) == vanishes(q @ matrix - matrix @ q)
        mirrored = FERMION_PARITY @ matrix @ FERMION_PARITY
        parity = 1 if vanishes(matrix - mirrored) else -1 if vanishes(matrix + mirrored) else 0
        assert symmetry.parity_of(operator) == parity


@pytest.mark.parametrize("seed", range(8))
def test_even_and_odd_parts(seed):
    operator = random_operator(np.random.default_rng(seed))
    matrix = operator.to_dense()
    assert_allclose(symmetry.parity_operator(CHAIN).to_dense(), FERMION_PARITY)
    for sign, part in zip((1, -1), symmetry.even_and_odd(operator), strict=True):
        expected = (matrix + sign * FERMION_PARITY @ matrix @ FERMION_PARITY) / 2
        assert_allclose(part.to_dense(), expected, atol=1e-13)


def test_an_odd_operator_has_no_even_part_left_by_rounding():
    rng = np.random.default_rng(0)
    for _ in range(50):
        phases = np.exp(1j * rng.normal(size=(3, 3)))
        even, _ = symmetry.even_and_odd(CHAIN.op("c", 2) * CHAIN.op(phases, 1))
        assert even._is_zero


@pytest.mark.parametrize("seed", range(8))
def test_transitions_are_the_matrix_elements(seed):
    operator = random_operator(np.random.default_rng(seed))
    matrix = operator.to_dense()
    expected = {
        tuple((i, a, b) for i, (a, b) in enumerate(zip(new, old, strict=True)) if a != b)
        for new, old in LEVELS[np.argwhere(matrix)].tolist()
    }
    assert symmetry.transitions(operator) == expected
    assert symmetry.transitions(tl.operator(matrix, CHAIN)) == expected


def test_terms_that_conserve_the_number_only_together_give_the_dense_sectors():
    chain = tl.Chain([tl.Spin()] * 4)
    xx, yy = (sum(chain.op(a, i) * chain.op(a, i + 1) for i in range(3)) for a in "XY")
    for operator, conserves, sectors in ((xx + yy, True, 5), (xx + 0.9 * yy, False, 2)):
        assert symmetry.commutes(operator, symmetry.number_rotation) == conserves
        assert symmetry.commutes(operator, symmetry.number_parity)
        assert len(set(find_sectors(16, [edges_of(matrix_of(operator))], []))) == sectors
