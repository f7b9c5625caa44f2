"""Observables that are nested lists, or functions of the state."""

import io

import numpy as np
import pytest

import tnlindblad as tl
from tests.setups import BACKENDS, over
from tnlindblad.results.tables import write_csv

MODEL = tl.models.ising(4, gamma=0.5)
X, Z = map(MODEL.chain.ops, ["X", "Z"])
CALL = MODEL, tl.product_state(MODEL.chain, "uudu"), [0, 0.5, 1]


@over(BACKENDS)
def test_a_linear_function_is_its_operators(setup, tmp_path):
    watch = {
        "function": lambda state: state.correlations("Z", "X")[:2],
        "nested": [[z * x for x in X] for z in Z[:2]],
        "one": lambda state: state.expect(Z[0]),
    }
    estimate = {} if setup.samples else {"accuracy": 1e-3}
    setup(*CALL, observables=watch, n=12, **estimate).save(tmp_path / "out.h5")
    result = tl.load(tmp_path / "out.h5")
    assert list(result.expect) == list(watch) and result.states is None
    errors = result.stderr or result.error_estimate
    assert result.expect["nested"].shape == errors["function"].shape == (3, 2, 4)
    np.testing.assert_allclose(result.expect["function"], result.expect["nested"], atol=1e-9)
    if setup.samples:
        np.testing.assert_allclose(errors["function"], errors["nested"], atol=1e-9)
    assert tl.cross_validate(result, tl.evolve(*CALL, observables=watch)).ok
    write_csv(result, text := io.StringIO())
    assert "nested[1][3].real" in text.getvalue()
    assert len(result.plot().axes) == 9


@pytest.mark.parametrize("backend", ["dense", "mps"])
def test_trajectories_average_a_function_over_their_pure_states(backend):
    watch = {"entropy": lambda state: state.entropy([0, 1]), "purity": lambda state: state.purity()}
    options = {"observables": watch, "backend": backend, "n": 10, "seed": 1}
    kept = tl.trajectories(*CALL, store_states=True, workers=1, **options)
    each = [kept.final_state._picked(np.array([k])).entropy([0, 1]) for k in range(10)]
    result = tl.trajectories(*CALL, workers=2, **options)
    assert result.expect["entropy"][-1] == pytest.approx(np.mean(each))
    assert result.stderr["entropy"][-1] == pytest.approx(np.std(each, ddof=1) / 10**0.5)
    np.testing.assert_allclose(result.expect["purity"], 1)


def test_accuracy_covers_functions():
    watch = {"entropy": lambda state: state.entropy([1, 2])}
    exact = tl.evolve(*CALL, observables=watch).expect["entropy"]
    found = tl.evolve(*CALL, observables=watch, backend="mpdo", accuracy=1e-3)
    assert abs(found.expect["entropy"] - exact).max() < 1e-3
    sampled = tl.trajectories(
        *CALL, observables=watch, backend="mps", accuracy=0.1, n=500, seed=1, workers=1
    )
    assert sampled.stderr["entropy"].max() <= 0.1 and sampled.info["n"] < 500


def test_a_store_knows_its_function(tmp_path):
    def run(site):
        watch = {"s": lambda state: state.entropy(site)}
        return tl.trajectories(*CALL, observables=watch, n=2, seed=1, store=tmp_path / "s.h5")

    run(0)
    assert run(0).info["resumed"] == 2
    with pytest.raises(tl.InputError, match="functions"):
        run(1)


@pytest.mark.parametrize(
    ("observable", "words"),
    [
        (lambda: 1, "of the state alone"),
        (lambda state: None, "must return a finite number"),
        (lambda state: np.nan, "must return a finite number"),
        (lambda state: np.ones(1 + (state.purity() < 0.99)), "shape"),
        ([[Z[0], Z[1]], [Z[2]]], "same length"),
    ],
)
def test_bad_observables_are_refused(observable, words):
    with pytest.raises(tl.InputError, match=words):
        tl.evolve(*CALL, observables={"bad": observable})
