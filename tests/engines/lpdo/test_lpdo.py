import numpy as np
import pytest
import quimb.tensor

import tnlindblad as tl
from tests.cases import load
from tests.solvers import systems


def lpdo(model, state, times, **options):
    return tl.evolve(model, state, times, backend="lpdo", **{"tol": 1e-4} | options)


@pytest.mark.slow
def test_five_sites_is_accurate_and_positive_throughout():
    case = load("five_sites")
    result = case.solve(backend="lpdo", tol=1e-3, store_states=True)
    assert case.error(result) < result.diagnostics["step_error"][-1] < 1e-3
    assert min(np.linalg.eigvalsh(state.to_dense())[0] for state in result.states) > -1e-12


@pytest.mark.parametrize("name", ["two_level", "driven"])
def test_other_reference_cases(name):
    assert load(name).error(load(name).solve(backend="lpdo", tol=1e-4)) < 1e-4


def test_a_hard_cap_costs_accuracy_but_not_positivity():
    case = load("five_sites")
    with pytest.warns(tl.AccuracyWarning, match="truncation"):
        result = case.solve(truncation=tl.Truncation(max_bond=6, max_kraus=4), tol=1e-3)
    diagnostics = result.diagnostics
    assert result.info["backend"] == "lpdo"
    assert (diagnostics["bond"].max(), diagnostics["kraus"].max()) == (6, 4)
    assert 1e-3 < case.error(result) < diagnostics["truncation_error"][-1]
    assert np.linalg.eigvalsh(result.final_state.to_dense())[0] > -1e-12
    assert result.final_state.trace() == pytest.approx(1)


@pytest.mark.slow
def test_thirty_two_sites():
    case = load("xx_32")
    with pytest.warns(tl.AccuracyWarning, match="truncation"):
        result = case.solve(truncation=tl.Truncation(max_bond=12, max_kraus=6), tol=1e-2)
    assert case.error(result) < min(0.05, result.diagnostics["truncation_error"][-1])


def test_local_kraus_legs_are_exact_while_nothing_is_cut():
    model = tl.models.heisenberg(3)
    start = tl.product_state(model.chain, ["d", [0.6, 0.8j], np.diag([0.3, 0.7])])
    method = tl.TEBD(dt=0.1, order=2)
    gathered = lpdo(model, start, [0, 0.2], method=method, tol=1e-2)
    local = lpdo(
        model, start, [0, 0.2], method=method, tol=1e-2, truncation=tl.Truncation(max_kraus=7)
    )
    assert local.final_state.to_dense() == pytest.approx(gathered.final_state.to_dense(), abs=1e-6)


@pytest.mark.parametrize(("gamma", "order", "slope"), [(1, 2, 2), (1, 4, 2), (0, 2, 2), (0, 4, 4)])
def test_order_of_convergence(gamma, order, slope):
    model = tl.models.heisenberg(3, gamma=gamma)
    start = systems.random_state(model)
    exact = systems.evolved(model, start, 1.0)
    runs = (lpdo(model, start, [0, 1], method=tl.TEBD(dt, order), tol=0.1) for dt in (0.2, 0.1))
    coarse, fine = (np.abs(run.final_state.to_dense() - exact).max() for run in runs)
    assert np.log2(coarse / fine) == pytest.approx(slope, abs=0.2)


@pytest.mark.slow
def test_a_drive_without_jumps_meets_the_default_tol():
    chain, X, _, Z, _, _ = systems.spins(3)
    model = tl.Model(X[0] * X[1] + Z[1] * X[2] + Z[1].modulated(lambda t: np.cos(3 * t)))
    start = tl.product_state(chain, "udu")
    exact = tl.evolve(model, start, [0, 2], backend="dense", tol=1e-12).final_state.to_dense()
    result = lpdo(model, start, [0, 2], tol=1e-8, truncation=tl.Truncation(cutoff=1e-24))
    assert result.final_state.to_dense() == pytest.approx(exact, abs=1e-8)


def test_mixed_sites_and_a_jump_with_an_offset():
    chain = tl.Chain([tl.Spin(1), tl.Spin(), tl.Qudit(3)])
    shift = chain.op(np.roll(np.eye(3), 1, 0), 2)
    coupling = chain.op("Sp", 1) * (1j * shift + chain.op("Sm", 0))
    model = tl.Model(coupling + coupling.dag() + 3, [shift + 0.5j, chain.op("Sm", 0)], hbar=2.0)
    start = systems.random_state(model)
    found = lpdo(model, start, [0, 1]).final_state.to_dense()
    assert found == pytest.approx(systems.evolved(model, start, 1), abs=1e-4)


def test_every_kind_of_initial_state():
    model = tl.models.heisenberg(3)
    product = tl.product_state(model.chain, "udu")
    starts = [
        np.arange(8) / 140**0.5,
        quimb.tensor.MPS_rand_state(3, 2, seed=1),
        tl.thermal_state(model.hamiltonian, -2.0),
        tl.evolve(model, product, [0, 1], backend="mpdo").final_state,
        tl.trajectories(
            model, product, [0, 1], n=3, backend="mps", seed=1, workers=1, store_states=True
        ).final_state,
        lpdo(model, product, [0, 1]).final_state,
    ]
    for start in starts:
        expected = tl.evolve(model, start, [0], backend="dense").final_state.to_dense()
        assert lpdo(model, start, [0], tol=1e-7).final_state.to_dense() == pytest.approx(
            expected, abs=1e-6
        )


def test_a_short_pulse_is_not_missed():
    chain, X, _, Z, _, _ = systems.spins(2)
    model = tl.Model(X[0].modulated(lambda t: 50 * np.pi * (5 <= t < 5.01)))
    result = lpdo(model, tl.product_state(chain, "uu"), [0, 10], observables={"z": Z[0]})
    assert result.expect["z"][-1] == pytest.approx(-1)


def test_a_coarse_step_and_an_unreachable_tol_are_reported():
    model = tl.models.heisenberg(3)
    start = tl.product_state(model.chain, "dud")
    with pytest.warns(tl.AccuracyWarning, match="dt"):
        lpdo(model, start, [0, 4], method=tl.TEBD(dt=2))
    with pytest.warns(tl.AccuracyWarning, match="time-step error"):
        lpdo(model, start, [0, 0.5], tol=1e-10)


def test_the_state_answers_as_its_dense_matrix_does():
    model = tl.models.ising(4, gamma=0.5)
    start, limits = tl.product_state(model.chain, "uudu"), tl.Truncation(max_bond=4, max_kraus=3)
    with pytest.warns(tl.AccuracyWarning, match="truncation"):
        state = lpdo(model, start, [0, 2], truncation=limits, tol=1e-3).final_state
    quimb_matrix = state.to_quimb().to_dense()
    dense = tl.evolve(model, np.asarray(quimb_matrix), [0], backend="dense").final_state
    string = model.chain.op("Sp", 0) * model.chain.op("Sy", 3) + 2
    assert state.expect(string) == pytest.approx(dense.expect(string))
    for sites in ([2], [3, 0], [1, 2], range(4)):
        assert state.reduced(sites) == pytest.approx(dense.reduced(sites))
    assert state.purity() == pytest.approx(dense.purity())
    assert state.operator_entropy() == pytest.approx(dense.operator_entropy())
    assert state.negativity(1, 2) == pytest.approx(dense.negativity(1, 2))


def test_a_checkpoint_continues_with_the_same_numbers(tmp_path):
    model = tl.models.heisenberg(3)
    start, method = tl.product_state(model.chain, "dud"), tl.TEBD(dt=0.05, order=2)
    options = {"method": method, "tol": 1e-2}
    whole = lpdo(model, start, [0, 1, 2], **options)
    lpdo(model, start, [0, 1], checkpoint=tmp_path / "run.h5", **options)
    resumed = lpdo(model, start, [0, 1, 2], checkpoint=tmp_path / "run.h5", **options)
    assert resumed.info["resumed"] == 2
    resumed.save(tmp_path / "result.h5")
    loaded = tl.load(tmp_path / "result.h5").final_state
    assert loaded.to_dense() == pytest.approx(whole.final_state.to_dense(), abs=1e-13)


def test_auto_takes_it_only_for_a_kraus_cap():
    model = tl.models.heisenberg(14)
    start = tl.product_state(model.chain, "u" * 14)
    assert tl.evolve(model, start, [0], method=tl.TEBD()).info["backend"] == "mpdo"
    capped = tl.evolve(model, start, [0], truncation=tl.Truncation(max_kraus=2))
    assert capped.info["backend"] == "lpdo"


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (tl.models.ising(3, alpha=1), {}, "nearest-neighbour.*mpdo"),
        (tl.models.fermion_wire(3), {}, "single sites.*mpdo"),
        (tl.models.heisenberg(3), {"method": tl.Taylor()}, "does not take the method Taylor"),
        (tl.models.heisenberg(3), {"truncation": tl.Truncation(reweight=2)}, "reweight"),
    ],
)
def test_refusals_name_a_backend_that_can(model, options, message):
    with pytest.raises(tl.InputError, match=message):
        lpdo(model, tl.product_state(model.chain, [0, 0, 0]), [0, 1], **options)
