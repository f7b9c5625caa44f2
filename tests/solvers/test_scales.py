"""Models whose frequencies and rates lie many orders of magnitude apart."""

import re

import numpy as np
import pytest

import tnlindblad as tl
from tnlindblad.engines.dense.steady import stiff as dense_stiff
from tnlindblad.engines.dense.steady.blocks import _sylvester

from . import systems

OPTICAL = 2 * np.pi * 4.1e14


def fast_and_slow(fast, n=2, is_hot=False):
    """The last spin has <Z> = -0.5 and the gap 0.005, whatever the others do."""
    _, _, _, Z, Sp, Sm = systems.spins(n)
    jumps = [fast**0.5 * jump for jump in (*Sm[:-1], *(Sp[:-1] if is_hot else ()))]
    return tl.Model(1.5e15 * sum(Z), [*jumps, 0.0075**0.5 * Sm[-1], 0.0025**0.5 * Sp[-1]]), Z[-1]


def exchange(sites, frequency):
    """Detuned and interacting sites in SI units. Their common frequency changes no rate."""
    chain = tl.Chain(sites)
    names = {tl.Spin: ("Sm", "Sz"), tl.Boson: ("a", "n"), tl.Fermion: ("c", "n")}
    a, n = ([chain.op(names[type(s)][k], i) for i, s in enumerate(sites)] for k in (0, 1))
    hamiltonian = sum((frequency + 4e6 * i) * number for i, number in enumerate(n))
    for i in range(len(sites) - 1):
        hamiltonian += 3e6 * (a[i].dag() * a[i + 1] + a[i + 1].dag() * a[i]) + 1e6 * n[i] * n[i + 1]
    return tl.Model(1.05e-34 * hamiltonian, [1e3 * a[0], 50 * a[0].dag(), 2e3 * a[-1]], 1.05e-34)


def in_microseconds(model):
    return tl.Model(model.hamiltonian / (1e6 * model.hbar), [jump / 1e3 for jump in model.jumps])


@pytest.mark.parametrize(("frequency", "fast", "slow"), [(1.5e10, 1e7, 0.01), (50, 1, 1e-4)])
def test_the_gap_of_a_slow_spin_beside_a_fast_one(frequency, fast, slow, any_backend):
    _, _, _, Z, _, Sm = systems.spins(2)
    model = tl.Model(frequency * sum(Z), [fast**0.5 * Sm[0], slow**0.5 * Sm[1]])
    assert tl.gap(model, backend=any_backend) == pytest.approx(slow / 2, rel=1e-5)


def test_the_steady_state_of_a_slow_spin_beside_a_fast_one(any_backend):
    model, Z = fast_and_slow(1e7)
    state = tl.steady_state(model, backend=any_backend)
    assert abs(state.expect(Z) + 0.5) <= 2 * state.info["error"] < 1e-5
    assert state.info["unique"] is True


@pytest.mark.slow
def test_a_long_chain_with_one_slow_spin():
    model, Z = fast_and_slow(1e7, n=12)
    assert tl.steady_state(model).expect(Z) == pytest.approx(-0.5, abs=1e-5)
    assert tl.gap(model) == pytest.approx(0.005, rel=1e-4)


def test_fast_levels_that_stay_empty_cost_no_digits():
    model, Z = fast_and_slow(1e20)
    assert tl.steady_state(model).expect(Z) == pytest.approx(-0.5, abs=1e-12)
    assert tl.gap(model) == pytest.approx(0.005, rel=1e-12)


@pytest.mark.parametrize(
    "sites",
    [
        [tl.Spin()] * 3,
        [tl.Spin(1)] * 2,
        [tl.Boson(3)] * 2,
        [tl.Fermion()] * 3,
        [tl.Spin(), tl.Boson(3)],
    ],
    ids=repr,
)
def test_a_common_frequency_drops_out(sites, any_backend):
    model, plain = exchange(sites, OPTICAL), in_microseconds(exchange(sites, 0.0))
    state = tl.steady_state(model, backend=any_backend)
    assert state.to_dense() == pytest.approx(systems.null_state(plain), abs=1e-6)
    gap = tl.gap(model, backend=any_backend)
    assert gap == pytest.approx(1e6 * systems.slowest_rate(plain), rel=1e-4)


def test_a_frequency_drops_out_of_a_matrix_too():
    _, X, Y, Z, Sp, Sm = systems.spins(2)
    rest, jumps = X[0] * X[1] + Y[0] * Y[1] + 2 * Z[0], [Sm[0], 0.5 * Sp[1]]
    model = tl.Model((2.0**50 * sum(Z) + rest).to_qutip(), [jump.to_qutip() for jump in jumps])
    plain = tl.Model(rest, jumps)
    assert tl.steady_state(model).to_dense() == pytest.approx(systems.null_state(plain), abs=1e-9)
    assert tl.gap(model) == pytest.approx(systems.slowest_rate(plain))


def test_a_frequency_stays_if_a_jump_or_a_coupling_feels_it(any_backend):
    _, X, Y, Z, _, Sm = systems.spins(2)
    for model in (
        tl.Model(3 * Z[0] + 5 * Z[1], [Sm[0] + Sm[1], 0.5 * X[1] + Sm[1]]),
        tl.Model(3 * sum(Z) + X[0] * X[1] + 0.5 * Y[0] * Y[1], Sm),
    ):
        state = tl.steady_state(model, backend=any_backend)
        assert state.to_dense() == pytest.approx(systems.null_state(model), abs=1e-7)


def test_a_far_detuned_spin_decays_through_its_neighbour():
    """With one excitation h_eff is 2 by 2, and its eigenvalues multiply to its determinant."""
    _, _, _, _, Sp, Sm = systems.spins(2)
    detuning, g, rate = 1e9, 1e4, 1e6
    hamiltonian = (3e10 + detuning) * Sp[0] * Sm[0] + 3e10 * Sp[1] * Sm[1]
    model = tl.Model(hamiltonian + g * (Sp[0] * Sm[1] + Sm[0] * Sp[1]), [rate**0.5 * Sm[0]])
    purcell = (g**2 / (rate / 2 + 1j * detuning)).real
    assert tl.gap(model) == pytest.approx(purcell, rel=1e-6)
    assert tl.steady_state(model).expect(Sp[1] * Sm[1]) == pytest.approx(0, abs=1e-9)


def test_a_huge_interaction_hides_no_slow_mode():
    _, _, _, Z, _, Sm = systems.spins(2)
    model = tl.Model(1e13 * Z[0] * Z[1], [1e3 * Sm[0], 0.1 * Sm[1]])
    assert tl.gap(model) == pytest.approx(0.005)


def test_sweeps_find_the_slowest_mode_among_unequal_frequencies(sweeps):
    _, X, Y, Z, Sp, Sm = systems.spins(3)
    hopping = sum(X[i] * X[i + 1] + Y[i] * Y[i + 1] for i in range(2))
    model = tl.Model(9 * hopping + 4 * Z[0] + 15 * Z[1], [Sm[0], 0.3 * Sp[0], 2 * Sm[2]])
    assert tl.gap(model, backend="mpdo") == pytest.approx(systems.slowest_rate(model), rel=1e-4)


def test_sweeps_warn_of_fast_oscillations_and_the_dense_backend_does_not(sweeps):
    _, X, _, Z, _, Sm = systems.spins(2)
    model = tl.Model(100 * X[0] * X[1] + 70 * Z[0], [Sm[0], 0.5 * Sm[1]])
    with pytest.warns(tl.AccuracyWarning, match='anywhere below.*backend="dense"'):
        tl.gap(model, backend="mpdo")
    assert tl.gap(model, backend="dense") == pytest.approx(systems.slowest_rate(model))


@pytest.mark.parametrize("backend", ["dense", "mpdo"])
@pytest.mark.parametrize("fast", [1.0, 1e7])
def test_a_slow_spin_relaxes_beside_a_conserved_one(fast, backend):
    chain, _, _, Z, Sp, Sm = systems.spins(3)
    jumps = [fast**0.5 * Sm[0], 0.0075**0.5 * Sm[1], 0.0025**0.5 * Sp[1], Z[2]]
    start = tl.product_state(chain, [[0.6, 0.8]] * 3)
    state = tl.steady_state(tl.Model(1.5e15 * sum(Z), jumps), backend=backend, initial=start)
    assert np.abs(state.expect(Z) - [-1, -0.5, -0.28]).max() <= state.info["error"] < 1e-5


def test_what_turns_with_the_frame_is_averaged_or_refused():
    chain, X, _, Z, _, Sm = systems.spins(3)
    start = tl.product_state(chain, [[0.6, 0.8]] * 3)
    for detuning, pair in ((0.0, 0.96**2 / 2), (0.25, 0.0)):
        model = tl.Model(1.5e15 * sum(Z) + detuning * Z[1], [Sm[0]])
        state = tl.steady_state(model, initial=start)
        assert state.expect([X[1], X[1] * X[2]]) == pytest.approx([0, pair], abs=1e-8)
        with pytest.raises(tl.ConvergenceError, match="oscillate"):
            tl.steady_state(model, initial=start, backend="mpdo")


def test_a_dark_singlet_rests_at_any_frequency(any_backend):
    chain, X, _, Z, _, Sm = systems.spins(2)
    model, start = tl.Model(1.5e15 * sum(Z), [sum(Sm)]), tl.product_state(chain, "ud")
    state = tl.steady_state(model, backend=any_backend, initial=start)
    assert state.expect(X[0] * X[1]) == pytest.approx(-0.5, abs=1e-7)


def test_a_closed_system_averages_over_a_weak_exchange():
    chain, X, Y, Z, _, _ = systems.spins(2)
    model = tl.Model(1.5e15 * sum(Z) + X[0] * X[1] + Y[0] * Y[1])
    state = tl.steady_state(model, initial=tl.product_state(chain, "ud"))
    assert state.expect(Z) == pytest.approx([0, 0], abs=1e-8)


def test_a_weak_term_that_breaks_a_parity_is_not_taken_for_rounding(any_backend):
    _, X, _, Z, _, _ = systems.spins(2)
    model = tl.Model(1e12 * Z[0] * Z[1] + X[0] + 2 * X[1], Z)
    with pytest.raises(tl.ConvergenceError, match="slowest decay"):
        tl.steady_state(model, backend=any_backend)


def test_rounding_is_reported_and_the_advice_ends_the_warning(any_backend):
    model, Z = fast_and_slow(1e10, is_hot=True)
    with pytest.warns(tl.AccuracyWarning, match="can be off by about") as caught:
        state = tl.steady_state(model, backend=any_backend)
    assert abs(state.expect(Z) + 0.5) <= state.info["error"] < 0.1
    tol = float(re.search(r"pass tol=(\S+)", str(caught[0].message))[1])
    state = tl.steady_state(model, backend=any_backend, tol=tol)
    assert abs(state.expect(Z) + 0.5) <= state.info["error"] < 0.1


def test_a_blurred_gap_is_reported_and_closer_rates_sharpen_it():
    with pytest.warns(tl.AccuracyWarning, match="rates closer together"):
        assert tl.gap(fast_and_slow(1e11, is_hot=True)[0]) == pytest.approx(0.005, rel=1e-2)
    assert tl.gap(fast_and_slow(1e7, is_hot=True)[0]) == pytest.approx(0.005, rel=1e-5)


@pytest.mark.parametrize("solver", [tl.steady_state, tl.gap])
def test_a_rate_lost_in_rounding_is_not_taken_for_zero(solver, any_backend):
    with pytest.raises(tl.ConvergenceError, match="slowest decay"):
        solver(fast_and_slow(1e16, is_hot=True)[0], backend=any_backend)


def test_a_model_too_large_for_its_modes_gives_no_fast_gap(monkeypatch):
    monkeypatch.setattr(dense_stiff, "_LARGEST_BLOCK", 1)
    with pytest.raises(tl.ConvergenceError, match="slowest decay"):
        tl.gap(fast_and_slow(1e13, is_hot=True)[0])


def test_large_sylvester_equations_are_halved_correctly():
    rng = np.random.default_rng(0)
    left, right = (np.triu(rng.normal(size=(n, n)) * 1j) + 20 * np.eye(n) for n in (70, 110))
    solution = rng.normal(size=(70, 220)).view(complex)
    rhs = left @ solution + solution @ right.conj().T
    assert _sylvester(left, right, rhs) == pytest.approx(solution)
