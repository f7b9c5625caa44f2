import dataclasses

import numpy as np
import pytest

import tnlindblad as tl
from tests.jobs import solve


def exact(values, **fields):
    values = np.asarray(values)
    return tl.Result(times=np.arange(len(values), dtype=float), expect={"x": values}, **fields)


def sampled(samples, spread=0.0):
    n = len(samples)
    stderr = {"x": samples.std(axis=0, ddof=1) / n**0.5}
    return exact(samples.mean(axis=0), stderr=stderr, info={"n": n, "spread": {"x": spread}})


def test_trajectories_agree_with_the_master_equation_but_not_with_another():
    jumps = solve(n=1000)
    comparison = tl.cross_validate(solve(tl.evolve), jumps)
    assert comparison.ok and comparison and 0.5 < comparison.max_sigma < 4
    assert "The results agree" in str(comparison)
    assert tl.cross_validate(jumps, solve(tl.evolve)).max_sigma == comparison.max_sigma
    assert tl.cross_validate(jumps, solve(n=100, seed=2)).ok
    wrong = tl.cross_validate(solve(tl.evolve, gamma=0.8), jumps)
    assert not wrong.ok and not wrong
    assert "<- disagrees" in str(wrong)


@pytest.mark.parametrize(
    ("n", "values", "kind"), [(3, 20, float), (50, 400, float), (9, 20, complex)]
)
@pytest.mark.slow
def test_chance_fails_correct_results_no_more_often_than_stated(n, values, kind):
    rng = np.random.default_rng(1)
    failures = 0
    for _ in range(300):
        samples = rng.normal(size=(n, 2 * values)).view(kind)
        truth = exact(np.zeros(samples.shape[1]))
        # Without the allowance for rare events, which would hide a fault in the rest.
        result = sampled(samples)
        result.info["first_random_time"] = samples.shape[1]
        failures += not tl.cross_validate(truth, result, significance=0.1).ok
    assert failures <= 42
    assert kind is complex or failures >= 15


@pytest.mark.parametrize("expected_events", [0.3, 3, 10])
def test_rare_events_raise_no_false_alarm(expected_events):
    rng, n = np.random.default_rng(2), 500
    truth = exact(np.full(10, expected_events / n))
    runs = (sampled(1.0 * (rng.random((n, 10)) < expected_events / n), 1.0) for _ in range(200))
    assert sum(not tl.cross_validate(truth, run, significance=0.05).ok for run in runs) <= 10


def test_an_event_that_should_have_been_seen_is_missed_by_no_chance():
    never = sampled(np.zeros((1000, 2)), spread=1.0)
    assert tl.cross_validate(exact([0, 0.003]), never).ok
    assert not tl.cross_validate(exact([0, 0.02]), never).ok


def test_a_real_run_in_which_nothing_jumped():
    chain = tl.Chain([tl.Spin()])
    call = (tl.Model(None, [0.02 * chain.op("Sm", 0)]), tl.product_state(chain, "u"), [0, 1])
    watch = {"observables": {"z": chain.op("Z", 0)}}
    jumps = tl.trajectories(*call, n=100, seed=1, **watch)
    assert jumps.stderr["z"].max() < 1e-12
    assert tl.cross_validate(tl.evolve(*call, **watch), jumps).ok


@pytest.mark.parametrize("n", [1, 5])
def test_trajectories_that_cannot_scatter_are_held_to_their_tolerance(n):
    chain = tl.Chain([tl.Spin()])

    def run(solver, field, **options):
        model, watch = tl.Model(field * chain.op("X", 0)), {"z": chain.op("Z", 0)}
        return solver(model, tl.product_state(chain, "u"), [0, 1], observables=watch, **options)

    jumps = run(tl.trajectories, 1.0, n=n)
    assert tl.cross_validate(run(tl.evolve, 1.0), jumps).ok
    assert not tl.cross_validate(run(tl.evolve, 1.001), jumps).ok


def test_two_deterministic_results():
    dense = solve(tl.evolve)
    assert tl.cross_validate(dense, solve(tl.evolve, backend="mpdo")).ok
    shifted = solve(tl.evolve, gamma=0.501)
    assert not tl.cross_validate(dense, shifted).ok
    assert tl.cross_validate(dense, shifted, atol=1e-3).ok
    estimate = {name: np.full(values.shape, 1e-3) for name, values in dense.expect.items()}
    assert tl.cross_validate(dense, dataclasses.replace(shifted, error_estimate=estimate)).ok


@pytest.mark.parametrize("n", [2, 12, 1000])
def test_the_resolution_is_the_smallest_difference_that_fails(n):
    jumps = sampled(1.0 * (np.random.default_rng(3).random((n, 4)) < 0.4), spread=1.0)
    means = jumps.expect["x"]
    comparison = tl.cross_validate(exact(means), jumps)
    for shift in np.diag(comparison.resolution["x"]):
        assert tl.cross_validate(exact(means + 0.98 * shift), jumps).ok
        assert not tl.cross_validate(exact(means + 1.02 * shift), jumps).ok
    assert comparison.conclusive == (n == 1000)
    assert f"{comparison.max_resolution:.2e}" in str(comparison)


def test_a_few_trajectories_confirm_nothing():
    comparison = tl.cross_validate(solve(tl.evolve, gamma=0.8), solve(n=12))
    assert comparison.ok and not comparison.conclusive
    assert "INCONCLUSIVE" in str(comparison) and "agree" not in str(comparison)


def test_imaginary_parts_count_and_nan_never_agrees():
    assert not tl.cross_validate(exact([0, 1 + 1j]), exact([0, 1 - 1j])).ok
    assert not tl.cross_validate(exact([0, 1.0]), exact([0, np.nan])).ok
    unknown = exact([0, 2.0], error_estimate={"x": np.array([np.nan, np.inf])})
    assert not tl.cross_validate(exact([0, 1.0]), unknown).ok


def test_only_what_both_have_is_compared():
    fine = tl.Result(times=0.1 * np.arange(7), expect={"x": np.arange(7.0), "y": np.zeros(7)})
    coarse = tl.Result(
        times=np.array([0, 0.3, 0.45, 0.6, 9]), expect={"x": np.array([0, 3, 0, 6, 0.0])}
    )
    comparison = tl.cross_validate(fine, coarse)
    assert comparison.ok
    np.testing.assert_allclose(comparison.times, [0, 0.3, 0.6])
    assert comparison.skipped == ("y",)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (np.zeros(2), "takes two results"),
        (tl.Result(times=np.arange(2.0), expect={"y": np.zeros(2)}), "share no observable"),
        (tl.Result(times=np.array([0, 0.5]), expect={"x": np.zeros(2)}), "share no output time"),
        (exact(np.zeros((2, 3))), "has shape"),
    ],
)
def test_results_that_cannot_be_compared(other, message):
    with pytest.raises(tl.InputError, match=message):
        tl.cross_validate(exact([0.0, 0.0]), other)
