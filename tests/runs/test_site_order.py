"""Sites move to where they suit a tensor network, and nobody can tell."""

import numpy as np
import pytest

import tnlindblad as tl
from tests.graphs import (
    KINDS,
    largest_difference,
    levels_of,
    lowering_operators,
    observables_of,
    random_model,
)
from tests.setups import IGNORE_FULL_BOSONS, random_ket

pytestmark = IGNORE_FULL_BOSONS
TIMES = [0, 0.3, 0.6]
OVER_KINDS = pytest.mark.parametrize("kind", KINDS)


def moved_model(kind, first_seed=0, **options):
    """The first of the random models whose sites do move."""
    for seed in range(first_seed, first_seed + 20):
        model = random_model(seed, kind, **options)
        result = tl.evolve(model, levels_of(model.chain), [0, 1e-6], backend="mpdo")
        if "site_order" in result.info["settings"]:
            return model
    raise AssertionError("no model was reordered")


def both(model, start, times=TIMES, **options):
    watch = observables_of(model.chain)
    exact = tl.evolve(model, start, times, observables=watch, backend="dense")
    return tl.evolve(model, start, times, observables=watch, backend="mpdo", **options), exact


@OVER_KINDS
@pytest.mark.parametrize("method", [None, tl.TEBD(), tl.Taylor(), tl.TDVP()], ids=str)
@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in (1, 2, 3))])
def test_random_graphs_agree_with_dense(kind, method, seed):
    model = moved_model(kind, 20 * seed, is_driven=bool(seed % 2))
    result, exact = both(model, levels_of(model.chain), method=method, tol=1e-6)
    assert largest_difference(result, exact) < 1e-5


@OVER_KINDS
def test_a_state_answers_in_the_users_order(kind, tmp_path):
    model = moved_model(kind)
    result, exact = both(model, levels_of(model.chain), store_states=True)
    result.save(tmp_path / "out.h5")
    truth, watch = exact.final_state, observables_of(model.chain)
    for state in (result.final_state, tl.load(tmp_path / "out.h5").states[-1]):
        assert state.chain == model.chain and "mpdo," in repr(state)
        np.testing.assert_allclose(state.to_dense(), truth.to_dense(), atol=1e-6)
        np.testing.assert_allclose(state.to_quimb().to_dense(), truth.to_dense(), atol=1e-6)
        for sites in ([1], [4, 0], [1, 3, 2]):
            np.testing.assert_allclose(state.reduced(sites), truth.reduced(sites), atol=1e-6)
        by_elements = state._by_elements([0, 2, 3])
        np.testing.assert_allclose(by_elements, truth.reduced([0, 2, 3]), atol=1e-6)
        for name in ("coherences", "bare"):
            np.testing.assert_allclose(state.expect(watch[name]), exact.expect[name][-1], atol=1e-6)
        assert state.purity() == pytest.approx(truth.purity(), abs=1e-6)
        assert state.negativity(0, [2, 4]) == pytest.approx(truth.negativity(0, [2, 4]), abs=1e-5)
        for cut in (1, 3):
            assert state.operator_entropy(cut) == pytest.approx(
                truth.operator_entropy(cut), abs=1e-5
            )


@OVER_KINDS
def test_every_kind_of_start_moves_with_the_sites(kind):
    model, other = moved_model(kind), random_model(77, "spins")
    chain, rng = model.chain, np.random.default_rng(1)
    earlier, earlier_exact = both(model, levels_of(chain))
    ket = random_ket(rng, np.prod(chain.dims))
    starts = [
        tl.thermal_state(model.hamiltonian, 0.7),
        tl.product_state(chain, [random_ket(rng, dim) for dim in chain.dims]),
        ket,
        earlier_exact.final_state,
        earlier.final_state,
        earlier.final_state.to_quimb() / earlier.final_state.trace(),
    ]
    for start in starts:
        assert largest_difference(*both(model, start, TIMES[:2], tol=1e-6)) < 1e-5
    if kind == "spins":
        assert largest_difference(*both(other, earlier.final_state)) < 1e-5
        assert largest_difference(*both(tl.models.heisenberg(5), earlier.final_state)) < 1e-5


@pytest.mark.slow
@OVER_KINDS
def test_trajectories_keep_their_channels_and_their_states(kind, tmp_path):
    model = moved_model(kind)
    call, watch = (model, levels_of(model.chain), [0, 1, 2]), observables_of(model.chain)
    options = {"observables": watch, "n": 8, "seed": 3, "workers": 1, "record_jumps": True}
    options |= {"backend": "mps", "store_states": True, "tol": 1e-7}
    # The paper's algorithm moves no site, and draws the same numbers.
    plain = tl.trajectories(*call, method=tl.Taylor(10, 0.1), **options)
    shards = [tl.trajectories(*call, method=tl.TEBD(), shard=(k, 2), **options) for k in (0, 1)]
    tl.merge(shards).save(tmp_path / "out.h5")
    moved = tl.load(tmp_path / "out.h5")
    assert "site_order" in moved.info["settings"] and "site_order" not in plain.info["settings"]
    assert len(plain.jumps) >= 2
    np.testing.assert_array_equal(moved.jumps["channel"], plain.jumps["channel"])
    assert largest_difference(moved, plain) < 1e-4
    state, truth = moved.final_state, plain.final_state
    np.testing.assert_allclose(state.to_dense(), truth.to_dense(), atol=1e-4)
    np.testing.assert_allclose(state.reduced([3, 0]), truth.reduced([3, 0]), atol=1e-4)
    assert abs(state.to_quimb(4).H @ truth.to_quimb(4)) == pytest.approx(1, abs=1e-6)
    for backend in ("dense", "mpdo"):
        again = tl.evolve(model, state, [2], observables=watch, backend=backend)
        np.testing.assert_allclose(again.expect["n"][0], plain.expect["n"][-1], atol=1e-4)
    again = tl.trajectories(model, state, [2], observables=watch, n=200, seed=1, backend="dense")
    assert (abs(again.expect["n"][0] - plain.expect["n"][-1]) < 4 * again.stderr["n"] + 1e-3).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["spins", "fermions"])
def test_thermal_trajectories_on_a_graph(kind):
    model = moved_model(kind)
    call = model, tl.thermal_state(model.hamiltonian, 1.5), [0, 0.2]
    watch = {"coherences": observables_of(model.chain)["coherences"], "energy": model.hamiltonian}
    sampled = tl.trajectories(
        *call,
        observables=watch,
        backend="mps",
        method=tl.TEBD(0.1),
        n=150,
        seed=1,
        workers=1,
        tol=1e-4,
    )
    assert tl.cross_validate(tl.evolve(*call, observables=watch), sampled).ok
    assert sampled.stderr["energy"].max() < 0.2


@OVER_KINDS
def test_correlations_keep_their_signs(kind):
    model = moved_model(kind)
    a = lowering_operators(model.chain)
    call = model, levels_of(model.chain), TIMES, [x.dag() for x in a], sum(a) + a[2].dag()
    exact = tl.correlation(*call, backend="dense")
    assert abs(exact).max() > 0.1
    found = tl.correlation(*call, backend="mpdo", method=tl.TEBD(), tol=1e-6)
    np.testing.assert_allclose(found, exact, atol=1e-5)


@pytest.mark.parametrize("options", [{"estimate_error": True}, {"accuracy": 1e-4}], ids=str)
def test_a_checkpoint_continues_in_its_order(tmp_path, options):
    model = moved_model("fermions")
    options = options | {"checkpoint": tmp_path / "run.h5", "method": tl.TEBD()}
    both(model, levels_of(model.chain), TIMES[:2], **options)
    result, exact = both(model, levels_of(model.chain), **options)
    assert result.info["resumed"] == 2
    assert largest_difference(result, exact) < 1e-4


def test_a_scrambled_chain_is_a_chain_again():
    names = np.random.default_rng(0).permutation(30).tolist()
    results = []
    for order in (range(30), names):
        c, cdag, n = (
            [ops[k] for k in order]
            for ops in map(tl.Chain([tl.Fermion()] * 30).ops, ["c", "cdag", "n"])
        )
        hopping = sum(cdag[i] * c[i + 1] for i in range(29)) / 2
        model = tl.Model(hopping + hopping.dag() + sum(n[i] * n[i + 1] for i in range(29)), [c[7]])
        start = tl.product_state(model.chain, (np.argsort(order) % 2).tolist())
        watch = {"n": n, "hops": [cdag[i] * c[i + 1] for i in range(29)]}
        results.append(tl.evolve(model, start, [0, 0.5], observables=watch, tol=1e-6))
    settings = results[1].info["settings"]
    assert settings["site_order"] in (names, names[::-1]) and "swaps" not in settings
    assert largest_difference(*results) < 1e-5


@pytest.mark.slow
def test_a_cut_through_a_folded_ring_reports_what_it_loses():
    model = tl.models.heisenberg(16, periodic=True)
    Sz, start = model.chain.ops("Sz"), tl.product_state(model.chain, "ud" * 8)
    with pytest.warns(tl.AccuracyWarning, match="raise max_bond"):
        result = tl.evolve(
            model, start, [0, 2], observables={"sz": Sz}, truncation=tl.Truncation(max_bond=24)
        )
    with pytest.warns(tl.AccuracyWarning, match="in another order"):
        mpo = result.final_state.to_quimb()
    assert mpo.trace() == pytest.approx(1)
    found = [(mpo.apply(z.to_quimb())).trace().real for z in Sz[:3]]
    np.testing.assert_allclose(found, result.expect["sz"][-1, :3], atol=1e-2)
