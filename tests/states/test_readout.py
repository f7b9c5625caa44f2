"""Shots, entropies, fidelities and correlation matrices of every kind of state."""

import functools

import numpy as np
import pytest
import qutip
import scipy.linalg
import scipy.stats

import tnlindblad as tl
from tests.setups import random_ket

KINDS = [
    "dense",
    "mpdo",
    "lpdo",
    "kets",
    "mps",
    "ket",
    "one mps",
    "folded mpdo",
    "folded mps",
    "one folded",
]
OVER_KINDS = pytest.mark.parametrize("kind", KINDS)
CHAIN = tl.Chain([tl.Fermion()] * 6)
TILTED = scipy.stats.unitary_group.rvs(2, random_state=1)


@functools.cache
def state_of(kind):
    c, cdag, n = map(CHAIN.ops, ["c", "cdag", "n"])
    bonds = tl.models.lattice_bonds("chain", 6, periodic="folded" in kind)
    half = sum(
        np.exp(0.3j * i) * cdag[i] * c[j] + 0.4 * c[i] * c[j] + n[i] * n[j] / 2 for i, j in bonds
    )
    call = tl.Model(half + half.dag(), [c[0], n[3]]), tl.product_state(CHAIN, "110100"), [0, 0.7]
    if kind in ("dense", "mpdo", "lpdo", "folded mpdo"):
        tol = 1e-3 if kind == "lpdo" else 1e-8
        return tl.evolve(*call, backend=kind.split()[-1], tol=tol).final_state
    backend, count = "dense" if "ket" in kind else "mps", 1 if kind == "ket" or "one" in kind else 5
    options = {"backend": backend, "n": count, "seed": 2, "workers": 1, "store_states": True}
    return tl.trajectories(*call, **options).final_state


@OVER_KINDS
@pytest.mark.parametrize(
    "basis",
    [None, TILTED, [None, TILTED, "n", TILTED.T, None, np.eye(2)[::-1]]],
    ids=["levels", "one", "each"],
)
def test_shots_follow_borns_rule(kind, basis):
    state = state_of(kind)
    each = basis if isinstance(basis, list) else [basis] * 6
    whole = functools.reduce(np.kron, [u if isinstance(u, np.ndarray) else np.eye(2) for u in each])
    expected = 20_000 * np.diag(whole.conj().T @ state.to_dense() @ whole).real
    shots = state.sample(20_000, basis, seed=1)
    counts = np.bincount(shots @ 2 ** np.arange(5, -1, -1), minlength=64)
    is_common = expected > 10
    pooled = [np.append(x[is_common], x[~is_common].sum() + 1) for x in (counts, expected)]
    assert (
        scipy.stats.chi2.sf(((pooled[0] - pooled[1]) ** 2 / pooled[1]).sum(), is_common.sum())
        > 1e-4
    )
    np.testing.assert_array_equal(state.sample(5, basis, seed=3), state.sample(5, basis, seed=3))


def test_a_named_basis_counts_by_falling_eigenvalue():
    chain = tl.Chain([tl.Spin(), tl.Spin(), tl.Spin(), tl.Boson(3)])
    start = tl.product_state(
        chain, [np.array([1, -1]) / 2**0.5, np.array([1, 1j]) / 2**0.5, "d", 2]
    )
    state = tl.evolve(tl.Model(None, chain=chain), start, [0]).final_state
    assert state.sample(9, ["X", "Y", "Z", "n"], seed=0).tolist() == [[1, 0, 1, 2]] * 9


def test_negative_probabilities_are_reported():
    model = tl.models.heisenberg(14, gamma=0.1)
    watch, start = {"sz": model.chain.ops("Sz")}, tl.product_state(model.chain, "ud" * 7)
    with pytest.warns(tl.AccuracyWarning):
        result = tl.evolve(
            model, start, [0, 3], observables=watch, truncation=tl.Truncation(max_bond=16)
        )
    with pytest.warns(tl.AccuracyWarning, match="negative probabilities.*raise max_bond"):
        shots = result.final_state.sample(40_000, seed=1)
    bias = abs(0.5 - shots.mean(axis=0) - result.expect["sz"][-1]).max()
    assert bias < result.final_state.info["negative_weight"] + 0.01


def test_the_fidelity_reports_negative_eigenvalues():
    model = tl.models.heisenberg(6, gamma=0.1)
    call = model, tl.product_state(model.chain, "ud" * 3), [0, 2]
    with pytest.warns(tl.AccuracyWarning):
        capped = tl.evolve(*call, backend="mpdo", truncation=tl.Truncation(max_bond=8, reweight=1))
    with pytest.warns(tl.AccuracyWarning, match="the fidelity leaves out"):
        capped.final_state.fidelity(tl.evolve(*call).final_state)


@OVER_KINDS
@pytest.mark.parametrize(
    "sites", [[2], [0, 1, 2], [4, 1], [1, 2, 3, 4], [0, 1, 2, 3, 4, 5]], ids=str
)
def test_entropies_against_qutip(kind, sites, monkeypatch):
    monkeypatch.setattr("tnlindblad.states.mps._LARGEST_REDUCED", 1)
    state = state_of(kind)
    part = state.to_qutip().ptrace(sorted(sites))
    values = np.maximum(part.eigenenergies(), 0)
    values /= values.sum()
    assert state.entropy(sites) == pytest.approx(qutip.entropy_vn(part), abs=1e-5)
    for order in (2, 3):
        assert state.entropy(sites, order) == pytest.approx(
            np.log((values**order).sum()) / (1 - order), abs=1e-5
        )
    assert state.entropy(sites, np.inf) == pytest.approx(-np.log(values.max()), abs=1e-6)


@OVER_KINDS
@pytest.mark.parametrize(
    ("a", "b"),
    [
        ("cdag", "c"),
        ("c", "c"),
        ("n", "n"),
        ("n", "cdag"),
        ("c", TILTED),
        (TILTED, TILTED.T),
        (np.eye(2), "n"),
    ],
    ids=range(7),
)
def test_correlation_matrices_have_their_strings(kind, a, b):
    state = state_of(kind)
    rho, firsts, seconds = (
        state.to_dense(),
        *([op.to_dense() for op in CHAIN.ops(x)] for x in (a, b)),
    )
    found = state.correlations(a, b)
    np.testing.assert_allclose(found, np.einsum("aij,bji->ab", firsts, seconds @ rho), atol=1e-7)
    assert np.iscomplexobj(found) != (a is b == "n")


@OVER_KINDS
def test_fidelities_against_qutip(kind):
    state, rng = state_of(kind), np.random.default_rng(0)
    hamiltonian = tl.models.fermion_wire(6).hamiltonian
    gibbs = scipy.linalg.expm(-hamiltonian.to_dense())
    mixed, ket = tl.product_state(CHAIN, [np.diag([0.3, 0.7])] * 6), random_ket(rng, 64)
    others = [
        *(
            (other, other.to_dense())
            for other in map(state_of, ("ket", "one mps", "one folded", "kets", "dense"))
        ),
        (ket, np.outer(ket, ket.conj())),
        (tl.product_state(CHAIN, "101100"), np.diag(np.eye(64)[0b101100])),
        (mixed, functools.reduce(np.kron, mixed.factors)),
        (tl.thermal_state(hamiltonian, 1), gibbs / np.trace(gibbs)),
    ]
    for other, matrix in others:
        expected = qutip.fidelity(qutip.Qobj(matrix), qutip.Qobj(state.to_dense())) ** 2
        assert state.fidelity(other) == pytest.approx(expected, abs=1e-4)


def test_long_chains_need_no_matrix():
    """Bell pairs on the bonds 0-1, 2-3, ..., as a circuit makes them."""
    chain = tl.Chain([tl.Spin()] * 60)
    bell = np.eye(4)[[0, 1, 3, 2]] @ np.kron([[1, 1], [1, -1]], np.eye(2)) / 2**0.5
    call = tl.Model(None, chain=chain), tl.product_state(chain, "u" * 60), [0]
    events = [tl.Gate(0, bell, [k, k + 1]) for k in range(0, 60, 2)]
    pure = tl.trajectories(*call, events=events, n=1, seed=1, store_states=True).final_state
    mpdo = tl.evolve(*call, events=events).final_state
    assert (
        pure.entropy(range(11, 41))
        == pytest.approx(2 * np.log(2))
        == mpdo.entropy(range(11, 41), 2)
    )
    assert mpdo.fidelity(pure) == pytest.approx(1) == pure.fidelity(call[1]) * 2**30
    for state in (pure, mpdo):
        np.testing.assert_allclose(
            state.correlations("X", "X"), np.kron(np.eye(30), np.ones((2, 2))), atol=1e-10
        )
        shots = state.sample(50, "Y", seed=1)
        assert (shots[:, ::2] != shots[:, 1::2]).all()
    with pytest.raises(tl.InputError, match="fewer sites"):
        mpdo.entropy(range(30))


def test_the_operator_entropy_of_trajectories_returns_or_refuses(monkeypatch):
    expected = state_of("mps").operator_entropy(2)
    monkeypatch.setattr("tnlindblad.states.mps._LARGEST_SPECTRUM", 63)
    assert state_of("mps")._picked(np.arange(3)).operator_entropy(2) == pytest.approx(
        tl.evolve(
            tl.Model(None, chain=CHAIN), state_of("mps")._picked(np.arange(3)).to_dense(), [0]
        ).final_state.operator_entropy(2),
        abs=1e-6,
    )
    assert expected > 0.5
    with pytest.raises(tl.InputError, match="fewer of them"):
        state_of("mps").operator_entropy(3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda s: s.sample(0), "shots"),
        (lambda s: s.sample(10**13), "several calls"),
        (lambda s: s.sample(1, "c"), "site"),
        (lambda s: s.sample(1, np.ones((2, 2))), "unitary"),
        (lambda s: s.sample(1, ["n", "n"]), "each of 6"),
        (lambda s: s.entropy([0, 0]), "distinct"),
        (lambda s: s.entropy(0, 0), "order"),
        (lambda s: s.correlations("n", "Z"), "no operator 'Z'"),
        (lambda s: s.fidelity([1, 0]), "the other state"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(tl.InputError, match=words):
        call(state_of("mpdo"))
