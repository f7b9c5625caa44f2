"""Distant correlations that an MPDO's weights give up, and that a long run brings back."""

import re

import numpy as np
import pytest
import scipy.linalg

import tnlindblad as tl

from .support import free_fermion_sz, from_neel, xxz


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

    hopping, one = -(np.eye(n, k=1) + np.eye(n, k=-1)) / 2, np.eye(n)
    generator = 1j * (np.kron(one, hopping) - np.kron(hopping, one))
    step = scipy.linalg.expm(times[1] * (generator - 4 * dephasing * np.diag(1 - one.ravel())))
    states = [np.diag(one[n // 2]).ravel()]
    for _ in times[1:]:
        states.append(step @ states[-1])
    return abs(result.expect["sz"] + 0.5 - np.array(states)[:, :: n + 1]).max(), result


def suggested_settings(result):
    name, value = re.search(r"Truncation\((\w+)=([\d.]+)\)", result.info["warnings"][0]).groups()
    return {name: float(value)}


def test_an_error_far_above_the_rough_figure_is_announced_with_a_remedy_that_works():
    with pytest.warns(tl.AccuracyWarning, match="can come back"):
        error, result = one_particle(24, 0.01, 36)
    assert error > 100 * result.diagnostics["truncation_error"].max()
    assert 0.7 < result.error_estimate["sz"].max() / error < 30

    smaller_error, remedied = one_particle(24, 0.01, 36, **suggested_settings(result))
    assert not remedied.info["warnings"]
    assert smaller_error < error / 100


def test_the_remedy_names_the_weight_in_use():
    with pytest.warns(tl.AccuracyWarning, match="can come back"):
        _, result = one_particle(24, 0.01, 36, reweight=3)
    assert 1 < suggested_settings(result)["reweight"] < 1.5


@pytest.mark.parametrize(("dephasing", "stop"), [(0.3, 36), (0.01, 4)], ids=["damped", "short"])
def test_a_run_in_which_nothing_can_return_stays_quiet(dephasing, stop):
    error, result = one_particle(24, dephasing, stop)
    assert not result.info["warnings"]
    assert error < 1e-5
    assert result.error_estimate["sz"].max() < 1e-4


def test_a_state_that_the_train_holds_exactly_stays_quiet():
    model = closed_xxz(24, 0, 0)
    start, watch = tl.product_state(model.chain, "u" * 24), {"sz": model.chain.ops("Sz")}
    result = tl.evolve(model, start, [0, 40], observables=watch)
    assert not result.info["warnings"]
    assert result.expect["sz"] == pytest.approx(0.5)


def test_a_two_time_correlation_warns_as_well():
    model = closed_xxz(24, 0, 0.01)
    start = tl.product_state(model.chain, "d" * 12 + "u" + "d" * 11)
    number = [z + 0.5 for z in model.chain.ops("Sz")]
    with pytest.warns(tl.AccuracyWarning, match="can come back"):
        tl.correlation(model, start, [0, 36], number, number[12])


def test_a_capped_run_warns_of_them_only_once_they_can_return():
    model, times = xxz(24, 0.0), np.linspace(0, 18, 10)
    options = {"truncation": tl.Truncation(max_bond=48)}
    with pytest.warns(tl.AccuracyWarning, match=r"estimate_error=True.*above 48\.$"):
        from_neel(model, times[:3], **options)
    with pytest.warns(tl.AccuracyWarning, match=r"error_estimate reaches \de-01.*can come back"):
        result = from_neel(model, times, estimate_error=True, **options)
    error = abs(result.expect["sz"] - free_fermion_sz(24, 0.0, times)).max()
    assert 0.7 < result.error_estimate["sz"].max() / error < 30


@pytest.mark.slow
def test_two_interacting_magnons_against_the_dense_engine():
    model = closed_xxz(16, 1, 0)
    arguments = model, tl.product_state(model.chain, "dddddudddudddddd"), np.linspace(0, 25, 7)
    watch = {"observables": {"sz": model.chain.ops("Sz")}}
    exact = tl.evolve(*arguments, backend="dense", **watch).expect["sz"]
    with pytest.warns(tl.AccuracyWarning, match="can come back"):
        result = tl.evolve(*arguments, backend="mpdo", estimate_error=True, **watch)
    error = abs(result.expect["sz"] - exact).max()
    assert 0.7 < result.error_estimate["sz"].max() / error < 30

    truncation = tl.Truncation(**suggested_settings(result))
    remedied = tl.evolve(*arguments, backend="mpdo", truncation=truncation, **watch)
    assert abs(remedied.expect["sz"] - exact).max() < error / 10
