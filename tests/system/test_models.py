"""The checks of models, states and arguments, and the ready-made models."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tnlindblad as tl

qutip = pytest.importorskip("qutip")

CHAIN = tl.Chain([tl.Spin()] * 3)
X, Y, Z, Sp, Sm = map(CHAIN.ops, ["X", "Y", "Z", "Sp", "Sm"])
MODEL, UP = tl.Model(X[0], [Sm[0]]), tl.product_state(CHAIN, "uuu")


def everywhere(matrix, count=4):
    return [qutip.expand_operator(matrix, [matrix.shape[0]] * count, k) for k in range(count)]


def assert_model(model, hamiltonian, jumps):
    for ours, theirs in zip([model.hamiltonian, *model.jumps], [hamiltonian, *jumps], strict=True):
        assert_allclose(ours.to_dense(), theirs.full(), atol=1e-14)


def test_heisenberg():
    x, y, z, up, down = (everywhere(qutip.jmat(0.5, axis)) for axis in "xyz+-")
    bonds = sum(x[i] * x[i + 1] + y[i] * y[i + 1] + 0.3 * z[i] * z[i + 1] for i in range(3))
    model = tl.models.heisenberg(4, J=1.5, gamma=2, delta=0.3)
    assert_model(model, -1.5 * bonds, [2 * up[0], 2 * down[3]])


@pytest.mark.parametrize("alpha", [None, 0, 1.5])
def test_ising(alpha):
    x, z, down = (everywhere(qutip.jmat(0.5, axis)) for axis in "xz-")
    pairs = sum(
        z[i] * z[j] * (j == i + 1 if alpha is None else 1 / (j - i) ** alpha)
        for i, j in itertools.combinations(range(4), 2)
    )
    model = tl.models.ising(4, J=2, h=0.7, gamma=0.25, alpha=alpha)
    assert_model(model, -2 * pairs - 0.7 * sum(x), [op / 2 for op in down])


def test_bose_hubbard():
    modes = everywhere(qutip.destroy(4), 3)
    hops = modes[0].dag() * modes[1] + modes[1].dag() * modes[2]
    local = sum(1.5 * a.dag() ** 2 * a**2 - 0.4 * a.dag() * a + 0.2 * (a + a.dag()) for a in modes)
    model = tl.models.bose_hubbard(3, dim=4, J=0.6, U=3, gamma=4, mu=0.4, drive=0.2)
    assert_model(model, local - 0.6 * (hops + hops.dag()), [2 * a for a in modes])


def test_two_level():
    model = tl.models.two_level(E=2, omega=0.3, gamma=0.25)
    assert_model(model, 2 * qutip.num(2) + 0.3 * qutip.sigmax(), [qutip.destroy(2) / 2])


@pytest.mark.parametrize("backend", ["dense", "mpdo"])
def test_the_fermion_wire_is_the_heisenberg_chain(backend):
    settings, times = {"n": 4, "J": 1.3, "gamma": 0.4, "delta": 0.6}, [0, 0.7, 2]
    spins, wire = tl.models.heisenberg(**settings), tl.models.fermion_wire(**settings)
    Sz, Sp, c = spins.chain.ops("Sz"), spins.chain.ops("Sp"), wire.chain.ops("c")
    runs = [
        (spins, "dudd", [*(sz + 0.5 for sz in Sz), Sp[1] * Sp[2].dag()]),
        (wire, "0100", [*wire.chain.ops("n"), c[1].dag() * c[2]]),
    ]
    results = [
        tl.evolve(m, tl.product_state(m.chain, s), times, observables={"o": o}, backend=backend)
        for m, s, o in runs
    ]
    assert_allclose(*(result.expect["o"] for result in results), atol=1e-6)


@pytest.mark.parametrize("name", ["heisenberg", "fermion_wire", "ising", "bose_hubbard"])
def test_a_ready_made_model_may_have_one_site(name):
    assert len(getattr(tl.models, name)(1).chain) == 1


@pytest.mark.parametrize(
    "hamiltonian",
    [
        2 * Sp[0] * Z[1] - 1j * Y[0] * Z[1],
        1j * (X[0] * Y[0]),
        (0.1 + 0.2) * Sp[0] + 0.3 * Sm[0],
        1e-30 * (Sp[0] * Sm[2] + Sm[0] * Sp[2]),
    ],
)
def test_hermiticity_does_not_depend_on_the_spelling(hamiltonian):
    matrix = tl.Model(hamiltonian).hamiltonian.to_dense()
    assert_allclose(matrix, matrix.conj().T)


def test_observables_by_shape_and_type():
    observables = {
        "real": Z[0],
        "many": (z for z in Z),
        "one of many": [Z[0]],
        "complex": Sp[0],
        "zero": 0 * Z[0],
        "driven": [Z[0].modulated(lambda t: t) + 1, Z[1]],
    }
    times = np.array([0, 0.5])
    expect = tl.evolve(tl.Model(X[0]), UP, times, observables=observables).expect
    assert [v.shape for v in expect.values()] == [(2,), (2, 3), (2, 1), (2,), (2,), (2, 2)]
    assert [name for name, values in expect.items() if values.dtype == complex] == ["complex"]
    assert_allclose(expect["complex"], -0.5j * np.sin(2 * times), atol=1e-8)
    assert_allclose(expect["driven"].T, [times * np.cos(2 * times) + 1, [1, 1]], atol=1e-8)


def evolve(**changes):
    return tl.evolve(**{"model": MODEL, "state": UP, "times": [0, 1]} | changes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tl.Model(X[1] + Sp[0] * Sm[2]), r"Sp\[0\]\*Sm\[2\] lacks its adjoint"),
        (lambda: tl.Model(1e-30j * X[0]), "not Hermitian"),
        (lambda: tl.Model(1e6 * Z[0] + 1e-3j), "not Hermitian"),
        (lambda: tl.Model(1e200 * X[0] * 1e200), "not finite"),
        (lambda: tl.Model(X[0], Sm[0]), r"list of operators, such as \[L\]"),
        (lambda: tl.Model(X[0], [Sm]), "jump 0 must be one operator"),
        (lambda: tl.Model(list(X)), r"sum\(\)"),
        (lambda: tl.Model(X[0], hbar=0), "hbar must be positive"),
        (lambda: tl.Model(None), "needs chain="),
        (lambda: tl.Model(X[0], chain=3), "must be a Chain"),
        (lambda: tl.models.heisenberg(0), "number of sites"),
        (lambda: tl.models.heisenberg(3, gamma=-1), "gamma must not be negative"),
        (lambda: tl.models.ising(3, h=math.nan), "h must be a finite"),
        (lambda: tl.product_state(MODEL, "uuu"), r"model\.chain"),
        (lambda: tl.product_state(CHAIN, "uu"), "each of 3 sites"),
        (lambda: tl.product_state(CHAIN, [0, 2, 0]), "site 1 .* levels 0 to 1"),
        (lambda: tl.product_state(CHAIN, [0, 0, [1, 1]]), "site 2 has norm 1.414"),
        (lambda: tl.product_state(CHAIN, [np.eye(2), 0, 0]), "site 0 has trace 2"),
        (lambda: tl.thermal_state(Sp[0], 1), "not Hermitian"),
        (lambda: tl.thermal_state(X[0], math.inf), "beta must be a finite"),
        (lambda: tl.thermal_state(X[0].modulated(math.cos), 1), r"\.at\(t\)"),
        (lambda: evolve(model=X[0]), "model must be a Model"),
        (lambda: evolve(state="uuu"), r"product_state\(chain, levels\)"),
        (lambda: evolve(state=[1, 0]), "ket of length 8"),
        (lambda: evolve(model=tl.models.fermion_wire(3)), "initial state is on"),
        (lambda: evolve(observables=[Z[0]]), "dict of names"),
        (lambda: evolve(observables={0: Z[0]}), "must be a string"),
        (lambda: evolve(observables={"z": []}), "empty sequence"),
        (lambda: evolve(observables={"z": "Z"}), "'z' must be an Operator"),
        (lambda: evolve(backend="mpdoo"), "did you mean 'mpdo'"),
        (lambda: evolve(method=tl.Taylor), r"Taylor\(\.\.\.\)"),
        (lambda: evolve(backend="dense", method=tl.TEBD()), 'backend="mpdo"'),
        (lambda: evolve(backend="dense", truncation=tl.Truncation()), "does not take truncation"),
        (lambda: evolve(truncation=64), r"Truncation\(max_bond=64\)"),
        (lambda: evolve(tol=1e-20), "tol must lie between"),
        (lambda: evolve(store_states=np.ones(2)), "True or False"),
        (lambda: tl.Taylor(dt=-1), "dt of Taylor must be positive"),
        (lambda: tl.TEBD(order=3), "2 or 4"),
        (lambda: tl.Truncation(max_bond=0), "max_bond"),
        (lambda: tl.Truncation(cutoff=1), "below 1"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(tl.InputError, match=message):
        call()


def test_a_description_says_how_to_read_values_from_it():
    model = tl.models.heisenberg(2)
    for start in (tl.product_state(model.chain, "ud"), tl.thermal_state(model.hamiltonian, 1)):
        with pytest.raises(AttributeError, match=r"no attribute 'expect'.*\.final_state"):
            start.expect(model.hamiltonian)
