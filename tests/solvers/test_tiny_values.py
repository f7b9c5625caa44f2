"""Values far below the error of an ordinary steady state."""

import math

import numpy as np
import pytest

import tnlindblad as tl

from . import systems

both = pytest.mark.parametrize("backend", ["dense", "mpdo"])


def resonators(drive, n=2, dim=6, kerr=0.5):
    a = tl.Chain([tl.Boson(dim)] * n).ops("a")
    hamiltonian = sum(kerr * b.dag() ** 2 * b**2 + 0.2 * b.dag() * b for b in a)
    hamiltonian += sum(0.6 * (a[i].dag() * a[i + 1] + a[i + 1].dag() * a[i]) for i in range(n - 1))
    return tl.Model(hamiltonian + drive * (a[0] + a[0].dag()), a), a[-1]


def coherence(expect, b, order):
    return expect(b.dag() ** order * b**order) / expect(b.dag() * b) ** order


def leading_order(model, ground=0):
    """Expectation values as the drive goes to zero, where h_eff leaves a pure state alone.

    Each number of excitations follows from the one below, so no small number meets a large one.
    """
    no_jump = (-1j * model.hamiltonian - sum(j.dag() * j for j in model.jumps) / 2).to_dense()
    levels = np.indices(model.chain.dims).reshape(len(model.chain), -1).T
    counts = np.abs(levels - ground).sum(axis=1)
    ket = (counts == 0).astype(complex)
    for count in range(1, counts.max() + 1):
        rows = counts == count
        ket[rows] = np.linalg.solve(no_jump[rows][:, rows], -no_jump[rows] @ ket)
    return lambda op: np.vdot(ket, op.to_dense() @ ket).real


@both
@pytest.mark.parametrize("drive", [1e-4, 1e-10])
def test_photon_statistics_of_two_kerr_resonators(drive, backend):
    model, b = resonators(drive)
    state = tl.steady_state(model, backend=backend)
    assert coherence(state.expect, b, 2) == pytest.approx(0.526999, abs=1e-6)
    for order in (3, 5):
        exact = coherence(leading_order(model), b, order)
        assert coherence(state.expect, b, order) == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("options", [{"n": 3, "dim": 4}, {"kerr": 1e3}, {"kerr": 0.0}])
def test_other_resonators(options):
    model, b = resonators(1e-5, **options)
    found = coherence(tl.steady_state(model).expect, b, 3)
    assert found == pytest.approx(coherence(leading_order(model), b, 3), rel=1e-4, abs=0)


@both
def test_an_atom_in_a_cavity(backend):
    chain = tl.Chain([tl.Boson(5), tl.Spin()])
    a, Sm = chain.op("a", 0), chain.op("Sm", 1)
    hamiltonian = 10 * (a.dag() + Sm.dag()) * (a + Sm) + 1e-5 * (a + a.dag())
    model = tl.Model(hamiltonian, [a, 0.1 * Sm])
    found = coherence(tl.steady_state(model, backend=backend).expect, a, 3)
    assert found == pytest.approx(coherence(leading_order(model, [0, 1]), a, 3), rel=1e-5)


@both
def test_faint_thermal_light_is_bunched(backend):
    a, b = tl.Chain([tl.Boson(6)] * 2).ops("a")
    model = tl.Model(a.dag() * b + b.dag() * a, [a, b, 1e-4 * a.dag()])
    state = tl.steady_state(model, backend=backend)
    for order in (2, 3, 4):
        assert coherence(state.expect, b, order) == pytest.approx(math.factorial(order))


def test_a_truncated_state_warns_and_the_dense_backend_resolves_the_value():
    model, b = resonators(1e-4, n=3, dim=3)
    pairs = b.dag() ** 2 * b**2
    state = tl.steady_state(model, truncation=tl.Truncation(max_bond=8))
    with pytest.warns(tl.AccuracyWarning, match='can be off by.*backend="dense"') as caught:
        state.expect(pairs)
    assert caught[0].filename == __file__
    found = tl.steady_state(model, backend="dense").expect(pairs)
    assert found == pytest.approx(leading_order(model)(pairs), rel=1e-5, abs=0)


def test_an_mpdo_without_its_exact_source_warns():
    model, b = resonators(1e-4)
    state = tl.steady_state(model, backend="mpdo")
    stored = state._from_arrays(state.chain, state._arrays())
    stored.info = state.info
    with pytest.warns(tl.AccuracyWarning, match="can be off by"):
        stored.expect(b.dag() ** 2 * b**2)


def test_zeros_by_symmetry_draw_no_warning(any_backend):
    chain, X, Y, Z, Sp, Sm = systems.spins(4)
    state = tl.steady_state(tl.models.heisenberg(4), backend=any_backend)
    zeros = [*X, *Sm, sum(Z), sum(Y), Sp[0] * Sp[3], X[0] * X[1] - Y[0] * Y[1]]
    assert state.expect(zeros) == pytest.approx(0, abs=1e-7)

    hopping = sum(X[i] * X[i + 1] + Y[i] * Y[i + 1] for i in range(3))
    empty = tl.steady_state(tl.Model(hopping, Sm), backend=any_backend)
    assert empty.expect([Sp[0] * Sm[0], Sm[1], chain.projector("uudd")]) == pytest.approx(
        0, abs=1e-7
    )

    start = tl.product_state(chain, "uudd")
    mixed = tl.steady_state(tl.Model(hopping, Z), backend=any_backend, initial=start)
    assert mixed.expect(chain.projector("uuud")) == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(("seeding", "is_absorbing"), [(0.0, True), (1e-5, False)])
def test_an_absorbing_state_is_exactly_empty(seeding, is_absorbing, sweeps):
    chain, X, _, Z, _, Sm = systems.spins(4)
    n = [(1 + z) / 2 for z in Z]
    branching = sum(X[i] * n[i + 1] + n[i] * X[i + 1] for i in range(3))
    state = tl.steady_state(tl.Model(branching + seeding * X[0], Sm), backend="mpdo")
    assert state.expect(sum(Z)) == pytest.approx(-len(chain), abs=1e-6)
    assert (state.info["resolution"] == 0) == is_absorbing
