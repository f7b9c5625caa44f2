"""Every method of ``State``, on every kind of state."""

import functools
import math

import numpy as np
import pytest

import tnlindblad as tl
from tests.setups import BACKENDS, Setup, over, random_ket

qutip = pytest.importorskip("qutip")

CHAIN = tl.Chain([tl.Spin(), tl.Spin(1), tl.Spin(), tl.Spin()])
DIMS = list(CHAIN.dims)
Sx, Sy, Sz, Sp, Sm = map(CHAIN.ops, ["Sx", "Sy", "Sz", "Sp", "Sm"])
MODEL = tl.Model(sum(Sx[i] * Sy[i + 1] + 0.3 * Sz[i] for i in range(3)), [0.8 * Sm[0], 0.5 * Sp[3]])
KET = random_ket(np.random.default_rng(0), 24)
KINDS = [(setup, n) for setup in BACKENDS for n in ((1, 5) if setup.samples else (1,))]


@pytest.fixture(scope="module", params=KINDS, ids=lambda kind: "{}-{}".format(*kind))
def solved(request):
    """A state, its matrix in QuTiP, and the result that it ended."""
    setup, n = request.param
    observables = {"o": [Sy[0] * Sp[2], Sz[1] ** 2 + 2, CHAIN.ketbra("0101", "1210")]}
    result = setup(MODEL, KET, [0, 0.8], observables=observables, n=n, store_states=True)
    return result.final_state, result.final_state.to_qutip(), result, observables["o"]


def test_the_matrix_is_the_state_that_was_measured(solved):
    state, rho, result, operators = solved
    assert rho.dims == [DIMS, DIMS] and rho.isherm
    traces = [(operator.to_qutip() * rho).tr() for operator in operators]
    np.testing.assert_allclose(result.expect["o"][-1], traces, atol=1e-10)
    np.testing.assert_allclose(state.expect(operators), traces, atol=1e-10)
    np.testing.assert_allclose(result.states[0].to_dense(), np.outer(KET, KET.conj()), atol=1e-7)


def test_a_value_is_real_just_when_the_operator_is_hermitian(solved):
    state = solved[0]
    assert type(state.expect(Sy[0])) is float
    assert type(state.expect(Sp[0])) is complex
    assert state.expect(Sy).dtype == float


def test_trace_and_purity(solved):
    state, rho, *_ = solved
    assert state.trace() == pytest.approx(1, abs=1e-12)
    assert state.purity() == pytest.approx(rho.purity(), abs=1e-10)


@pytest.mark.parametrize("sites", [[0], [1], [3], [0, 3], [2, 1], [3, 0, 1], [1, 0, 3, 2]])
def test_reduced(solved, sites):
    state, rho, *_ = solved
    ordered = sorted(sites)
    exact = rho.ptrace(ordered).permute([ordered.index(site) for site in sites])
    np.testing.assert_allclose(state.reduced(sites), exact.full(), atol=1e-10)


@pytest.mark.parametrize(("a", "b"), [([0], [1]), ([3], [1]), ([0, 2], [1, 3])])
def test_negativity(solved, a, b):
    state, rho, *_ = solved
    ordered = sorted(a + b)
    flipped = qutip.partial_transpose(rho.ptrace(ordered), [site in b for site in ordered])
    exact = (abs(flipped.eigenenergies()).sum() - 1) / 2
    assert state.negativity(a, b) == pytest.approx(exact, abs=1e-10)


@pytest.mark.parametrize("cut", [None, 0, 1, 3, 4])
def test_operator_entropy(solved, cut):
    state, rho, *_ = solved
    left = math.prod(DIMS[: 2 if cut is None else cut])
    blocks = rho.full().reshape((left, 24 // left) * 2).swapaxes(1, 2).reshape(left**2, -1)
    weights = np.linalg.svdvals(blocks) ** 2 / rho.purity() + 1e-300
    assert state.operator_entropy(cut) == pytest.approx(-weights @ np.log(weights), abs=1e-9)


def test_to_quimb(solved):
    state, rho, *_ = solved
    np.testing.assert_allclose(state.to_quimb().to_dense(), rho.full(), atol=1e-10)


def test_what_is_handed_out_is_a_copy(solved):
    state, rho, *_ = solved
    state.to_dense()[:] = 0
    for array in state.to_quimb().arrays:
        array[:] = 0
    np.testing.assert_array_equal(state.to_dense(), rho.full())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda state: state.reduced([]), "one or more"),
        (lambda state: state.reduced([3, -1]), "distinct"),
        (lambda state: state.reduced(4), "not on the chain"),
        (lambda state: state.negativity([0, 1], 1), "disjoint"),
        (lambda state: state.operator_entropy(5), "at most"),
        (lambda state: state.expect(Sz[0].modulated(math.cos)), r"\.at\(t\)"),
        (lambda state: state.expect(np.eye(2)), r"chain\.op"),
    ],
)
def test_refusals(solved, call, message):
    with pytest.raises(tl.InputError, match=message):
        call(solved[0])


def test_single_trajectories_as_quimb_mps():
    result = Setup(tl.trajectories, "mps")(MODEL, KET, [0, 2], n=3, store_states=True)
    state = result.final_state
    kets = np.hstack([state.to_quimb(trajectory=k).to_dense() for k in range(3)])
    np.testing.assert_allclose(kets @ kets.conj().T / 3, state.to_dense(), atol=1e-12)
    with pytest.raises(tl.InputError, match="below 3"):
        state.to_quimb(trajectory=3)


@functools.cache
def pairs(setup, count):
    """Independent pairs (1, 2), (3, 4), ..., so that a long chain has a known answer."""
    chain = tl.Chain([tl.Spin()] * count)
    X, Y, Z = map(chain.ops, "XYZ")
    hamiltonian = sum(X[i] * Y[i + 1] for i in range(1, count - 1, 2))
    # Trajectories get no jumps, which keeps their state exact.
    jumps = [] if setup.samples else [0.2 * z for z in Z]
    start = tl.product_state(chain, "u" * count)
    options = {"truncation": tl.Truncation(reweight=1)} if setup.backend == "mpdo" else {}
    result = setup(tl.Model(hamiltonian, jumps), start, [0, 0.5], n=2, store_states=True, **options)
    return result.final_state


@over(BACKENDS, lambda setup: setup.backend != "dense")
def test_forty_sites_need_no_dense_matrix(setup):
    state, small = pairs(setup, 40), pairs(Setup(setup.solver, "dense"), 4)
    near = functools.partial(pytest.approx, abs=1e-4)
    Z = state.chain.ops("Z")
    z = small.expect(small.chain.op("Z", 1))
    assert state.trace() == near(1)
    assert state.expect([Z[1] * Z[38], sum(Z) / 40]) == near([z**2, (2 + 38 * z) / 40])
    assert state.purity() == near(small.purity() ** 19)
    assert state.reduced([37, 38, 1]) == near(np.kron(small.reduced([1, 2]), small.reduced(1)))
    assert state.negativity(19, 20) == near(small.negativity(1, 2))
    assert state.negativity([1, 2], 30) == near(0)
    assert state.operator_entropy() == near(small.operator_entropy())
    assert state.operator_entropy(21) == near(0)
    assert state.to_quimb().trace() == near(1)
    with pytest.raises(tl.InputError, match="40 sites needs about"):
        state.to_dense()
