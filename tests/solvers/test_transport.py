"""Steady states by relaxation, to a stated accuracy, and of few large sites."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import qutip

import tnlindblad as tl
from benchmarks.census import steady as census
from examples.steady_transport import exact_profile, weak_bias_current
from tests.cases import load
from tests.jobs import cli
from tnlindblad.accuracy.steady_ladder import SteadyLadder
from tnlindblad.engines.mpdo.steady.relaxation import Relaxation

from . import systems

SAMPLES = Path(__file__).parents[1] / "results" / "samples" / "version2"
CAP = {"truncation": tl.Truncation(max_bond=40)}


def dephased_chain(n, gamma=0.5, bias=0.3):
    """With its current, from the closed equations of its two-point function."""
    _, X, Y, Z, Sp, Sm = systems.spins(n)
    hamiltonian = sum(X[i] * X[i + 1] + Y[i] * Y[i + 1] for i in range(n - 1))
    jumps = [(1 + bias) ** 0.5 * x for x in (Sp[0], Sm[-1])]
    jumps += [(1 - bias) ** 0.5 * x for x in (Sm[0], Sp[-1])]
    currents = [2 * (X[i] * Y[i + 1] - Y[i] * X[i + 1]) for i in range(n - 1)]
    model = tl.Model(hamiltonian, jumps + [(gamma / 2) ** 0.5 * z for z in Z])
    return model, {"j": currents}, 4 * bias / (2.5 + (n - 1) * gamma / 2)


@pytest.mark.parametrize("bias", [0.3, 1e-6])
@pytest.mark.slow
def test_a_diffusive_current(bias):
    model, watch, exact = dephased_chain(16, bias=bias)
    state = tl.steady_state(model, observables=watch, accuracy=exact / 100)
    estimate = state.info["error_estimate"]["j"]
    assert (abs(state.expect(watch["j"]) - exact) <= estimate).all()
    assert estimate.shape == (15,) and estimate.max() <= exact / 100
    assert (state.info["method"], state.info["unique"]) == ("relaxation", True)


def check_census(numbers):
    runs = list(map(census.outcome, numbers))
    assert [run.name for run in runs if run.errors.max() > 2 * run.estimates.max()] == []
    assert np.mean(np.concatenate([run.errors <= run.estimates for run in runs])) > 0.95
    quiet = [run for run in runs if not run.has_warned]
    assert [run.name for run in quiet if run.errors.max() > 1.5 * (run.accuracy or 1e-4)] == []


@pytest.mark.slow
def test_the_estimate_holds_on_small_models():
    check_census(range(112, 120))


@pytest.mark.slow
def test_the_estimate_holds_on_more_small_models():
    check_census(range(200, 240))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "accuracy"), [("transport_100", 4e-4), ("transport_weak_64", 2e-5)]
)
def test_long_chains(name, accuracy):
    case = load(name)
    state = tl.steady_state(case.model, observables=case.observables, accuracy=accuracy)
    for key, operator in case.observables.items():
        error = abs(state.expect(operator) - case.expect[key])
        assert error <= state.info["error_estimate"][key] <= accuracy


@pytest.mark.slow
def test_the_isotropic_chain_at_weak_bias():
    assert weak_bias_current(8, 1, 0, 1e-5)[0] == pytest.approx(1.00933, abs=1e-5)
    assert weak_bias_current(32, 1, 0, 0.04)[0] == pytest.approx(0.53, abs=0.015)


@pytest.mark.parametrize("backend", ["dense", "mpdo"])
def test_every_kind_of_observable_has_its_estimate(backend):
    model = tl.models.heisenberg(5)
    Sz = model.chain.ops("Sz")
    watch = {"z": Sz, "zz": [[a * b for b in Sz] for a in Sz], "s": lambda s: s.entropy(0)}
    state = tl.steady_state(model, backend=backend, observables=watch, accuracy=1e-10)
    estimates = state.info["error_estimate"]
    assert [np.shape(x) for x in estimates.values()] == [(5,), (5, 5), ()]
    assert abs(state.expect(Sz) - exact_profile(5)).max() <= estimates["z"].max() <= 1e-10
    assert len(tl.steady_state(model, backend=backend).info["error_estimate"]["sites"]) == 5


def test_a_ceiling_warns_and_the_advice_works():
    model = tl.models.ising(8, J=1.0, gamma=0.6)
    with pytest.warns(tl.AccuracyWarning, match="can be off by .* raise max_bond above 4"):
        tl.steady_state(model, accuracy=1e-3, truncation=tl.Truncation(max_bond=4))
    state = tl.steady_state(model, accuracy=1e-3, **CAP)
    assert max(state.info["error_estimate"]["sites"]) <= 1e-3


def test_a_breakdown_at_the_ceiling_keeps_the_rung_below(monkeypatch):
    advance = Relaxation.advance

    def unstable(engine, tensors, span):
        moved, account = advance(engine, tensors, span)
        if max(map(len, moved)) > 8:
            moved[0][:, 1:] *= 100
        return moved, account

    monkeypatch.setattr(Relaxation, "advance", unstable)
    model, watch, exact = dephased_chain(8)
    options = {"accuracy": 1e-2, "truncation": tl.Truncation(max_bond=12), "check_unique": False}
    with pytest.warns(tl.AccuracyWarning, match="can be off by .* broke down at bond 12"):
        state = tl.steady_state(model, observables=watch, **options)
    assert state.info["bond"] == 8 and state.info["error"] >= 1
    assert state.expect(watch["j"]) == pytest.approx(exact, rel=0.05)


@pytest.mark.slow
def test_a_first_guess_that_barely_moves_is_not_taken_for_steady():
    """A helix has nearly the steady profile. Its direction takes thousands of times to blur."""
    model = tl.models.heisenberg(30)
    kets = [[np.cos(angle), np.sin(angle)] for angle in np.linspace(0, np.pi / 2, 30)]
    guess = tl.evolve(model, tl.product_state(model.chain, kets), [0], backend="mpdo").final_state
    options = {"accuracy": 0.05, "truncation": tl.Truncation(max_bond=10), "check_unique": False}
    Sx = model.chain.ops("Sx")
    with pytest.warns(tl.AccuracyWarning, match="can be off by"):
        state = tl.steady_state(model, initial=guess, observables={"x": Sx}, **options)
    assert (abs(state.expect(Sx)) <= state.info["error_estimate"]["x"]).all()


@pytest.mark.parametrize("tilt", [0, 2])
def test_a_conserved_quantity_with_no_name_is_noticed(tilt):
    """Site 4 only ever feels its neighbours along one axis."""
    _, X, Y, Z, Sp, Sm = systems.spins(7)
    hopping = sum(X[i] * X[j] + Y[i] * Y[j] for i, j in ((0, 1), (1, 2), (2, 3), (3, 5), (5, 6)))
    model = tl.Model(hopping + (X[4] + tilt * Z[4]) * Z[3] / 3, [Sp[0], 0.9 * Sm[0], Sm[6], Sp[6]])
    with pytest.raises(tl.InputError, match="not unique"):
        tl.steady_state(model, accuracy=1e-2, truncation=tl.Truncation(max_bond=18))


@pytest.mark.slow
@pytest.mark.parametrize("number", [1031, 1044], ids=["a slow mode", "a tight cap"])
def test_a_nudge_that_lingers_is_not_taken_for_a_second_steady_state(number):
    run = census.outcome(number)
    assert run.errors.max() <= run.estimates.max()


def test_a_ring_keeps_the_users_order():
    model = census.ring(np.random.default_rng(3), 7)
    Z = model.chain.ops("Z")
    state = tl.steady_state(model, accuracy=1e-2, **CAP)
    assert state.info["settings"]["site_order"] != list(range(7))
    errors = abs(state.expect(Z) - tl.steady_state(model).expect(Z))
    assert (errors <= state.info["error_estimate"]["sites"]).all()


@pytest.mark.slow
def test_an_interrupted_search_goes_on(tmp_path, monkeypatch):
    model, watch, exact = dephased_chain(12)
    options = {"observables": watch, "accuracy": 1e-3, "checkpoint": tmp_path / "ness.h5"}
    settle, bonds = SteadyLadder._settle, []

    def interrupted(ladder):
        bonds.append(ladder.top.bond)
        if len(bonds) == 2:
            raise KeyboardInterrupt
        settle(ladder)

    monkeypatch.setattr(SteadyLadder, "_settle", interrupted)
    monkeypatch.setattr("tnlindblad.resume.autosave.Autosave.is_due", True)
    with pytest.raises(KeyboardInterrupt):
        tl.steady_state(model, **options)
    with pytest.warns(RuntimeWarning, match="unfinished"):
        assert tl.load(tmp_path / "ness.h5").final_state.trace() == pytest.approx(1)
    state = tl.steady_state(model, **options)
    assert state.info["resumed"] and bonds.count(8) == 1
    assert state.expect(watch["j"]) == pytest.approx(exact, abs=1e-3)
    with pytest.raises(tl.InputError, match="differ in the jump operators"):
        tl.steady_state(dephased_chain(12, 0.4)[0], **options)


def test_sweeps_go_on_from_their_checkpoint(tmp_path):
    options = {"backend": "mpdo", "checkpoint": tmp_path / "ness.h5", "check_unique": False}
    first, again = (tl.steady_state(tl.models.heisenberg(5), **options) for _ in range(2))
    assert again.info["sweeps"] == 1 < first.info["sweeps"]


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize("is_stored", [False, True], ids=["new", "from its sample"])
def test_a_job_goes_on_to_a_finer_accuracy(is_stored):
    command = ["run", str(SAMPLES / "steady.toml"), "-o", "out.h5"]
    if is_stored:
        shutil.copy(SAMPLES / "steady.h5", "out.h5")
    assert cli(command) == cli([*command, "--set", "accuracy=1e-3"]) == cli(["show", "out.h5"]) == 0
    result = tl.load("out.h5")
    errors = abs(result.expect["j"] - dephased_chain(11)[2])
    assert result.info["resumed"] and errors.max() <= result.error_estimate["j"].max() <= 1e-3


@pytest.mark.parametrize("backend", ["auto", "mpdo"])
def test_two_large_cavities(backend):
    a, b = tl.Chain([tl.Boson(33)] * 2).ops("a")
    half = 0.3 * a + 0.5 * a.dag() * b
    state = tl.steady_state(tl.Model(half + half.dag(), [a, b]), backend=backend)
    assert state.expect(b.dag() * b) == pytest.approx(0.09, abs=1e-8)
    assert state.chain.dims == (33, 33) and max(state.info["levels"]) < 20


@pytest.mark.parametrize(("drive", "is_cut"), [(0.4, True), (3.2, False)])
def test_the_bright_branch_of_a_kerr_cavity_is_not_cut_off(drive, is_cut):
    a = tl.Chain([tl.Boson(50)]).op("a", 0)
    model = tl.Model(0.15 * a.dag() ** 2 * a**2 - 5 * a.dag() * a + drive * (a + a.dag()), [a])
    exact = qutip.steadystate(model.hamiltonian.to_qutip(), [a.to_qutip()])
    state = tl.steady_state(model, backend="mpdo")
    np.testing.assert_allclose(state.to_dense(), exact.full(), atol=1e-7)
    assert ("levels" in state.info) == is_cut


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"accuracy": 0}, "accuracy"),
        ({"observables": [1]}, "dict of names"),
        ({"observables": {"x": systems.spins(1)[1][0].modulated(np.cos)}}, "constant observables"),
        ({"checkpoint": Path(__file__).parent}, "checkpoint"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(tl.InputError, match=words):
        tl.steady_state(tl.Model(None, systems.spins(1)[5]), **options)
