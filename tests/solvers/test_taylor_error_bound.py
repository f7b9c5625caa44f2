"""The bound on a Taylor step holds, is not far off, and needs no dense matrix."""

import math

import numpy as np
import pytest
import scipy.sparse.linalg

import tnlindblad as tl
from tests.cases import load
from tests.engines.dense.support import exact_state, superoperator


def norm_used(model):
    return math.sqrt(2 * tl.taylor_error_bound(model, 1e-12, 1)) / 1e-12


def true_norm(model):
    matrix = superoperator(model)
    return scipy.sparse.linalg.svds(matrix, 1, tol=1e-4, rng=0, return_singular_vectors=False)[0]


@pytest.mark.parametrize(
    "name", ["two_level", "five_sites", "bosons", "fermions", "long_range", "mixed_sites"]
)
def test_the_norm_is_an_upper_bound_within_a_small_factor(name):
    model = load(name).model
    assert 1 - 1e-9 < norm_used(model) / true_norm(model) < 2.5


def test_matrices_long_strings_and_hbar():
    wire = tl.models.fermion_wire(7)
    hop = wire.chain.op("cdag", 0) * wire.chain.op("c", 6)
    ring = tl.Model(wire.hamiltonian + hop + hop.dag(), wire.jumps, hbar=0.5)
    bare = tl.Model(
        ring.hamiltonian.to_sparse(), [jump.to_dense() for jump in ring.jumps], hbar=0.5
    )
    exact = true_norm(ring)
    assert exact < norm_used(ring) < 2.5 * exact
    assert exact < norm_used(bare) < 2.5 * exact


@pytest.mark.filterwarnings("ignore::tnlindblad.AccuracyWarning")
@pytest.mark.parametrize("order", [1, 4, 9])
def test_the_bound_holds(order):
    model, rho = tl.models.heisenberg(3), np.diag(np.eye(8)[2])
    stepped = tl.evolve(model, rho, [0, 0.3], method=tl.Taylor(order, 0.3)).final_state.to_dense()
    bound, reach = tl.taylor_error_bound(model, 0.3, order), 0.3 * norm_used(model)
    assert np.linalg.norm(stepped - exact_state(model, rho, 0.3)) < bound
    assert bound == pytest.approx(
        math.exp(reach) * reach ** (order + 1) / math.factorial(order + 1)
    )


def test_long_chains_and_extremes():
    # The energies alone span at least 0.69 a bond.
    assert 0.69 * 299 < norm_used(tl.models.heisenberg(300)) < 299
    assert tl.taylor_error_bound(tl.models.heisenberg(300), 10, 4) == math.inf
    assert tl.taylor_error_bound(tl.Model(None, chain=tl.Chain([tl.Spin()])), 1, 4) == 0


def test_bad_input():
    model = tl.models.two_level()
    for arguments, cause in (
        ((model, 0, 4), "dt"),
        ((model, 0.1, 2.5), "order"),
        ((model.hamiltonian, 0.1, 4), "model"),
        ((load("driven").model, 0.1, 4), "constant in time"),
    ):
        with pytest.raises(tl.InputError, match=cause):
            tl.taylor_error_bound(*arguments)
