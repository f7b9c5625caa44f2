import json

import numpy as np
import pytest

import tnlindblad as tl
from examples.steady_transport import draw, draw_scaling, exact_current, exact_profile
from tests.cases import load
from tnlindblad.engines.mpdo.steady import search

from . import systems

both = pytest.mark.parametrize("backend", ["dense", "mpdo"])


def errors(case, state):
    return {key: abs(state.expect(op) - case.expect[key]) for key, op in case.observables.items()}


@pytest.mark.parametrize(
    ("name", "backend"),
    [
        ("steady_5", "dense"),
        ("steady_5", "mpdo"),
        pytest.param("steady_10", "dense", marks=pytest.mark.slow),
        pytest.param("steady_10", "mpdo", marks=pytest.mark.slow),
    ],
)
def test_reference_cases(name, backend):
    state = tl.steady_state(load(name).model, backend=backend)
    assert max(errors(load(name), state).values()) < 1e-7
    assert state.info["residual"] <= 1e-8
    assert state.info["unique"] is True
    assert json.loads(json.dumps(state.info))["backend"] == backend


@pytest.mark.slow
def test_sixteen_sites():
    case = load("steady_16")
    state = tl.steady_state(case.model, truncation=tl.Truncation(max_bond=96), tol=1e-5)
    found = errors(case, state)
    assert state.info["backend"] == "mpdo"
    assert found.pop("current") < 0.02 * case.expect["current"]
    assert max(found.values()) < 1e-3
    assert max(found.values()) < state.info["error"]


@both
@pytest.mark.parametrize("name", systems.UNIQUE)
def test_agrees_with_the_null_vector(name, backend, sweeps):
    model = systems.UNIQUE[name]()
    state = tl.steady_state(model, backend=backend)
    assert np.abs(state.to_dense() - systems.null_state(model)).max() < 1e-7


@both
def test_the_reported_residual_is_the_true_one(backend):
    model = tl.models.heisenberg(5, gamma=2.0)
    state = tl.steady_state(model, backend=backend, tol=1e-3)
    vector = state.to_dense().ravel(order="F")
    true = np.linalg.norm(systems.superoperator(model) @ vector) / np.linalg.norm(vector)
    assert state.info["rate"] == pytest.approx(2.0)
    assert state.info["residual"] == pytest.approx(true / 2.0, rel=1e-3, abs=1e-14)


@both
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_time_does_not_matter(unit, backend):
    state = tl.steady_state(tl.models.heisenberg(4, J=unit, gamma=unit), backend=backend)
    assert state.expect(state.chain.ops("Sz")) == pytest.approx(exact_profile(4), abs=1e-7)


@both
@pytest.mark.parametrize("gamma", [1e-4, 30.0])
def test_weak_and_strong_driving(gamma, backend, sweeps):
    state = tl.steady_state(tl.models.heisenberg(4, gamma=gamma), backend=backend)
    assert state.expect(state.chain.ops("Sz")) == pytest.approx(exact_profile(4, gamma), abs=1e-6)


@both
def test_a_slow_mode_is_not_mistaken_for_rest(backend, sweeps):
    _, X, _, Z, _, Sm = systems.spins(2)
    model = tl.Model(X[0], [Sm[0], Z[1], 1e-5 * Sm[1]])
    assert tl.steady_state(model, backend=backend).expect(Z[1]) == pytest.approx(-1, abs=1e-5)


@both
def test_pure_dephasing_needs_an_initial_state(backend):
    model = tl.Model(None, [systems.spins(1)[3][0]])
    with pytest.raises(tl.InputError, match=r"not unique.*initial="):
        tl.steady_state(model, backend=backend)
    state = tl.steady_state(model, backend=backend, initial=np.diag([0.9, 0.1]))
    assert state.to_dense() == pytest.approx(np.diag([0.9, 0.1]))
    assert state.info["unique"] is False


@both
@pytest.mark.parametrize("name", systems.SEVERAL)
def test_one_of_several_is_chosen_only_by_the_initial_state(name, backend, sweeps):
    model = systems.SEVERAL[name]()
    with pytest.raises(tl.InputError, match="not unique"):
        tl.steady_state(model, backend=backend)
    start = systems.random_state(model)
    state = tl.steady_state(model, backend=backend, initial=start)
    assert np.abs(state.to_dense() - systems.evolved(model, start, 200)).max() < 1e-7


def test_a_parity_is_noticed_on_a_long_chain():
    _, X, _, Z, _, Sm = systems.spins(40)
    pairs = range(39)
    model = tl.Model(sum(X[i] * X[i + 1] + Z[i] for i in pairs), [Sm[i] * Sm[i + 1] for i in pairs])
    with pytest.raises(tl.InputError, match="not unique"):
        tl.steady_state(model)


def test_an_endless_oscillation_is_averaged_or_refused():
    chain, _, _, Z, _, Sm = systems.spins(2)
    model = tl.Model(Z[0], [Sm[1]])
    start = tl.product_state(chain, [[0.6, 0.8], 0])
    state = tl.steady_state(model, initial=start)
    assert state.to_dense() == pytest.approx(np.diag([0, 0.36, 0, 0.64]), abs=1e-8)
    with pytest.raises(tl.ConvergenceError, match="oscillate"):
        tl.steady_state(model, initial=start, backend="mpdo")


def test_a_closed_system_averages_to_its_diagonal_ensemble():
    model = tl.Model(tl.models.ising(3).hamiltonian)
    with pytest.raises(tl.InputError, match="not unique"):
        tl.steady_state(model)
    start = systems.random_state(model)
    basis = np.linalg.eigh(model.hamiltonian.to_dense())[1]
    expected = basis * (basis.conj().T @ start @ basis).diagonal() @ basis.conj().T
    assert tl.steady_state(model, initial=start).to_dense() == pytest.approx(expected, abs=1e-8)


def test_a_long_chain_agrees_with_a_short_one_near_its_end():
    short, long = (tl.steady_state(tl.models.ising(n, J=0.3, gamma=2.0), tol=1e-6) for n in (7, 24))
    assert (short.info["backend"], long.info["backend"]) == ("dense", "mpdo")
    assert long.reduced([0, 1]) == pytest.approx(short.reduced([0, 1]), abs=1e-5)


def test_a_capped_state_comes_with_a_warning_and_seeds_a_better_one():
    model = tl.models.ising(6, gamma=1.0)
    exact = tl.steady_state(model).reduced([2, 3])
    with pytest.warns(tl.AccuracyWarning, match="residual.*max_bond above 8"):
        rough = tl.steady_state(model, truncation=tl.Truncation(max_bond=8))
    assert rough.info["bond"] == 8
    assert 1e-8 < np.abs(rough.reduced([2, 3]) - exact).max() < rough.info["residual"]
    finer = tl.steady_state(model, backend="mpdo", initial=rough, tol=1e-6)
    assert finer.reduced([2, 3]) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(
    ("rough", "advice", "finer"),
    [
        (tl.Truncation(max_bond=12), "raise max_bond above 12", tl.Truncation(max_bond=16)),
        (tl.Truncation(cutoff=1e-7), "leave the cutoff at its default", tl.Truncation()),
    ],
)
def test_the_error_holds_and_the_advice_works(rough, advice, finer):
    model = tl.models.ising(4, gamma=1.0)
    exact = tl.steady_state(model).reduced([1, 2])
    with pytest.warns(tl.AccuracyWarning, match=f"can be off by about .*; {advice}.$"):
        states = [tl.steady_state(model, truncation=rough)]
    states.append(tl.steady_state(model, truncation=finer))
    errors = [np.linalg.norm(state.reduced([1, 2]) - exact, "nuc") for state in states]
    assert errors[0] <= states[0].info["error"] < 300 * errors[0]
    assert errors[1] <= states[1].info["error"] < 1e-6


@pytest.mark.slow
def test_a_larger_cap_settles_whether_a_state_is_unique():
    model = tl.models.heisenberg(6)
    with pytest.warns(tl.AccuracyWarning) as caught:
        tl.steady_state(model, truncation=tl.Truncation(max_bond=8))
    assert str(caught[-1].message).endswith("may be wholly off; raise max_bond.")
    assert tl.steady_state(model, truncation=tl.Truncation(max_bond=20)).info["unique"] is True


def test_one_site_needs_no_bond():
    _, X, _, Z, _, Sm = systems.spins(1)
    state = tl.steady_state(tl.Model(0.3 * X[0], Sm), truncation=tl.Truncation(max_bond=1))
    assert state.expect(Z[0]) == pytest.approx(-1 / (1 + 8 * 0.3**2))
    a = tl.Chain([tl.Boson(30)]).op("a", 0)
    state = tl.steady_state(tl.Model(0.3 * (a + a.dag()), [a]), backend="mpdo")
    assert state.expect(a.dag() * a) == pytest.approx(0.36)
    assert (state.info["backend"], state.info["bond"]) == ("mpdo", 1)


def test_reweighting_leaves_the_answer_alone():
    state = tl.steady_state(tl.models.heisenberg(4), truncation=tl.Truncation(reweight=2))
    assert state.expect(state.chain.ops("Sz")) == pytest.approx(exact_profile(4), abs=1e-7)


@pytest.mark.slow
def test_an_unconverged_state_is_never_returned_quietly(monkeypatch):
    with pytest.warns(tl.AccuracyWarning) as caught:
        rough = tl.steady_state(tl.models.heisenberg(8), truncation=tl.Truncation(max_bond=2))
    assert "raise max_bond above 2" in str(caught[0].message)
    assert abs(rough.expect(rough.chain.ops("Sz")) - exact_profile(8)).max() < rough.info["error"]
    monkeypatch.setattr(search, "_MOST_SWEEPS", 2)
    with pytest.raises(tl.ConvergenceError, match="not converged in 2 sweeps"):
        tl.steady_state(tl.models.heisenberg(6), backend="mpdo")


def test_an_unchecked_state_does_not_claim_to_be_unique():
    state = tl.steady_state(tl.models.two_level(), check_unique=False)
    assert state.info["unique"] is None
    assert state.to_dense() == pytest.approx(systems.null_state(tl.models.two_level()))


def test_a_full_boson_is_reported():
    with pytest.warns(tl.AccuracyWarning, match="site 0"):
        tl.steady_state(tl.models.bose_hubbard(1, dim=3, drive=2.0))


def test_progress_is_shown(capsys):
    tl.steady_state(tl.models.heisenberg(3), backend="mpdo", progress=True)
    assert "sweep" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"backend": "lpdo"}, "valid names: auto, dense, mpdo"),
        ({"backend": "dense", "truncation": tl.Truncation()}, "does not take truncation"),
        ({"truncation": tl.Truncation(max_kraus=4)}, "max_kraus"),
        ({"tol": 0}, "tol"),
        ({"initial": np.eye(2)}, "trace 2"),
        ({"check_unique": "no"}, "check_unique"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(tl.InputError, match=message):
        tl.steady_state(tl.models.two_level(), **options)


@pytest.mark.parametrize("solver", ["steady_state", "gap"])
def test_driven_and_oversized_models_are_refused(solver):
    with pytest.raises(tl.InputError, match="driven"):
        getattr(tl, solver)(load("driven").model)
    with pytest.raises(tl.InputError, match='backend="mpdo"'):
        getattr(tl, solver)(tl.models.heisenberg(20), backend="dense")


def test_the_example_draws_the_exact_values():
    case = load("steady_50")
    assert exact_profile(50) == pytest.approx([case.expect[f"Sz{i}"] for i in range(50)])
    assert exact_current(50) == pytest.approx(case.expect["current"])
    points = draw([3, 5]).axes[1].lines[1]
    assert points.get_ydata() == pytest.approx([exact_current(3), exact_current(5)], abs=1e-6)
    lines = draw_scaling([4, 5]).axes[0].containers
    # The current of the XX chain does not depend on its length.
    assert lines[0][0].get_ydata() == pytest.approx([1.6, 1.6], rel=1e-3)


@pytest.mark.slow
def test_a_cap_that_keeps_a_state_moving_is_named():
    chain, _, _, _, Sp, Sm = systems.spins(4)
    hops = [Sp[i + 1] * Sm[i] for i in range(3)]
    model = tl.Model(sum(hop + hop.dag() for hop in hops), hops)
    start = tl.product_state(chain, "uudd")
    with pytest.raises(tl.ConvergenceError, match="raise max_bond"):
        tl.steady_state(model, initial=start, truncation=tl.Truncation(max_bond=4))
