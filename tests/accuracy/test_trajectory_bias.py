"""The bias of MPS trajectories: its estimate, its warnings, and what their advice achieves."""

import re

import numpy as np
import pytest

import tnlindblad as tl
from benchmarks.census import trajectories as census
from benchmarks.census.cases import case
from tnlindblad.results.bias import bias_warnings

MODEL = tl.models.heisenberg(6, gamma=0)
NEEL = tl.product_state(MODEL.chain, "ud" * 3)
Z = MODEL.chain.ops("Z")


def run(start=NEEL, times=(0, 2), model=MODEL, **options):
    options = {"n": 2, "seed": 1, "workers": 1, "backend": "mps"} | options
    return tl.trajectories(model, start, times, observables={"z": Z}, **options)


def error(result):
    exact = tl.evolve(MODEL, NEEL, [0, result.times[-1]], observables={"z": Z}).expect["z"]
    return abs(result.expect["z"][-1] - exact[-1]).max()


def warned(pattern, **options):
    """The result, the size that its one warning names, and the match of its advice."""
    with pytest.warns(tl.AccuracyWarning, match=pattern) as caught:
        result = run(**options)
    (text,) = (str(warning.message) for warning in caught)
    return result, float(re.search(r"by about ([\d.e+-]+\d)", text)[1]), re.search(pattern, text)


@pytest.mark.parametrize("dt", [0.1, 0.01])
def test_the_estimate_does_not_vanish_with_the_step(dt):
    options = {"method": tl.TEBD(dt, 2), "truncation": tl.Truncation(max_bond=2)}
    result, size, _ = warned("raise max_bond above 2", **options)
    assert size / 5 < error(result) < 2 * size


def test_a_larger_bond_ends_the_warning():
    for cap in (2, 4):
        warned(rf"raise max_bond above {cap}\.$", truncation=tl.Truncation(max_bond=cap))
    assert error(run(truncation=tl.Truncation(max_bond=8))) < 1e-4


@pytest.mark.parametrize("cutoff", [1e-2, 1e-4, 1e-7])
def test_the_cutoff_that_is_advised_ends_the_warning(cutoff):
    _, _, advice = warned(r"lower the cutoff to (\S+)\.$", truncation=tl.Truncation(cutoff, 64))
    assert error(run(truncation=tl.Truncation(float(advice[1]), 64))) < 1e-4


@pytest.mark.parametrize("backend", ["dense", "mps"])
def test_a_step_that_adapts_ends_the_warning(backend):
    result, size, _ = warned("leave dt at None", method=tl.Taylor(4, 0.4), backend=backend)
    assert 1e-4 < error(result) < size
    assert error(run(method=tl.Taylor(4), backend=backend)) < 1e-4


@pytest.mark.parametrize("backend", ["dense", "mps"])
def test_a_state_carries_its_bias_into_the_next_run(backend):
    first, _, _ = warned("max_bond", truncation=tl.Truncation(max_bond=3), store_states=True)
    assert first.states[0].info["error"] == 0
    second, size, _ = warned(
        "initial state", start=first.final_state, times=[2, 2.2], backend=backend, store_states=True
    )
    assert 1e-3 < error(second) < size
    assert second.final_state.info["error"] >= first.final_state.info["error"]


def test_merged_shards_keep_the_bias_of_their_states():
    options = {"truncation": tl.Truncation(max_bond=3), "store_states": True}
    whole, *shards = (warned("max_bond", shard=s, **options)[0] for s in (None, (0, 2), (1, 2)))
    with pytest.warns(tl.AccuracyWarning, match="max_bond"):
        merged = tl.merge(shards)
    assert merged.final_state.info["error"] == pytest.approx(whole.final_state.info["error"])


@pytest.mark.slow
def test_a_merge_reports_the_bias_that_the_noise_of_each_run_hid():
    model = tl.Model(MODEL.hamiltonian, [0.5 * op for op in MODEL.chain.ops("X")])
    parts = [run(model=model, n=20, seed=s, truncation=tl.Truncation(3e-7)) for s in (1, 2)]
    bias = parts[0].diagnostics["truncation_error"].max()
    for part in parts:
        # As if far more had been drawn: each run alone still hides its bias.
        part.stderr["z"] *= 2.4 * bias / part.stderr["z"].max(axis=0).min()
        part.expect["z"] = parts[0].expect["z"]
        assert bias_warnings(part) == []
    with pytest.warns(tl.AccuracyWarning, match="lower the cutoff"):
        tl.merge(parts)


def test_the_noise_of_one_site_does_not_hide_the_bias_of_another():
    # Site 0 decays on its own, and the chain beside it has no noise at all.
    X, Y = MODEL.chain.ops("X"), MODEL.chain.ops("Y")
    hamiltonian = sum(X[i] * X[i + 1] + Y[i] * Y[i + 1] for i in range(1, 5)) / 4
    model = tl.Model(hamiltonian, [MODEL.chain.op("Sm", 0)])
    result, size, _ = warned("cutoff", model=model, n=10, truncation=tl.Truncation(1e-6))
    assert size < 1e-2 < result.stderr["z"].max() / 2


@pytest.mark.slow
def test_no_bias_of_the_census_goes_unreported():
    runs = filter(census.is_pure, map(census.without_jumps, census.truncated_cases(range(28))))
    rows = [census.measure_bias(run) for run in runs]
    assert sum(row.at_least > 1e-3 for row in rows) >= 4
    assert [str(row.run) for row in rows if row.is_missed] == []
    assert min(row.estimate / row.at_least for row in rows if row.at_least > 1e-5) > 1 / 3


@pytest.mark.slow
def test_the_census_without_jumps_has_the_accuracy_that_was_asked():
    runs = filter(census.is_pure, map(census.without_jumps, map(case, range(14))))
    rows = [census.measure_delivery(run, 1e-3) for run in runs]
    assert max(row.errors.max() for row in rows) < 0.5
    assert not any(row.warned for row in rows)


@pytest.mark.slow
def test_the_census_with_jumps():
    rows = [census.measure_bias(run) for run in census.truncated_cases(range(14))]
    assert [str(row.run) for row in rows if row.is_missed] == []
    deliveries = [census.measure_delivery(case(number), 0.05) for number in range(14)]
    assert max(row.stderr for row in deliveries) <= 1
    assert np.concatenate([row.errors for row in deliveries]).max() < 4
