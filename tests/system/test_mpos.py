"""The MPOs of operators and Lindbladians are right, and compact."""

import functools
import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tnlindblad as tl
from tests.setups import random_density
from tnlindblad.engines.mpdo.generator import lindblad_products
from tnlindblad.states.basis import hermitian_basis
from tnlindblad.system.dynamics import dynamics_of
from tnlindblad.tn.mpo import build_mpo

seeded = settings(max_examples=60, derandomize=True, deadline=None)
SITES = [tl.Spin(), tl.Spin(1), tl.Boson(3), tl.Fermion(), tl.Qudit(2)]


def chains(longest):
    return st.lists(st.sampled_from(SITES), min_size=1, max_size=longest).map(tl.Chain)


@st.composite
def operators(draw, chain):
    """A sum of products, and its matrix from Kronecker and matrix products."""
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    size = math.prod(chain.dims)
    total, total_matrix = 0 * chain.projector([0] * len(chain)), np.zeros((size, size))
    for _ in range(draw(st.integers(0, 6))):
        term = draw(st.sampled_from([1, -1, 0.3j, 2 - 1j, 1e-5]))
        matrix = term * np.eye(size)
        for site in draw(st.lists(st.integers(0, len(chain) - 1), max_size=4)):
            named = chain.sites[site].operators()
            name = draw(st.sampled_from([*named, None]))
            factors = [np.eye(dim) for dim in chain.dims]
            shape = factors[site].shape
            factors[site] = named.get(name, rng.normal(size=shape) + 1j * rng.normal(size=shape))
            for k in range(site if name in ("c", "cdag") else 0):
                factors[k] = np.diag([1, -1]) if chain.sites[k] == tl.Fermion() else factors[k]
            term = term * chain.op(name or factors[site], site)
            matrix = matrix @ functools.reduce(np.kron, factors)
        total, total_matrix = total + term, total_matrix + matrix
    return total, total_matrix


def contracted(tensors):
    total = np.ones((1, 1, 1))
    for tensor in tensors:
        total = np.einsum("ija,aklb->ikjlb", total, tensor)
        total = total.reshape(-1, total.shape[2] * total.shape[3], total.shape[4])
    return total[..., 0]


def lindbladian_mpo(model):
    products = lindblad_products(dynamics_of(model).parts[0])
    return build_mpo(products, [dim**2 for dim in model.chain.dims], real_part=True)


def bond(tensors):
    return max(tensor.shape[-1] for tensor in tensors)


def assert_same(matrix, exact):
    assert_allclose(matrix, exact, atol=1e-11 * max(1, abs(exact).max()))


@seeded
@given(chains(5).flatmap(operators))
def test_every_form_of_an_operator_is_its_matrix(pair):
    operator, matrix = pair
    assert_same(operator.to_dense(), matrix)
    assert_same(contracted(build_mpo(operator._products(), operator.chain.dims)), matrix)
    assert_same(operator.to_quimb().to_dense(), matrix)


@seeded
@given(chains(3).flatmap(operators))
def test_matrices_and_mpos_expand_into_the_same_operator(pair):
    operator, matrix = pair
    for foreign in (matrix, operator.to_quimb()):
        assert_same(tl.operator(foreign, operator.chain).to_quimb().to_dense(), matrix)


@seeded
@given(chains(3).flatmap(lambda chain: st.lists(operators(chain), min_size=1, max_size=3)))
def test_the_real_mpo_is_the_lindbladian(pairs):
    (half, half_matrix), *jumps = pairs
    model = tl.Model(half + half.dag(), [jump for jump, _ in jumps], hbar=2)
    rho = random_density(np.random.default_rng(0), len(half_matrix), rank=4)
    hamiltonian = half_matrix + half_matrix.conj().T
    exact = -0.5j * (hamiltonian @ rho - rho @ hamiltonian)
    for _, jump in jumps:
        decay = jump.conj().T @ jump
        exact += jump @ rho @ jump.conj().T - (decay @ rho + rho @ decay) / 2
    strings = functools.reduce(np.kron, map(hermitian_basis, model.chain.dims))
    before, after = (np.einsum("kij,ji->k", strings, matrix) for matrix in (rho, exact))
    generator = contracted(lindbladian_mpo(model))
    assert generator.dtype == float
    assert_same(generator @ before, after)


@pytest.mark.parametrize("sites", [6, 200])
def test_the_bonds_of_the_heisenberg_chain(sites):
    model = tl.models.heisenberg(sites)
    assert model.hamiltonian.to_quimb().max_bond() == 5
    assert bond(lindbladian_mpo(model)) == 8


@pytest.mark.slow
@pytest.mark.parametrize(("tolerance", "largest"), [(1e-4, 8), (1e-8, 12), (1e-13, 17)])
def test_a_power_law_on_100_sites_compresses_within_its_tolerance(tolerance, largest):
    hamiltonian = tl.models.ising(100, J=-4, h=0, alpha=1.5).hamiltonian
    tensors = build_mpo(hamiltonian._products(), [2] * 100, tolerance)
    assert bond(tensors) <= largest
    # The coefficient of Z[i] Z[j] is a product of each tensor's share of 1 or Z.
    ones, zs = ([(c[:, 0, 0] + sign * c[:, 1, 1]) / 2 for c in tensors] for sign in (1, -1))
    tails = list(itertools.accumulate(ones[::-1], lambda v, m: m @ v, initial=np.ones(1)))[::-1]
    head = np.ones(1)
    for i in range(99):
        row, head = head @ zs[i], head @ ones[i]
        for j in range(i + 1, 100):
            assert abs(row @ zs[j] @ tails[j + 1] - (j - i) ** -1.5) < 2 * tolerance
            row = row @ ones[j]


def test_a_long_projector_is_not_compressed_away():
    chain = tl.Chain([tl.Spin()] * 100)
    tensors = build_mpo((sum(chain.ops("X")) + chain.projector("u" * 100))._products(), chain.dims)
    assert functools.reduce(np.matmul, (tensor[:, 0, 0] for tensor in tensors)) == pytest.approx(1)
