"""Long chains at a small bond: the error, its estimate and its warning."""

import functools

import numpy as np
import pytest

import tnlindblad as tl
from tests.cases import load
from tests.chains import free_fermion_sz, from_neel, xxz
from tnlindblad._resources import thread_limit

capped = pytest.mark.filterwarnings("ignore:truncation discarded:tnlindblad.AccuracyWarning")
TIMES = np.linspace(0, 4, 5)


@functools.cache
def exact(n, dephasing, stop=4.0):
    return from_neel(xxz(n, 1.0, dephasing), TIMES * stop / 4, backend="dense", tol=1e-7).expect[
        "sz"
    ]


def largest_estimate(result):
    return max(values.max() for values in result.error_estimate.values())


@pytest.mark.slow
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(("name", "target"), [("xx_32", 1e-4), ("xx_100", 2e-4)])
def test_long_chains_at_bond_64(name, target, threads):
    with thread_limit(threads), pytest.warns(tl.AccuracyWarning, match="raise max_bond above 64"):
        result = load(name).solve(truncation=tl.Truncation(max_bond=64), estimate_error=True)
    error = load(name).error(result)
    assert error < target
    assert 0.7 < largest_estimate(result) / error < 30
    assert result.diagnostics["bond"].max() == 64


@capped
@pytest.mark.parametrize(
    ("n", "dephasing", "stop", "bond", "limit"),
    [
        pytest.param(10, 0.0, 5.0, 64, 4e-3, marks=pytest.mark.slow),
        (10, 0.05, 4.0, 32, 4e-3),
        pytest.param(12, 0.0, 5.0, 64, 4e-3, marks=pytest.mark.slow),
    ],
)
def test_the_interacting_chain_against_the_dense_engine(n, dephasing, stop, bond, limit):
    def run(**settings):
        truncation = tl.Truncation(max_bond=bond, **settings)
        result = from_neel(
            xxz(n, 1.0, dephasing), TIMES * stop / 4, truncation=truncation, estimate_error=True
        )
        return abs(result.expect["sz"] - exact(n, dephasing, stop)).max(), largest_estimate(result)

    (error, estimate), (plain_error, _) = run(), run(reweight=1)
    assert error < min(limit, plain_error / 3)
    assert 0.7 < estimate / error < 30


@capped
@pytest.mark.parametrize("method", [tl.Taylor(), tl.TDVP(0.25)], ids=repr)
@pytest.mark.slow
def test_every_method_gains_from_the_default_weights(method):
    times = [0, 1.5, 3]
    expected = free_fermion_sz(12, 0.05, times)

    def error(**settings):
        truncation = tl.Truncation(max_bond=20, **settings)
        result = from_neel(xxz(12, 0, 0.05), times, method=method, truncation=truncation)
        return abs(result.expect["sz"] - expected).max()

    assert error() < error(reweight=1) / 3


@pytest.mark.slow
@capped
@pytest.mark.parametrize(
    ("n", "bond", "stop", "method"),
    [(300, 8, 4, None), (48, 8, 10, None), (200, 32, 10, None), (120, 8, 4, tl.Taylor())],
)
def test_distant_correlations_do_not_grow_into_local_values(n, bond, stop, method):
    times, truncation = np.linspace(0, stop, 5), tl.Truncation(max_bond=bond)
    result = from_neel(xxz(n, 0, 0.05), times, truncation=truncation, method=method, tol=1e-3)
    error = abs(result.expect["sz"] - free_fermion_sz(n, 0.05, times)).max()
    assert error < min(0.15, 10 * result.diagnostics["truncation_error"].max())
    assert abs(result.diagnostics["trace"] - 1).max() < 1e-3


@pytest.mark.slow
def test_no_scale_overflows_on_three_thousand_sites():
    model = tl.models.ising(3000, J=0, gamma=0.5, h=0)
    watch = {"z": model.chain.op("Z", 2998)}
    result = from_neel(model, [0, 1], observables=watch, truncation=tl.Truncation(reweight=1))
    assert result.expect["z"][-1] == pytest.approx(2 * np.exp(-0.5) - 1)


def distant_pair(chain):
    return chain.op("Z", 3) * chain.op("Z", 30)


@capped
def test_the_weights_rise_once_the_cap_binds():
    def settings(watch, bond):
        truncation = tl.Truncation(max_bond=bond)
        result = from_neel(xxz(32), [0, 0.5], observables={"o": watch}, truncation=truncation)
        return result.info["settings"]["reweight"], result.info["settings"]["locality"]

    pair = distant_pair(xxz(32).chain)
    assert settings(pair, 4) == (3, 1)
    assert settings(pair, 200) == (pytest.approx(1.17, abs=0.01), 1)


def test_the_default_weights_follow_the_cap_and_the_observables():
    def weights(n, observables=None, model=xxz, **settings):
        chain = model(n).chain
        watch = observables and {"o": observables(chain)}
        result = from_neel(model(n), [0], observables=watch, truncation=tl.Truncation(**settings))
        return tuple(result.info["settings"][key] for key in ("reweight", "locality", "coherence"))

    assert weights(6) == weights(6, max_bond=64) == weights(40, reweight=1) == (1, 1, 1)
    assert weights(6, max_bond=16) == weights(40) == (1, 2, 1.4)
    assert weights(40, model=tl.models.ising) == (1, 2, 1)
    assert weights(40, model=functools.partial(tl.models.ising, alpha=1)) == (3, 1, 1)
    # In a folded ring, two places are one step.
    ring = weights(40, model=functools.partial(tl.models.ising, periodic=True))
    assert ring == pytest.approx((3**0.5, 2**0.5, 1), rel=0.02)
    # Until a cap binds, a string of 28 sites may count at most a hundred times less.
    assert weights(40, distant_pair) == (round(100 ** (1 / 28), 3), 1, 1)
    assert 1 < weights(40, lambda chain: chain.projector("u" * 40))[0] < 1.5


@capped
def test_a_weighted_state_warns_of_what_it_has_given_up():
    state = from_neel(xxz(16), [0, 2], truncation=tl.Truncation(max_bond=16)).final_state
    assert np.trace(state.reduced([7, 8])) == pytest.approx(1)
    with pytest.warns(tl.AccuracyWarning, match=r"purity.*reweight=1"):
        state.purity()


def test_the_estimate_covers_the_cutoff_when_no_cap_is_set():
    with pytest.warns(tl.AccuracyWarning, match="lower the cutoff"):
        result = from_neel(
            xxz(7), TIMES, truncation=tl.Truncation(cutoff=1e-7), estimate_error=True
        )
    errors = abs(result.expect["sz"] - exact(7, 0.0))
    assert (errors <= result.error_estimate["sz"] + 1e-12).all()
    assert largest_estimate(result) < 30 * errors.max()


def test_the_thermal_mpdo_of_a_long_chain():
    case = load("thermal_xx_32")
    result = case.solve(backend="mpdo", estimate_error=True)
    assert case.error(result) < min(31 * 5e-6, largest_estimate(result) / 0.7)


def test_a_tight_tol_warns_when_the_cutoff_undoes_it():
    with pytest.warns(tl.AccuracyWarning, match="lower the cutoff"):
        from_neel(xxz(5), [0, 2], backend="mpdo", tol=1e-13)


@pytest.mark.parametrize("n", [4, 6])
def test_a_large_constant_in_the_hamiltonian_changes_nothing(n):
    def energies(offset):
        base = xxz(n)
        model = tl.Model(base.hamiltonian + offset, base.jumps)
        arguments = model, tl.thermal_state(model.hamiltonian, 1.0), [0, 1]
        watch = {"observables": {"e": base.hamiltonian}}
        sampled = tl.trajectories(*arguments, backend="mps", n=4, seed=1, workers=1, **watch)
        return [tl.evolve(*arguments, backend="mpdo", **watch).expect["e"], sampled.expect["e"]]

    assert np.allclose(energies(1e6), energies(0), atol=1e-5)


def test_a_growing_bond_ends_the_run_before_memory_does(monkeypatch):
    monkeypatch.setattr("tnlindblad.tn.evolution.stepping.free_memory", lambda: 10**7)
    with pytest.raises(tl.ConvergenceError, match=r"bond has grown to \d+ .* max_bond"):
        from_neel(xxz(14), [0, 5], tol=1e-3)


@pytest.mark.slow
def test_a_correlation_across_a_long_thermal_chain():
    n, beta = 24, 3.0
    model = xxz(n, 0)
    Sz, times = model.chain.ops("Sz"), [0, 1]
    closed, start = tl.Model(model.hamiltonian), tl.thermal_state(model.hamiltonian, beta)
    values = tl.correlation(closed, start, times, Sz, Sz[2], tol=1e-5)

    energies, modes = np.linalg.eigh(-(np.eye(n, k=1) + np.eye(n, k=-1)) / 2)
    filled = np.exp(1j * np.outer(times, energies)) / (1 + np.exp(beta * energies))
    particles = (filled * modes[2]) @ modes.T
    holes = (filled.conj() * np.exp(beta * energies) * modes[2]) @ modes.T
    assert abs(values - particles * holes).max() < 1e-4
