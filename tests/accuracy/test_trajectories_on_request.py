"""Trajectories that draw until they are as accurate as was asked."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import tnlindblad as tl
from tests.jobs import JOB, assert_same, cli, solve
from tests.resume.test_resume import interrupt
from tnlindblad.accuracy.pilot import _Ladder
from tnlindblad.parallel import work_queue
from tnlindblad.parallel.sampling import Sampler

both = pytest.mark.parametrize("backend", ["dense", "mps"])
MANY = 10**6


def largest(table):
    return max(values.max() for values in table.values())


def errors(result, exact):
    return {name: abs(values - exact.expect[name]) for name, values in result.expect.items()}


def quench(solver=tl.trajectories, gamma=0.0, **options):
    model = tl.models.heisenberg(8, gamma=gamma)
    start, watch = tl.product_state(model.chain, "ud" * 4), {"sz": model.chain.ops("Sz")}
    if solver is tl.trajectories:
        options = {"n": MANY, "seed": 1, "workers": 1, "backend": "mps"} | options
    return solver(model, start, [0, 1.5, 3], observables=watch, **options)


@both
@pytest.mark.slow
def test_it_draws_what_is_needed_and_little_more(backend):
    result = solve(n=MANY, accuracy=0.008, backend=backend)
    assert 0.8 * 0.008 < largest(result.stderr) <= 0.008
    assert largest(errors(result, solve(tl.evolve))) < 3.5 * 0.008
    assert result.info["complete"] and result.info["bias"] < 0.008 / 4
    assert tl.cross_validate(solve(tl.evolve), result).ok

    settings = result.info["settings"]
    picked = {"truncation": tl.Truncation(settings["cutoff"])} if backend == "mps" else {}
    assert_same(result, solve(n=result.info["n"], backend=backend, tol=settings["tol"], **picked))


@pytest.mark.slow
def test_the_count_depends_on_the_seed_alone(tmp_path, monkeypatch):
    options = {"n": MANY, "accuracy": 0.012}
    alone = solve(**options)
    with ThreadPoolExecutor(3) as pool:
        assert_same(solve(executor=pool, workers=None, **options), alone)
    assert_same(solve(workers=2, **options), alone)

    store = tmp_path / "run.h5"
    loose = solve(n=MANY, accuracy=0.03, store=store)
    monkeypatch.setattr(work_queue.WorkQueue, "_next_size", lambda self: 37)
    with interrupt(monkeypatch, Sampler, "_statistics", after=5):
        solve(store=store, **options)
    resumed = solve(store=store, **options)
    assert loose.info["n"] < resumed.info["resumed"] < alone.info["n"]
    assert_same(resumed, alone)
    assert_same(solve(n=MANY, accuracy=0.03, store=store), alone)


@pytest.mark.parametrize("seed", range(6))
def test_a_lucky_lack_of_jumps_does_not_end_the_run(seed):
    chain = tl.Chain([tl.Spin()])
    call = (tl.Model(None, [0.1 * chain.op("Sm", 0)]), tl.product_state(chain, "u"), [0, 1])
    result = tl.trajectories(
        *call, observables={"z": chain.op("Z", 0)}, n=MANY, accuracy=5e-3, seed=seed, workers=1
    )
    assert 0 < result.stderr["z"][-1] <= 5e-3
    assert result.expect["z"][-1] == pytest.approx(2 * np.exp(-0.01) - 1, abs=3 * 5e-3)


def test_the_bond_follows_the_accuracy_and_a_store_that_is_too_rough_is_redone(tmp_path):
    exact, store = quench(tl.evolve), tmp_path / "run.h5"
    runs = {accuracy: quench(accuracy=accuracy, store=store) for accuracy in (0.1, 1e-5)}
    for accuracy, result in runs.items():
        assert largest(errors(result, exact)) <= result.info["bias"] <= accuracy / 4
        assert (result.info["n"], result.info["resumed"]) == (2, 0)
    assert runs[0.1].diagnostics["bond"].max() < runs[1e-5].diagnostics["bond"].max()


def test_a_rerun_needs_no_pilots_and_extends_its_store(tmp_path, monkeypatch):
    options = {"n": MANY, "backend": "mps", "store": tmp_path / "run.h5"}
    first = solve(accuracy=0.1, **options)
    monkeypatch.delattr(_Ladder, "climb")
    second = solve(accuracy=0.05, **options)
    assert second.info["resumed"] == first.info["n"] < second.info["n"]
    assert largest(second.stderr) <= 0.05
    with pytest.raises(tl.InputError, match="max_bond"):
        solve(accuracy=0.05, truncation=tl.Truncation(max_bond=2), **options)


def test_a_store_of_a_fixed_number_can_go_on_to_an_accuracy(tmp_path):
    options = {"backend": "mps", "store": tmp_path / "run.h5"}
    solve(n=10, **options)
    result = solve(n=MANY, accuracy=0.08, **options)
    assert result.info["resumed"] == 10 and largest(result.stderr) <= 0.08


def test_at_the_ceiling_of_n_the_advice_works(tmp_path):
    options = {"accuracy": 0.01, "store": tmp_path / "run.h5"}
    with pytest.warns(tl.AccuracyWarning, match="ceiling n = 50") as caught:
        assert solve(n=50, **options).info["n"] == 50
    advised = int(re.search(r"raise n to (\d+)\.$", str(caught[0].message))[1])
    assert_same(solve(n=advised, **options), solve(n=MANY, accuracy=0.01))


def test_at_the_ceiling_of_the_bond_the_advice_works():
    exact = quench(tl.evolve)
    with pytest.warns(tl.AccuracyWarning, match="raise max_bond above 3"):
        capped = quench(accuracy=1e-3, truncation=tl.Truncation(max_bond=3))
    assert capped.diagnostics["bond"].max() == 3
    assert 1e-3 < largest(errors(capped, exact)) < capped.info["bias"]
    assert (
        largest(errors(quench(accuracy=1e-3, truncation=tl.Truncation(max_bond=16)), exact)) < 1e-3
    )


def test_settings_that_are_given_are_obeyed_and_judged():
    with pytest.warns(tl.AccuracyWarning, match="lower the cutoff"):
        result = quench(accuracy=1e-4, truncation=tl.Truncation(1e-4), tol=1e-7)
    assert (result.info["settings"]["cutoff"], result.info["settings"]["tol"]) == (1e-4, 1e-7)
    with pytest.warns(tl.AccuracyWarning, match="leave dt at None"):
        quench(accuracy=1e-4, method=tl.TEBD(0.5, 2))


def test_runs_of_two_seeds_pick_the_same_settings_and_merge():
    options = {"n": MANY, "accuracy": 0.1, "backend": "mps", "store_states": True}
    runs = [solve(seed=seed, record_jumps=True, **options) for seed in (1, 2)]
    merged = tl.merge(runs)
    assert merged.info["n"] == runs[0].info["n"] + runs[1].info["n"]
    assert merged.jumps["trajectory"].max() < merged.info["n"]
    assert largest(merged.stderr) < merged.info["accuracy"] < 0.1


def test_progress_ends_at_the_count_that_was_drawn(capsys):
    n = solve(n=MANY, accuracy=0.1, backend="mps", progress=True).info["n"]
    shown = capsys.readouterr().err
    assert "pilot trajectories" in shown and f"{n}/{n}" in shown


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({"accuracy": value}, "accuracy must be")
            for value in (0, -1, np.nan, np.inf, "1", True)
        ),
        ({"accuracy": 0.1, "observables": None}, "none to judge by"),
        ({"accuracy": 0.1, "observables": {}}, "none to judge by"),
        ({"accuracy": 0.1, "shard": (0, 2)}, "cannot be divided into shards"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(tl.InputError, match=message):
        solve(**options)


def test_a_job_is_extended_by_a_tighter_accuracy(folder, capsys):
    Path("job.toml").write_text(JOB.replace("n = 60", "n = 1e6\naccuracy = 0.05"))
    line = "run job.toml -o out.h5 --workers 1"
    assert cli(line) == cli(line) == 0
    assert "already complete" in capsys.readouterr().err
    first = tl.load("out.h5").info["n"]
    assert cli(f"{line} --set accuracy=0.02") == 0
    assert tl.load("out.h5").info["resumed"] == first
    assert_same(tl.load("out.h5"), solve(n=MANY, accuracy=0.02))
    assert cli("show out.h5") == 0
    assert re.search(r"of at most 1000000\naccuracy +0.02\n", capsys.readouterr().out)

    Path("job.toml").write_text(JOB)
    assert cli(line) == 2
    assert "it was run to accuracy = 0.02" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run bad.toml", r"line 32 \(run.accuracy\): accuracy must be positive"),
        ("run job.toml --set accuracy=nan", "accuracy must be a finite"),
        ("run job.toml --set accuracy=0.1 --shard 0/2", "cannot be divided"),
        ("submit job.toml --set accuracy=0.1 --shards 2", "cannot be divided"),
    ],
)
def test_a_job_is_refused_before_anything_is_written(folder, capsys, line, message):
    Path("bad.toml").write_text(JOB + "accuracy = 0\n")
    assert cli(f"{line} -o out.h5") == 2
    assert re.search(message, capsys.readouterr().err)
    assert not list(folder.glob("out*"))
