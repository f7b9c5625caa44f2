"""``evolve(accuracy=...)``: what it reaches, its ceilings, and how it resumes."""

import numpy as np
import pytest

import tnlindblad as tl
from tests.cases import load
from tests.chains import free_fermion_sz, from_neel, xxz
from tests.jobs import cli
from tests.resume.test_resume import interrupt
from tnlindblad.resume import autosave
from tnlindblad.runs.time_loop import TimeLoop

MODEL, TIMES = xxz(16, 0.0, 0.1), np.linspace(0, 4, 5)


def error_of(result):
    return abs(result.expect["sz"] - free_fermion_sz(16, 0.1, result.times)).max()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "accuracy"), [("xx_32", 1e-3), ("xx_32", 1e-5), ("xx_100", 1e-3)])
def test_long_chains(name, accuracy):
    result = load(name).solve(accuracy=accuracy)
    assert load(name).error(result) <= 1.5 * accuracy
    assert max(values.max() for values in result.error_estimate.values()) <= accuracy


def test_the_settings_that_were_picked_repeat_the_run():
    result = from_neel(MODEL, TIMES, accuracy=1e-3)
    settings = result.info["settings"]
    truncation = tl.Truncation(settings["cutoff"], settings["max_bond"])
    with pytest.warns(tl.AccuracyWarning):
        again = from_neel(MODEL, TIMES, truncation=truncation, tol=settings["tol"])
    np.testing.assert_allclose(again.expect["sz"], result.expect["sz"], atol=1e-12)
    assert result.info["accuracy"] == 1e-3


@pytest.mark.parametrize(
    ("backend", "accuracy"), [("dense", 1e-3), ("dense", 1e-11), ("mpdo", 1e-9), ("lpdo", 1e-3)]
)
def test_every_backend(backend, accuracy):
    times = np.linspace(0, 2, 3)
    result = from_neel(xxz(4, 0.0, 0.1), times, backend=backend, accuracy=accuracy)
    exact = from_neel(xxz(4, 0.0, 0.1), times, method=tl.VectorizedExpm()).expect["sz"]
    assert abs(result.expect["sz"] - exact).max() <= 1.5 * accuracy
    assert result.error_estimate["sz"].max() <= accuracy


@pytest.mark.slow
def test_the_accuracy_is_absolute_for_an_observable_of_any_size():
    watch = {"sz": [1e6 * z for z in MODEL.chain.ops("Sz")]}
    result = from_neel(MODEL, TIMES, observables=watch, accuracy=1e3)
    assert abs(result.expect["sz"] - 1e6 * free_fermion_sz(16, 0.1, TIMES)).max() <= 1.5e3
    assert result.info["settings"] == from_neel(MODEL, TIMES, accuracy=1e-3).info["settings"]


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"truncation": tl.Truncation(max_bond=12)}, "raise max_bond above 12"),
        ({"truncation": tl.Truncation(max_bond=1)}, "raise max_bond above 1"),
        ({"truncation": tl.Truncation(cutoff=1e-5)}, "lower the cutoff"),
        ({"method": tl.TEBD(0.5, 2)}, "lower dt"),
        ({"tol": 0.05}, "lower tol"),
    ],
    ids=str,
)
def test_a_ceiling_returns_the_best_result_with_a_warning(options, advice):
    with pytest.warns(tl.AccuracyWarning, match=rf"above accuracy=1e-05; {advice}"):
        result = from_neel(MODEL, TIMES, accuracy=1e-5, **options)
    assert 1e-5 < error_of(result) < 3 * result.error_estimate["sz"].max()
    assert result.diagnostics["bond"].max() < 100


@pytest.mark.slow
def test_memory_is_a_ceiling(monkeypatch):
    monkeypatch.setattr("tnlindblad.tn.evolution.stepping._WATCHED_BOND", 20)
    monkeypatch.setattr("tnlindblad.tn.evolution.stepping.free_memory", lambda: 10**5)
    with pytest.warns(tl.AccuracyWarning, match="does not fit"):
        result = from_neel(MODEL, TIMES, accuracy=1e-7, store_states=True)
    assert error_of(result) < 3 * result.error_estimate["sz"].max()
    assert len(result.states) == len(TIMES)


@pytest.mark.parametrize("accuracy", [0, -1e-3, np.nan, np.inf, "1e-3", True])
def test_a_meaningless_accuracy_is_refused(accuracy):
    with pytest.raises(tl.InputError, match="accuracy"):
        from_neel(MODEL, TIMES, accuracy=accuracy)


@pytest.mark.parametrize("observables", [None, {}])
def test_accuracy_needs_observables(observables):
    start = tl.product_state(MODEL.chain, "ud" * 8)
    with pytest.raises(tl.InputError, match="none to judge by"):
        tl.evolve(MODEL, start, TIMES, observables=observables, accuracy=1e-3)


def test_a_single_time_needs_no_climb():
    result = from_neel(MODEL, [0.0], accuracy=1e-6)
    assert result.expect["sz"][0] == pytest.approx([0.5, -0.5] * 8)


def test_the_progress_names_the_bond(capsys):
    result = from_neel(MODEL, TIMES, accuracy=1e-2, progress=True)
    assert f"at bond {result.info['settings']['max_bond']}" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:truncation discarded:tnlindblad.AccuracyWarning")
@pytest.mark.parametrize("after", [2, 7, 9, 13])
@pytest.mark.parametrize(
    "options",
    [{"accuracy": 1e-3}, {"estimate_error": True, "truncation": tl.Truncation(max_bond=12)}],
    ids=["accuracy", "estimate"],
)
@pytest.mark.slow
def test_an_interrupted_run_gives_the_same_numbers(monkeypatch, tmp_path, options, after):
    options, times = options | {"store_states": True}, np.linspace(0, 4, 8)
    whole = from_neel(MODEL, times, **options)
    monkeypatch.setattr(autosave.Autosave, "is_due", True)
    with interrupt(monkeypatch, TimeLoop, "step", after):
        from_neel(MODEL, times, checkpoint=tmp_path / "c.h5", **options)
    with pytest.warns(RuntimeWarning, match="unfinished"):
        tl.load(tmp_path / "c.h5")
    result = from_neel(MODEL, times, checkpoint=tmp_path / "c.h5", **options)
    assert result.info["resumed"] > 0
    assert result.info["settings"] == whole.info["settings"]
    np.testing.assert_allclose(result.expect["sz"], whole.expect["sz"], atol=1e-9)
    np.testing.assert_allclose(result.error_estimate["sz"], whole.error_estimate["sz"], atol=1e-9)
    assert len(result.states) == len(times)


@pytest.mark.slow
def test_a_rerun_does_no_work_or_goes_further(monkeypatch, tmp_path):
    path = tmp_path / "c.h5"
    first = from_neel(MODEL, TIMES[:4], accuracy=1e-2, checkpoint=path)
    with monkeypatch.context() as patch:
        patch.delattr(TimeLoop, "step")
        again = from_neel(MODEL, TIMES[:4], accuracy=1e-2, checkpoint=path)
    np.testing.assert_array_equal(again.error_estimate["sz"], first.error_estimate["sz"])
    assert error_of(from_neel(MODEL, TIMES, accuracy=1e-2, checkpoint=path)) < 1.5e-2
    assert error_of(from_neel(MODEL, TIMES, accuracy=1e-4, checkpoint=path)) < 1.5e-4


def test_a_dense_checkpoint_is_redone_for_a_finer_accuracy(tmp_path):
    call, path = (xxz(4), np.linspace(0, 20, 3)), tmp_path / "c.h5"
    from_neel(*call, accuracy=1e-1, checkpoint=path)
    assert from_neel(*call, accuracy=1e-9, checkpoint=path).error_estimate["sz"].max() <= 1e-9


JOB = """
[chain]
sites = "spin"
length = 16
[model]
hamiltonian = ["-(Sx[i]*Sx[i+1] + Sy[i]*Sy[i+1])"]
jumps = ["sqrt(2)*Sp[0]", "sqrt(2)*Sm[L-1]", "sqrt(0.1)*Z[i]"]
[initial]
product = "udududududududud"
[times]
stop = 4.0
step = 1.0
[observables]
sz = "Sz[i]"
[run]
solver = "evolve"
accuracy = 1e-2
"""


@pytest.mark.slow
def test_a_job_file_takes_it_and_goes_on_to_a_finer_one(tmp_path):
    (tmp_path / "job.toml").write_text(JOB)
    command = ["run", str(tmp_path / "job.toml"), "-o", str(tmp_path / "out.h5")]
    for changes, accuracy in (([], 1e-2), (["--set", "accuracy=1e-4"], 1e-4)):
        assert cli(command + changes) == 0
        result = tl.load(tmp_path / "out.h5")
        assert result.info["accuracy"] == accuracy
        assert error_of(result) <= 1.5 * accuracy
    assert cli([*command, "--set", "accuracy=0"]) == 2
