"""Distant correlations that an MPDO's weights give up, and that a long run brings back."""

import numpy as np
import pytest
import scipy.linalg

import tnlindblad as tl
from tests.chains import free_fermion_sz, from_neel, xxz


def closed_xxz(n, delta, dephasing):
    hamiltonian = tl.models.heisenberg(n, delta=delta).hamiltonian
    noise = [dephasing**0.5 * z for z in hamiltonian.chain.ops("Z")] if dephasing else []
    return tl.Model(hamiltonian, noise)


def one_particle(n, dephasing, stop, **settings):
    """The largest error in Sz for one up spin in the middle of an XX chain, and the result."""
    model, times = closed_xxz(n, 0, dephasing), np.linspace(0, stop, 5)
    start = tl.product_state(model.chain, [int(site != n // 2) for site in range(n)])
    watch, truncation = {"sz": model.chain.ops("Sz")}, tl.Truncation(**settings)
    result = tl.evolve(
        model, start, times, observables=watch, truncation=truncation, estimate_error=True
    )
    return abs(result.expect["sz"] + 0.5 - one_particle_density(n, dephasing, stop)).max(), result


def one_particle_density(n, dephasing, stop):
    times = np.linspace(0, stop, 5)
    hopping, one = -(np.eye(n, k=1) + np.eye(n, k=-1)) / 2, np.eye(n)
    generator = 1j * (np.kron(one, hopping) - np.kron(hopping, one))
    step = scipy.linalg.expm(times[1] * (generator - 4 * dephasing * np.diag(1 - one.ravel())))
    states = [np.diag(one[n // 2]).ravel()]
    for _ in times[1:]:
        states.append(step @ states[-1])
    return np.array(states)[:, :: n + 1]


@pytest.mark.parametrize("settings", [{}, {"max_bond": 64}], ids=str)
@pytest.mark.slow
def test_the_default_weights_hide_nothing_while_no_cap_binds(settings):
    error, result = one_particle(24, 0.01, 36, **settings)
    assert not result.info["warnings"]
    assert error < min(2e-6, result.error_estimate["sz"].max())


@pytest.mark.slow
def test_an_error_far_above_the_rough_figure_is_announced_with_a_remedy_that_works():
    with pytest.warns(tl.AccuracyWarning, match="leave locality at None"):
        error, result = one_particle(24, 0.01, 36, locality=2)
    assert error > 100 * result.diagnostics["truncation_error"].max()
    assert 0.7 < result.error_estimate["sz"].max() / error < 30
    assert one_particle(24, 0.01, 36)[0] < error / 100


@pytest.mark.parametrize("weight", ["locality", "reweight"])
@pytest.mark.slow
def test_given_weights_that_may_hide_much_warn_without_an_estimate(weight):
    model = closed_xxz(24, 0, 0.01)
    start = tl.product_state(model.chain, "d" * 12 + "u" + "d" * 11)
    options = {
        "observables": {"z": model.chain.ops("Z")},
        "truncation": tl.Truncation(**{weight: 2}),
    }
    with pytest.warns(tl.AccuracyWarning, match=f"leave {weight} at None"):
        tl.evolve(model, start, [0, 36], **options)


@pytest.mark.parametrize(("dephasing", "stop"), [(0.3, 36), (0.01, 4)], ids=["damped", "short"])
@pytest.mark.slow
def test_a_run_in_which_nothing_can_return_stays_quiet(dephasing, stop):
    error, result = one_particle(24, dephasing, stop)
    assert not result.info["warnings"]
    assert error < 1e-5
    assert result.error_estimate["sz"].max() < 1e-4


@pytest.mark.slow
def test_a_state_that_the_mps_holds_exactly_stays_quiet():
    model = closed_xxz(24, 0, 0)
    start, watch = tl.product_state(model.chain, "u" * 24), {"sz": model.chain.ops("Sz")}
    result = tl.evolve(model, start, [0, 40], observables=watch)
    assert not result.info["warnings"]
    assert result.expect["sz"] == pytest.approx(0.5)


@pytest.mark.slow
def test_a_two_time_correlation_is_right_or_warns():
    model = closed_xxz(24, 0, 0.01)
    start = tl.product_state(model.chain, "d" * 12 + "u" + "d" * 11)
    number = [z + 0.5 for z in model.chain.ops("Sz")]
    arguments = model, start, [0, 36], number, number[12]
    assert abs(tl.correlation(*arguments)[-1] - one_particle_density(24, 0.01, 36)[-1]).max() < 1e-5
    with pytest.warns(tl.AccuracyWarning, match="leave locality at None"):
        tl.correlation(*arguments, truncation=tl.Truncation(locality=2))


@pytest.mark.slow
def test_the_estimate_of_a_capped_run_covers_them():
    model, times = xxz(24, 0.0), np.linspace(0, 18, 10)
    with pytest.warns(tl.AccuracyWarning, match=r"off by \d.\de-0[12]; raise max_bond above 48"):
        result = from_neel(model, times, estimate_error=True, truncation=tl.Truncation(max_bond=48))
    error = abs(result.expect["sz"] - free_fermion_sz(24, 0.0, times)).max()
    assert 0.7 < result.error_estimate["sz"].max() / error < 30


@pytest.mark.slow
def test_an_echo_brings_back_all_that_has_spread():
    forward, stop = closed_xxz(20, 0, 0).hamiltonian, 15
    model = tl.Model(forward.modulated(lambda t: 1 if t < stop else -1, [stop]))
    levels = [int(site != 10) for site in range(20)]
    watch = {"z": model.chain.ops("Z")}
    result = tl.evolve(
        model, tl.product_state(model.chain, levels), [0, 2 * stop], observables=watch
    )
    assert result.expect["z"][-1] == pytest.approx(1 - 2 * np.array(levels), abs=1e-5)


@pytest.mark.slow
def test_two_interacting_magnons_against_the_dense_engine():
    model = closed_xxz(16, 1, 0)
    arguments = model, tl.product_state(model.chain, "dddddudddudddddd"), np.linspace(0, 25, 7)
    watch = {"observables": {"sz": model.chain.ops("Sz")}}
    exact = tl.evolve(*arguments, backend="dense", **watch).expect["sz"]
    with pytest.warns(tl.AccuracyWarning, match="leave locality at None"):
        result = tl.evolve(
            *arguments, truncation=tl.Truncation(locality=2), estimate_error=True, **watch
        )
    error = abs(result.expect["sz"] - exact).max()
    assert 0.7 < result.error_estimate["sz"].max() / error < 30

    remedied = tl.evolve(*arguments, backend="mpdo", **watch)
    assert abs(remedied.expect["sz"] - exact).max() < error / 10
