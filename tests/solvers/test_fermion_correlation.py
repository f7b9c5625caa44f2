"""Correlations of operators that are odd in the fermions."""

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg

import tnlindblad as tl

from . import systems

both = pytest.mark.parametrize("backend", ["dense", "mpdo"])
TIMES = np.array([0.5, 0.9, 1.5])


def wire(length, drive=None):
    """Free fermions between two baths, and the matrix A(t) in d<c>/dt = A(t) <c>."""
    chain = tl.Chain([tl.Fermion()] * length)
    c, cdag, n = map(chain.ops, ["c", "cdag", "n"])
    h = np.diag(np.cos(np.arange(length))) + 0.7j * (np.eye(length, k=1) - np.eye(length, k=-1))
    hamiltonian = sum(h[i, j] * cdag[i] * c[j] for i, j in np.argwhere(h))
    drain = c[-1] if drive is None else c[-1].modulated(drive)
    hamiltonian += 0 if drive is None else n[0].modulated(drive)
    # Loss and gain damp an amplitude alike, and so does dephasing, which is an even jump.
    jumps = [0.8 * cdag[0], 0.3 * c[0], drain, 0.5 * n[1]]

    def matrix(t):
        rates, fields = np.zeros((2, length))
        rates[[0, 1, -1]] = 0.8**2 + 0.3**2, 0.5**2, 1 if drive is None else drive(t) ** 2
        fields[0] = 0 if drive is None else drive(t)
        return -1j * (h + np.diag(fields)) - np.diag(rates) / 2

    return tl.Model(hamiltonian, jumps), matrix


def green_function(matrix, first):
    solution = scipy.integrate.solve_ivp(
        lambda t, x: matrix(t) @ x, TIMES[[0, -1]], first + 0j, t_eval=TIMES, rtol=1e-11, atol=1e-13
    )
    return solution.y.T


def check_wire(model, matrix, state, site=1, **options):
    c, b = model.chain.ops("c"), model.chain.op("cdag", site)
    first = tl.evolve(model, state, [0], observables={"g": [op * b for op in c]}).expect["g"][0]
    values = tl.correlation(model, state, TIMES, c, b, **options)
    assert values == pytest.approx(green_function(matrix, first), abs=2e-6)


@both
def test_a_bath_leaves_another_mode_alone(backend):
    chain = tl.Chain([tl.Fermion()] * 2)
    c, cdag = chain.ops("c"), chain.ops("cdag")
    model, state = tl.Model(None, [c[0], cdag[0]]), tl.product_state(chain, "01")
    values = tl.correlation(model, state, [0, 1], cdag[1], c[1], backend=backend)
    assert values == pytest.approx([1, 1], abs=1e-7)


@both
@pytest.mark.parametrize("start", ["thermal", "steady", "driven"])
def test_the_green_function_of_a_wire(start, backend):
    model, matrix = wire(3, np.cos if start == "driven" else None)
    state = tl.product_state(model.chain, "100")
    if start != "driven":
        state = tl.thermal_state(model.hamiltonian, 1.0)
        state = tl.steady_state(model) if start == "steady" else state
    check_wire(model, matrix, state, backend=backend)


@pytest.mark.parametrize(
    "method",
    [tl.TEBD(), tl.TDVP(), tl.Krylov(), tl.RK4(), tl.VectorizedExpm(), tl.VectorizedTaylor(8, 0.1)],
    ids=lambda method: type(method).__name__,
)
def test_every_method(method):
    model, matrix = wire(4)
    check_wire(model, matrix, tl.product_state(model.chain, "1001"), method=method)


def regression(model, signs, operator, t):
    """The Lindbladian with a sign on each L rho L†, as a matrix."""
    jumps = [jump.to_dense() for jump in model.jumps]
    no_jump = -1j * model.hamiltonian.to_dense() - sum(L.conj().T @ L for L in jumps) / 2
    one = np.eye(len(no_jump))
    generator = np.kron(no_jump, one) + np.kron(one, no_jump.conj())
    generator += sum(sign * np.kron(L, L.conj()) for sign, L in zip(signs, jumps, strict=True))
    return (scipy.linalg.expm(t * generator) @ operator.ravel()).reshape(operator.shape)


@both
@pytest.mark.parametrize("as_matrices", [False, True])
def test_mixed_parities_on_a_chain_with_a_spin(as_matrices, backend):
    chain = tl.Chain([tl.Fermion(), tl.Spin(), tl.Fermion()])
    c, d, X, Sm = chain.op("c", 0), chain.op("c", 2), chain.op("X", 1), chain.op("Sm", 1)
    hamiltonian = X * (c.dag() * d + d.dag() * c) + 0.4 * (c * d + d.dag() * c.dag()) + 0.3 * X
    model = tl.Model(hamiltonian, [0.7 * c + 0.2 * d.dag(), 0.6 * d * Sm, 0.5 * Sm, 0.4 * c * d])
    rho = tl.evolve(model, tl.product_state(chain, "100"), [0, 1]).final_state.to_dense()
    a = [d.dag(), X, c.dag() * X + d.dag() * d, chain.op([[1, 2], [0.5, 0]], 0)]
    even, odd = X + c.dag() * d, d + 0.5j * c.dag()
    moved = [
        regression(model, [1, 1, 1, 1], even.to_dense() @ rho, t)
        + regression(model, [-1, -1, 1, 1], odd.to_dense() @ rho, t)
        for t in TIMES - TIMES[0]
    ]
    expected = np.array([[np.trace(op.to_dense() @ m) for op in a] for m in moved])
    b = (even + odd).to_dense() if as_matrices else even + odd
    a = [op.to_dense() for op in a] if as_matrices else a
    values = tl.correlation(model, rho, TIMES, a, b, backend=backend)
    assert values == pytest.approx(expected, abs=2e-6)


def test_an_identity_in_either_place_gives_a_mean_also_in_a_state_of_no_parity():
    model, _ = wire(3)
    state, c = systems.random_state(model), model.chain.op("c", 1)
    means = tl.evolve(model, state, TIMES, observables={"c": c}).expect["c"]
    values = tl.correlation(model, state, TIMES, [c, c**0], c + 1)
    assert values[:, 1] == pytest.approx(means[0] + 1, abs=1e-7)
    assert values[:, 0] - tl.correlation(model, state, TIMES, c, c) == pytest.approx(
        means, abs=1e-7
    )


def test_a_model_that_mixes_parities_is_reported_where_the_signs_matter():
    chain = tl.Chain([tl.Fermion()] * 2)
    c, cdag, n = map(chain.ops, ["c", "cdag", "n"])
    state = tl.product_state(chain, "01")
    for model in (tl.Model(None, [c[0] + n[0]]), tl.Model(c[0] + cdag[0], [c[0]])):
        with pytest.warns(tl.AccuracyWarning, match="mixes parities"):
            tl.correlation(model, state, [0, 1], cdag[1], c[1])
        assert tl.correlation(model, state, [0, 1], n[1], n[1]) == pytest.approx([1, 1])
