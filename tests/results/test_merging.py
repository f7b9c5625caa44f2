import numpy as np
import pytest

import tnlindblad as tl
from tests.jobs import assert_same, solve
from tnlindblad.results.statistics import RunningMoments


def test_moments_add_up_in_any_grouping_far_from_zero():
    rng = np.random.default_rng(0)
    samples = 1e6 + rng.normal(size=(50, 3)) + 1j * rng.normal(size=(50, 3))
    a, b, c = map(RunningMoments.of_samples, np.split(samples, [1, 20]))
    for total in (a + b + c, c + (b + a), RunningMoments.of_estimate(1, a.mean, a.stderr) + b + c):
        np.testing.assert_allclose(total.mean, samples.mean(axis=0), rtol=1e-14)
        np.testing.assert_allclose(total.stderr, samples.std(axis=0, ddof=1) / 50**0.5, rtol=1e-9)


def test_equal_samples_have_no_error_at_all():
    assert (
        RunningMoments.of_samples(np.full(7, 0.1)) + RunningMoments.of_samples(np.full(3, 0.1))
    ).stderr == 0


@pytest.fixture(scope="module")
def shards():
    return [solve(n=7, shard=(index, 5)) for index in range(5)]


def test_shards_of_one_and_two_trajectories_merge_to_the_whole(shards):
    merged = tl.merge(reversed(shards))
    assert_same(merged, solve(n=7))
    assert (merged.info["seed"], merged.info["shard"], merged.info["complete"]) == (1, None, True)


def test_shards_without_a_seed_share_one():
    merged = tl.merge(solve(n=6, seed=None, shard=(index, 2)) for index in range(2))
    assert_same(merged, solve(n=6, seed=merged.info["seed"]))


def test_missing_shards_are_named(shards):
    with pytest.raises(tl.InputError, match=r"missing shards: 0,2-3 \(of 5"):
        tl.merge([shards[1], shards[4]])
    part = tl.merge([shards[1], shards[4]], allow_missing=True)
    assert (part.info["n"], part.info["missing_shards"]) == (3, [0, 2, 3])
    with pytest.raises(tl.InputError, match="merge the shards themselves"):
        tl.merge([part, shards[0]])


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"shard": (1, 5)}, r"shard 1 is there twice, as results\[1\] and results\[4\]"),
        ({"gamma": 0.6}, "foreign .* the jump operators"),
        ({"stop": 1}, "foreign .* the times"),
        ({"seed": 2}, "has seed 2, so it is foreign"),
        ({"n": 9}, "one of 5 shards of n = 9"),
        ({"shard": (4, 6)}, "one of 6 shards"),
        ({"shard": None}, "one division of one run"),
    ],
)
def test_duplicate_and_foreign_shards_are_refused(shards, other, message):
    with pytest.raises(tl.InputError, match=message):
        tl.merge([*shards[:4], solve(**{"n": 7, "shard": (4, 5)} | other)])


def test_whole_runs_with_different_seeds_pool():
    a, b, c = (solve(n=n, seed=n, record_jumps=True, store_states=True) for n in (5, 8, 3))
    pooled = tl.merge([tl.merge([a, b]), c])
    assert (pooled.info["seed"], pooled.info["n"]) == ([5, 8, 3], 16)
    mean = (5 * a.expect["p"] + 8 * b.expect["p"] + 3 * c.expect["p"]) / 16
    np.testing.assert_allclose(pooled.expect["p"], mean)
    projector = pooled.final_state.chain.projector("uud")
    assert pooled.final_state.expect(projector) == pytest.approx(mean[-1])
    numbers = [a.jumps["trajectory"], b.jumps["trajectory"] + 5, c.jumps["trajectory"] + 13]
    np.testing.assert_array_equal(pooled.jumps["trajectory"], np.concatenate(numbers))
    with pytest.raises(tl.InputError, match="the run with seed 8 is there twice"):
        tl.merge([pooled, b])


def test_the_warnings_of_shards_are_given_once_more():
    chain = tl.Chain([tl.Boson(3)])
    call = (tl.Model(None, [chain.op("adag", 0)]), tl.product_state(chain, [0]), [0, 2])
    with pytest.warns(tl.AccuracyWarning, match="site 0"):
        parts = [tl.trajectories(*call, n=20, seed=1, shard=(k, 2)) for k in range(2)]
    with pytest.warns(tl.AccuracyWarning, match="site 0") as caught:
        tl.merge(parts)
    assert len(caught) == 1


def test_what_is_not_a_list_of_trajectory_results(shards):
    for given in ([], shards[0], "part.h5", [3], [solve(tl.evolve)]):
        with pytest.raises(tl.InputError, match="merge"):
            tl.merge(given)
