"""Inputs that have broken other solvers, in every backend and method that accepts them."""

import math

import numpy as np
import pytest

import tnlindblad as tl
from tests.setups import BACKENDS, SETUPS, over


def spins(count):
    chain = tl.Chain([tl.Spin()] * count)
    return tl.product_state(chain, [0] * count), *map(chain.ops, ["X", "Z", "Sm"])


def assert_values(setup, model, state, times, observable, exact, **options):
    result = setup(model, state, times, observables={"o": observable}, **options)
    np.testing.assert_array_equal(result.times, times)
    setup.check(result, {"o": exact})
    return result


# One site takes a short cut in the tensor networks, so an idle second site is tried as well.
one_and_two_sites = pytest.mark.parametrize("sites", [1, 2])


@over(SETUPS)
@one_and_two_sites
def test_uneven_times(setup, sites):
    up, _, Z, Sm = spins(sites)
    times = np.array([0, 0.01, 0.1, 1])
    assert_values(setup, tl.Model(None, [Sm[0]]), up, times, Z[0], 2 * np.exp(-times) - 1, n=100)


@over(BACKENDS)
@pytest.mark.parametrize("times", [[], [0, 0], [0, 2, 1], [0, np.nan], [0, np.inf], 1, [0, 1j]])
def test_bad_times(setup, times):
    up, X, *_ = spins(2)
    with pytest.raises(tl.InputError, match="times must"):
        setup(tl.Model(X[0]), up, times)


@over(SETUPS)
@pytest.mark.parametrize("driven", [False, True])
def test_a_single_time_gives_the_initial_values(setup, driven):
    up, X, Z, Sm = spins(2)
    model = tl.Model(X[0].modulated(math.cos) if driven else X[0], [Sm[1]])
    assert_values(setup, model, up, [3.0], Z, [[1, 1]])


@over(SETUPS, lambda setup: not setup.needs_flat_drives)
@one_and_two_sites
def test_a_drive_sees_the_absolute_time(setup, sites):
    up, X, Z, _ = spins(sites)
    model = tl.Model(X[0].modulated(lambda t: t))
    assert_values(setup, model, up, [1, 2], Z[0], [1, math.cos(3)], n=2)


@over(SETUPS)
@one_and_two_sites
@pytest.mark.parametrize("times", [[0, 10], [0, 5, 5.01, 10], [0, 3.3, 5.005, 10]])
def test_a_short_pulse_is_found_without_breakpoints(setup, sites, times):
    up, X, Z, _ = spins(sites)
    model = tl.Model(X[0].modulated(lambda t: 50 * math.pi * (5 <= t < 5.01)))
    exact = np.cos(100 * np.pi * np.clip(np.array(times) - 5, 0, 0.01))
    assert_values(setup, model, up, times, Z[0], exact, n=2)


@over(SETUPS, lambda setup: not setup.needs_flat_drives)
@pytest.mark.slow
def test_a_drive_in_step_with_the_output_times_is_not_aliased(setup):
    up, X, Z, _ = spins(2)
    model = tl.Model(X[0].modulated(lambda t: math.sin(8 * math.pi * t) ** 2))
    assert_values(setup, model, up, [0, 0.5, 1], Z[0], np.cos([0, 0.5, 1]), n=2)


@over(BACKENDS)
@pytest.mark.parametrize(
    ("drive", "message"),
    [
        (lambda t: 1j * (0.5 < t < 0.501), r"not Hermitian at t = 0\.50.*1j\*X\[0\]"),
        (lambda t: math.nan if t > 0.5 else 1, "returned nan at t = 0.5"),
    ],
)
def test_a_drive_that_turns_bad_is_refused_before_any_work(setup, drive, message):
    up, X, *_ = spins(2)
    with pytest.raises(tl.InputError, match=message):
        setup(tl.Model(X[0].modulated(drive)), up, [0, 1])


def test_a_bad_term_is_named():
    _, X, Z, _ = spins(1)
    with pytest.raises(tl.InputError, match=r"1j\*X\[0\]"):
        tl.Model(Z[0] + 1j * X[0])
    with pytest.raises(tl.InputError, match=r"nan.*X\[0\]"):
        tl.Model(Z[0] + math.nan * X[0])
    with pytest.raises(tl.InputError, match=r"Z\[0\].*X\[1\].*different chains"):
        tl.Model(Z[0] + spins(2)[1][1])
    with pytest.raises(tl.InputError, match=r"jump 0, X\[1\].*different chain"):
        tl.Model(Z[0], [spins(2)[1][1]])


@over(BACKENDS)
@pytest.mark.parametrize(
    ("state", "message"),
    [
        ([[0.5, 0.5], [0, 0.5]], "not Hermitian.*trace is 1"),
        (np.eye(2), "trace 2,"),
        ([1, 1], "norm 1.414"),
        (np.diag([1.5, -0.5]), "eigenvalue -0.5"),
    ],
)
def test_an_unphysical_start_is_refused(setup, state, message):
    _, X, *_ = spins(1)
    with pytest.raises(tl.InputError, match=message):
        setup(tl.Model(X[0]), state, [0, 1])


@over(SETUPS)
def test_one_site(setup):
    up, X, Z, _ = spins(1)
    times = np.linspace(0, 3, 7)
    assert_values(setup, tl.Model(X[0] + Z[0]), up, times, Z[0], np.cos(2**0.5 * times) ** 2, n=2)


@over(SETUPS)
def test_no_hamiltonian_and_an_idle_site(setup):
    up, _, Z, Sm = spins(2)
    times = np.array([0, 1, 5])
    model = tl.Model(None, [0.2**0.5 * Sm[0]])
    result = assert_values(setup, model, up, times, (1 + Z[0]) / 2, np.exp(-0.2 * times), n=100)
    np.testing.assert_allclose(result.diagnostics["trace"], 1, atol=1e-6)


@over(SETUPS)
@pytest.mark.parametrize("sites", [3, 4])
def test_a_distant_coupling_moves_a_product_state(setup, sites):
    up, X, Z, _ = spins(sites)
    model, times = tl.Model(X[0] * X[-1]), np.linspace(0, 2, 5)
    if setup.needs_neighbours:
        with pytest.raises(tl.InputError, match=r"nearest.neighbour.*mpdo"):
            setup(model, up, times)
    else:
        assert_values(setup, model, up, times, Z[0], np.cos(2 * times), n=2)


@over(SETUPS, lambda setup: setup.backend != "lpdo")
def test_a_fermionic_jump_carries_its_string(setup):
    chain = tl.Chain([tl.Fermion()] * 3)
    c = chain.ops("c")
    ket = (np.eye(8)[0b110] + np.eye(8)[0b011]) / 2**0.5
    # Without its string, the jump would turn the coherence into +1/2.
    arguments = tl.Model(None, [c[1]]), ket, [0, 1, 4]
    result = setup(*arguments, observables={"o": c[0].dag() * c[2]}, n=10)
    np.testing.assert_allclose(result.expect["o"], -0.5, atol=setup.accuracy)


@over(SETUPS, lambda setup: setup.samples)
@pytest.mark.parametrize("kind", ["zero jump", "no jumps", "dark state"])
def test_trajectories_that_cannot_jump(setup, kind):
    up, X, Z, Sm = spins(3)
    jumps = {"zero jump": [0 * Sm[0]], "no jumps": [], "dark state": [Sm[0].dag()]}[kind]
    model, times = tl.Model(X[1] * X[2] + Z[0], jumps), np.array([0, 1, 20])
    result = assert_values(setup, model, up, times, Z[1], np.cos(2 * times), n=8, record_jumps=True)
    assert len(result.jumps) == 0
    np.testing.assert_array_equal(result.stderr["o"], 0)


@over(SETUPS, lambda setup: setup.backend == "mps")
def test_norm_lost_to_truncation_is_no_jump(setup):
    model = tl.models.heisenberg(8, gamma=0)
    neel = tl.product_state(model.chain, "ud" * 4)
    options = {"truncation": tl.Truncation(max_bond=2), "record_jumps": True, "n": 4}
    with pytest.warns(tl.AccuracyWarning, match="max_bond"):
        result = setup(model, neel, [0, 4], observables={"sz": model.chain.ops("Sz")}, **options)
    assert len(result.jumps) == 0
    np.testing.assert_array_equal(result.stderr["sz"], 0)


@pytest.mark.parametrize(
    ("backend", "method", "n"),
    [
        ("dense", tl.Taylor(dt=0.5), 20_000),
        ("mps", tl.TEBD(dt=0.5), 1000),
        pytest.param("mps", tl.Taylor(dt=0.5), 20_000, marks=pytest.mark.slow),
        pytest.param("mps", tl.TEBD(dt=0.5), 20_000, marks=pytest.mark.slow),
        pytest.param("mps", tl.TDVP(dt=0.5), 1000, marks=pytest.mark.slow),
    ],
    ids=str,
)
@pytest.mark.slow
def test_a_long_step_does_not_bias_the_jumps(backend, method, n):
    up, _, Z, Sm = spins(2)
    times, populations = np.array([0, 0.5, 1]), {"p": [(1 + z) / 2 for z in Z]}
    options = {"backend": backend, "method": method, "n": n, "seed": 1, "workers": 1}
    result = tl.trajectories(tl.Model(None, Sm), up, times, observables=populations, **options)
    deviation = abs(result.expect["p"] - np.exp(-times)[:, None])
    np.testing.assert_array_less(deviation, 4 * result.stderr["p"] + 1e-12)


def test_twenty_sites_are_refused_as_a_matrix_and_stay_mps_as_trajectories():
    model = tl.models.heisenberg(20)
    neel = tl.product_state(model.chain, "ud" * 10)
    with pytest.raises(tl.InputError, match=r"about [\d.]+ [GT]B.*mpdo"):
        tl.evolve(model, neel, [0, 1], backend="dense")
    result = tl.trajectories(model, neel, [0, 0.2], n=2, seed=1, workers=1, store_states=True)
    for state in result.states:
        assert state.to_quimb(trajectory=1).max_bond() < 32
        with pytest.raises(tl.InputError, match="TB"):
            state.to_dense()


@over(BACKENDS, lambda setup: setup.backend != "lpdo")
def test_a_step_far_too_long_is_never_quiet(setup):
    model = tl.models.heisenberg(5)
    neel = tl.product_state(model.chain, "ududu")
    options = {"observables": {"sz": model.chain.ops("Sz")}, "method": tl.Taylor(order=4, dt=5)}
    with pytest.raises((tl.AccuracyWarning, tl.ConvergenceError), match="dt"):
        setup(model, neel, [0, 5, 10], n=10, **options)


@over(SETUPS)
def test_a_boson_whose_top_level_fills_up_is_named(setup):
    chain = tl.Chain([tl.Boson(3)] * 2)
    a = chain.ops("a")
    model = tl.Model(a[1] + a[1].dag() + 0.001 * (a[0] + a[0].dag()), [0.1 * a[1]])
    with pytest.warns(tl.AccuracyWarning, match=r"fills up at site 1 \([\d.]+\); raise dim"):
        setup(model, tl.product_state(chain, [0, 0]), [0, 0.5, 1], n=4)


@over(SETUPS)
@pytest.mark.parametrize(("energy", "hbar"), [(1e9, 1), (1e-9, 1), (1e-25, 1.05e-34)])
def test_units_do_not_matter(setup, energy, hbar):
    up, X, Z, _ = spins(3)
    times = np.array([0, 0.4, 1])
    model = tl.Model(energy * (X[0] * X[1] + X[2]), hbar=hbar)
    exact = np.cos(2 * times)[:, None]
    assert_values(setup, model, up, times * hbar / energy, Z, exact, n=2)


def test_the_error_estimate_of_a_driven_observable_does_not_cancel():
    model = tl.models.heisenberg(1)
    X, Z = model.chain.op("X", 0), model.chain.op("Z", 0)
    watch = {"turning": Z.modulated(np.cos) + X.modulated(lambda t: -np.cos(t))}
    start = tl.product_state(model.chain, "u")
    options = {"observables": watch, "method": tl.RK4(0.05), "estimate_error": True}
    result = tl.evolve(model, start, [0, 0.5], **options)
    error = abs(result.expect["turning"][1] - np.cos(0.5) * np.exp(-2))
    assert 1e-7 < error < result.error_estimate["turning"][1] < 100 * error
