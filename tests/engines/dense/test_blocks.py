"""Which blocks are stored, and that every way of applying the Lindbladian to them is right."""

import functools
import math

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import tnlindblad as tl
from tests.cases import load
from tnlindblad._resources import thread_limit
from tnlindblad.engines.dense.evolve.evolver import DenseEvolver
from tnlindblad.engines.dense.liouvillian import assembly, compiled
from tnlindblad.states.dense import BlockState, DenseState, KetEnsemble

from .support import (
    IGNORE_FULL_BOSONS,
    action_of,
    basis_ket,
    exact_state,
    neel,
    problem_of,
    superoperator,
    unpadded,
)

CHAIN = tl.models.heisenberg(7)
DIAGONAL_BLOCKS = math.comb(14, 7)


@pytest.mark.parametrize("kernel", ["blas", "compiled", "threads"])
@pytest.mark.parametrize("name", ["two_level", "bosons", "fermions", "long_range", "mixed_sites"])
def test_the_action_is_that_of_the_superoperator(name, kernel, monkeypatch):
    monkeypatch.setattr(assembly, "_is_dense", lambda *_: kernel == "blas")
    monkeypatch.setattr(compiled, "_ENTRIES_PER_THREAD", 64)
    model = load(name).model
    states, matrix = np.arange(math.prod(model.chain.dims)), superoperator(model)
    coherent = KetEnsemble(model.chain, np.isin(states, [0, 1])[None] / 2**0.5)
    uniform = KetEnsemble(model.chain, np.ones((1, len(states))) / len(states) ** 0.5)
    for initial, worth_blocking in ((None, 100), (uniform, 0), (coherent, 100)):
        monkeypatch.setattr(assembly, "_WORTH_BLOCKING", worth_blocking)
        with thread_limit(3 if kernel == "threads" else 1):
            action = action_of(model, initial)
        layout = action.layout
        assert action.uses_blas == (kernel == "blas")
        x, out, total = np.random.default_rng(1).normal(size=(3, layout.size)) * unpadded(layout)
        image = np.zeros(layout.size)
        action.apply_into(x, image, 1.0, False, None)
        rho, slope = (layout.entries(v, states[:, None], states).ravel() for v in (x, image))
        assert slope == pytest.approx(matrix @ rho, abs=1e-12)
        assert not image[unpadded(layout) == 0].any()
        assert np.linalg.norm(image) < action.norm_bound * np.linalg.norm(x)

        expected = out + 0.3 * image, total + out + 0.3 * image
        assert action.apply_into(x, out, 0.3, True, total) == pytest.approx(out @ out)
        assert np.allclose((out, total), expected, atol=1e-12)


def check(model, initial, rho):
    """Compare the state and an observable that joins all charges; return the result."""
    size = len(rho)
    probe = scipy.sparse.random_array((size, size), density=0.1, dtype=complex, rng=2).tocsr()
    result = tl.evolve(model, initial, [0, 0.3, 0.7], observables={"o": probe}, backend="dense")
    for index, t in ((1, 0.3), (2, 0.4)):
        rho = exact_state(model, rho, t)
        assert result.expect["o"][index] == pytest.approx(np.trace(probe @ rho), abs=1e-8)
    assert np.abs(result.final_state.to_dense() - rho).max() < 1e-9
    return result


def stored(result):
    return result.info["settings"]["stored_entries"]


def check_ket(model, ket):
    return stored(check(model, ket, np.outer(ket, ket.conj())))


def test_a_conserved_number_is_found():
    assert check_ket(CHAIN, basis_ket(CHAIN.chain, "0101010")) == DIAGONAL_BLOCKS


@pytest.mark.parametrize("as_matrix", [False, True])
def test_a_superposition_of_charges_stores_only_their_difference(as_matrix):
    ket = basis_ket(CHAIN.chain, "0101010", "1111011")
    rho = np.outer(ket, ket.conj())
    result = check(CHAIN, rho if as_matrix else ket, rho)
    assert stored(result) == DIAGONAL_BLOCKS + 2 * math.comb(14, 7 - 3)


def test_a_state_with_every_coherence_is_stored_whole():
    start = tl.product_state(CHAIN.chain, [np.array([0.6, 0.8j])] * 7)
    assert stored(check(CHAIN, start, functools.reduce(np.kron, start.density_matrices()))) == 4**7


def test_mixed_products():
    for first in (np.diag([0.2, 0.8]), np.array([[0.5, 0.2j], [-0.2j, 0.5]])):
        start = tl.product_state(CHAIN.chain, [first, *[np.diag([0.3, 0.7])] * 5, 1])
        result = check(CHAIN, start, functools.reduce(np.kron, start.density_matrices()))
        assert (stored(result) == DIAGONAL_BLOCKS) == (first[0, 1] == 0)


@pytest.mark.filterwarnings(IGNORE_FULL_BOSONS)
def test_sectors_that_loss_never_reaches_are_left_out():
    model = tl.models.bose_hubbard(4, dim=3, gamma=0.4)
    assert check_ket(model, basis_ket(model.chain, "1010")) == 10**2 + 4**2 + 1


def test_a_parity_is_found():
    Sx = CHAIN.chain.ops("Sx")
    model = tl.Model(CHAIN.hamiltonian + Sx[1] * Sx[4], CHAIN.jumps)
    assert check_ket(model, basis_ket(model.chain, "0101010")) == 2 * 64**2


def test_a_jump_can_break_the_symmetry():
    model = tl.Model(CHAIN.hamiltonian, [CHAIN.chain.op("Sp", 0) + CHAIN.chain.op("Sz", 3)])
    assert check_ket(model, basis_ket(model.chain, "1111111")) == 4**7


@pytest.mark.parametrize("patterns", [["00000000"], ["00000000", "00001111"]])
def test_very_many_sectors(patterns):
    model = tl.models.ising(8, h=0, gamma=0.5)
    assert check_ket(model, basis_ket(model.chain, *patterns)) <= 4**8 / (1 if patterns[1:] else 32)


@pytest.mark.parametrize(("own_field", "model_field"), [(0, 0), (0.5, 0), (0, 0.5)])
def test_thermal_starts(own_field, model_field):
    field = sum(CHAIN.chain.ops("Sy"))
    hamiltonian = CHAIN.hamiltonian + own_field * field
    rho = scipy.linalg.expm(-2 * hamiltonian.to_dense())
    model = tl.Model(CHAIN.hamiltonian + model_field * field, CHAIN.jumps)
    result = check(model, tl.thermal_state(hamiltonian, 2), rho / np.trace(rho))
    assert stored(result) == (4**7 if own_field or model_field else DIAGONAL_BLOCKS)


def test_a_very_cold_start_does_not_overflow():
    hamiltonian = -CHAIN.hamiltonian
    result = tl.evolve(
        CHAIN, tl.thermal_state(hamiltonian, 1e4), [0], observables={"e": hamiltonian}
    )
    assert result.expect["e"][0] == pytest.approx(np.linalg.eigvalsh(hamiltonian.to_dense())[0])


def test_dense_matrices_go_to_blas():
    rng = np.random.default_rng(3)
    a = (rng.normal(size=(70, 70)) + 1j * rng.normal(size=(70, 70))) / 20
    model = tl.Model(a + a.conj().T, [scipy.sparse.eye_array(70, k=1)], hbar=2)
    result = check(model, np.eye(70)[5], np.diag(np.eye(70)[5]))
    assert result.info["settings"]["kernel"] == "blas"


@pytest.mark.parametrize("method", [None, tl.Krylov(), tl.RK4()], ids=str)
@pytest.mark.parametrize("scale", [0, 1e-6, 1])
def test_a_traceless_operator_is_carried(method, scale):
    matrix = scale * (CHAIN.chain.op("Sy", 2) * CHAIN.chain.op("Sx", 3)).to_dense()
    initial = DenseState(CHAIN.chain, matrix)
    evolver = DenseEvolver(problem_of(CHAIN, initial, [0, 0.3], method=method))
    evolver.advance(0, 0.3)
    assert (
        np.abs(evolver.state().to_dense() - exact_state(CHAIN, matrix, 0.3)).max() <= 1e-8 * scale
    )


@pytest.fixture(scope="module")
def blocked():
    ket = basis_ket(CHAIN.chain, "0101010", "1111011")
    return tl.evolve(CHAIN, ket, [0, 0.5], backend="dense").final_state


def test_a_state_in_blocks_answers_like_its_matrix(blocked):
    assert isinstance(blocked, BlockState)
    halved, plain = blocked._scaled(0.5), DenseState(CHAIN.chain, blocked.to_dense() / 2)
    operator = CHAIN.chain.ketbra("0101010", "1111011") + CHAIN.hamiltonian
    assert halved.expect(operator) == pytest.approx(plain.expect(operator))
    assert halved.purity() == pytest.approx(plain.purity())
    assert halved.trace() == pytest.approx(0.5)
    assert halved.reduced([6, 0, 2]) == pytest.approx(plain.reduced([6, 0, 2]))
    again = DenseState._from_arrays(CHAIN.chain, halved._arrays())
    assert again.to_dense() == pytest.approx(plain.to_dense())


def test_a_run_goes_on_from_a_state_in_blocks(blocked):
    result = check(CHAIN, blocked, blocked.to_dense())
    assert stored(result) == DIAGONAL_BLOCKS + 2 * math.comb(14, 7 - 3)


def test_the_stored_form_of_blocks_stays_readable():
    arrays = {
        "basis": np.array([3, 1, 2]),
        "sizes": np.array([1, 2]),
        "pairs": np.array([[0, 0], [1, 1]]),
        "values": np.array([0.5, 0.3, 0.15, 0.05, 0.2]),
    }
    expected = np.diag([0, 0.3, 0.2, 0.5]) + 0j
    expected[1, 2], expected[2, 1] = 0.1 + 0.05j, 0.1 - 0.05j
    state = DenseState._from_arrays(tl.Chain([tl.Spin()] * 2), arrays)
    assert state.to_dense() == pytest.approx(expected)


def test_threads_give_the_same_state():
    model, states = tl.models.ising(9), []
    for threads in (1, 2):
        with thread_limit(threads):
            states.append(tl.evolve(model, neel(model), [0, 0.2]).final_state.to_dense())
    assert np.array_equal(*states)
