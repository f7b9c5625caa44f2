"""Job files with a [sweep]."""

import csv
import io
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import tnlindblad as tl
from tests.jobs import (
    COMMAND,
    EVOLVE_JOB,
    JOB,
    assert_same,
    cli,
    long_job,
    solve,
    started,
    wait_until,
)
from tnlindblad.batch.source import JobText
from tnlindblad.batch.sweeps import running
from tnlindblad.batch.sweeps.section import read_study

pytestmark = pytest.mark.usefixtures("folder")
RUN = "run s.toml -o out.h5 --workers 1"
STEADY = """
chain = { sites = "spin", length = 1 }
parameters = { gamma = 1.0, h = { uniform = [0, 2] } }
model = { hamiltonian = "h[i] * X[i]", jumps = "sqrt(gamma) * Sm[i]" }
observables.z = "Z[i]"
run.solver = "steady_state"
"""


def write(sweep, job=EVOLVE_JOB):
    Path("s.toml").write_text(f"{job}[sweep]\n{sweep}\n")


def files():
    return {path.name for path in Path().iterdir()} - {"job.toml", "evolve.toml", "s.toml"}


@pytest.fixture
def computed(monkeypatch):
    """The overrides of each point that is run."""
    seen, run_job = [], running.run_job

    def watched(job, *arguments, **options):
        seen.append(" ".join(job.overrides))
        return run_job(job, *arguments, **options)

    monkeypatch.setattr(running, "run_job", watched)
    return seen


@pytest.mark.parametrize(("job", "solver"), [(EVOLVE_JOB, tl.evolve), (JOB, tl.trajectories)])
def test_each_point_is_its_own_single_run(job, solver):
    write("gamma = [0.2, 1]\nstop = [1.0, 2.0]", job)
    assert cli(RUN) == 0
    sweep = tl.load("out.h5")
    assert sweep.points == [{"gamma": g, "stop": stop} for g in (0.2, 1) for stop in (1, 2)]
    for point in sweep.points:
        assert_same(sweep.select(**point), solve(solver, **point))
    assert files() == {"out.h5"}
    assert cli("run s.toml -o one.h5 --set gamma=0.2 --set stop=1.0") == 0
    assert_same(tl.load("one.h5"), sweep.results[0])


def test_a_disorder_average_of_steady_states_matches_the_formula(capsys):
    write("gamma = [1, 3]\nrealization = { count = 4 }", STEADY)
    assert cli(RUN) == 0
    sweep = tl.load("out.h5")
    fields = np.array([r.info["job"]["random"]["h"][0] for r in sweep.select(gamma=1).results])
    exact = -9 / (9 + 8 * fields**2)
    mean = sweep.average("realization").select(gamma=3)
    np.testing.assert_allclose(mean.expect["z"], [[exact.mean()]], atol=1e-8)
    np.testing.assert_allclose(mean.stderr["z"], [[exact.std(ddof=1) / 2]], atol=1e-8)
    assert cli("show out.h5 --csv --average realization") == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert list(rows[1]) == ["gamma", "time", "z[0]", "z[0].stderr"]
    assert float(rows[1]["z[0]"]) == mean.expect["z"][0, 0]


def test_only_what_is_new_is_computed(computed, capsys):
    write("gamma = [0.2, 1]")
    assert cli(RUN) == cli(RUN) == 0
    assert "already complete" in capsys.readouterr().err
    write("gamma = [1.0, 0.5, 0.2]")
    assert cli(RUN) == 0
    write("gamma = [1.0, 0.5, 0.2]\nJ = [1]")
    assert cli(RUN) == 0
    assert computed == ["gamma=0.2", "gamma=1", "gamma=0.5"]
    assert cli(f"{RUN} --set stop=3") == 0
    for point, result in tl.load("out.h5"):
        assert result.info["resumed"] == 5
        assert_same(result, solve(tl.evolve, point["gamma"], stop=3), atol=1e-8)


def test_an_interrupt_saves_what_a_point_has_kept_in_memory(monkeypatch):
    write("gamma = [1]", JOB)
    monkeypatch.setattr(running, "_PATIENCE", 1e6)

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("tnlindblad.parallel.forecast.Forecast.note", interrupt)
        assert cli(RUN) == 128 + signal.SIGINT
    assert cli(RUN) == 0
    assert tl.load("out.h5").select().info["resumed"] > 0
    assert_same(tl.load("out.h5").select(), solve(gamma=1))


def test_a_larger_n_extends_every_point():
    write("gamma = [0.2, 1]", JOB)
    assert cli(f"{RUN} --set n=20") == cli(RUN) == 0
    for point, result in tl.load("out.h5"):
        assert result.info["resumed"] == 20
        assert_same(result, solve(**point))


@pytest.mark.parametrize(
    ("line", "reason", "again"),
    [
        (f"{RUN} --set J=2", "parameters.J (1.0 against 2)", 2),
        (f"{RUN} --set gamma=[0.2,3]", "would be lost, such as gamma = 1", 1),
        (f"{RUN} --set stop=1", "the times", 2),
        ("run evolve.toml -o out.h5", "the result of a sweep", 0),
    ],
)
def test_nothing_is_lost_without_force(computed, capsys, line, reason, again):
    write("gamma = [0.2, 1]")
    assert cli(RUN) == 0
    before = Path("out.h5").read_bytes()
    assert cli(line) == 2
    assert reason in capsys.readouterr().err
    assert Path("out.h5").read_bytes() == before
    assert cli(f"{line} --force") == 0
    assert (len(computed), files()) == (2 + again, {"out.h5"})


def test_a_point_that_fails_loses_no_other(computed, capsys):
    write("gamma = [1, 0, 2]", STEADY)
    assert cli(RUN) == cli(RUN) == 1
    assert "gamma = 0: the steady state is not unique" in capsys.readouterr().err
    assert computed == ["gamma=1", "gamma=0", "gamma=2", "gamma=0"]
    with pytest.warns(RuntimeWarning, match="1 point.* failed"):
        sweep = tl.load("out.h5")
    assert sweep.points == [{"gamma": 1}, {"gamma": 2}]
    with pytest.raises(tl.InputError, match="gamma = 0 has failed"):
        sweep.select(gamma=0)
    assert cli(f"{RUN} --set gamma=[1,2]") == 0
    assert (len(computed), files(), tl.load("out.h5").failed) == (4, {"out.h5"}, [])


def test_an_interrupted_sweep_goes_on(computed, monkeypatch):
    write("gamma = [0.2, 1, 2]")
    run_job = running.run_job

    def interrupted(job, *arguments, **options):
        if "gamma=2" in job.overrides:
            raise KeyboardInterrupt
        return run_job(job, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(running, "run_job", interrupted)
        assert cli(RUN) == 128 + signal.SIGINT
    assert files() == {"out.h5.points"}
    damaged = min(Path("out.h5.points").iterdir())
    damaged.write_bytes(damaged.read_bytes()[:2000])
    assert cli(RUN) == 0
    assert len(computed) == 4
    for point, result in tl.load("out.h5"):
        assert_same(result, solve(tl.evolve, **point))


@pytest.mark.slow
def test_after_a_kill_the_points_run_where_they_cannot_kill_again(computed):
    write("gamma = [0.2, 1]")
    dying = "import os, tnlindblad.cli, tnlindblad.batch.sweeps.running as r\n"
    dying += "r.run_job = lambda *_, **__: os._exit(9); tnlindblad.cli.main()"
    assert subprocess.run([sys.executable, "-c", dying, *RUN.split()]).returncode == 9
    assert cli(RUN) == 0
    assert (computed, files()) == ([], {"out.h5"})
    assert_same(tl.load("out.h5").select(gamma=1), solve(tl.evolve, gamma=1))


@pytest.mark.slow
def test_a_signal_saves_the_trajectories_of_the_points_under_way():
    settings, undisturbed = long_job()
    write("J = [1.0, -1.0]", JOB)
    line = f"run s.toml -o out.h5 {settings} --workers 2"
    with started([*COMMAND, *line.split()], stderr=subprocess.PIPE) as driver:
        wait_until(lambda: len(list(Path().glob("out.h5.points/*.resume"))) >= 1)
        driver.terminate()
        messages = driver.communicate(timeout=60)[1]
    assert (driver.returncode, "Traceback" in messages) == (128 + signal.SIGTERM, False)
    assert cli(line) == 0
    assert any(0 < r.info["resumed"] < r.info["n"] for r in tl.load("out.h5").results)
    assert_same(tl.load("out.h5").select(J=1), undisturbed)


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ("gamma = []", "line 31 (sweep.gamma): the list of values for gamma is empty"),
        ("gama = [1]", "line 31 (sweep.gama): the job has no parameter or key 'gama'; did you"),
        ("gamma = 0.5", "needs a list"),
        ("gamma = [1, 1.0]", "twice"),
        ("gamma = [nan]", "finite"),
        ("gamma = { count = 0 }", "at least 1"),
        ("gamma = { start = 1, stop = 0, step = 0.1 }", "do not lead"),
        ("gamma = [1]\nparameters.gamma = [2]", "the same thing"),
        ("gamma = { count = 1e12 }", "at most 100,000 points"),
        ("gamma = { count = 1001 }\nJ = { count = 100 }", "this has 100,100"),
        ("progress = [true]", "cannot be swept"),
        ("", "is empty"),
        ("gamma = [1, 2, -1]", "at the point gamma = -1: s.toml, line 12"),
        ("length = [3, 0]", "at the point length = 0: s.toml, line 31 (sweep.length)"),
    ],
)
def test_refusals_come_before_any_run(computed, capsys, sweep, message):
    write(sweep)
    assert cli(RUN) == 2
    assert message in capsys.readouterr().err
    assert (computed, files()) == ([], set())


@pytest.mark.parametrize(
    ("line", "name", "values"),
    [
        ("J = { start = -0.3, stop = 0.1, step = 0.1 }", "J", [-0.3, -0.2, -0.1, 0, 0.1]),
        ("J = { start = 1, stop = 2, count = 3 }", "J", [1, 1.5, 2]),
        ("length = { start = 3, stop = 9, step = 3 }", "length", [3, 6, 9]),
        ("run.truncation.max_bond = [2, 4]", "run.truncation.max_bond", [2, 4]),
        ('method = ["rk4", { name = "taylor" }]', "method", ["rk4", {"name": "taylor"}]),
        ('J = ["2*pi", "π"]', "J", ["2*pi", "π"]),
    ],
)
def test_forms_of_values(line, name, values):
    study = read_study(JobText("s", f"{EVOLVE_JOB}[sweep]\n{line}"), ())
    assert study.axes == {name: values}
    assert len({study.key(point) for point in study.points}) == len(values)


def test_a_doubt_is_said_once_for_all_points(capsys):
    write("gamma = [0.2, 1]\nrealization = { count = 2 }")
    assert cli(f"{RUN} --strict") == 2
    assert cli("check s.toml") == 0
    assert "4 points of 2 gamma by 2 realization" in capsys.readouterr().out
    assert cli(RUN) == 0
    assert capsys.readouterr().err.count("line 32 (sweep.realization): no parameter is random") == 1
    assert len(tl.load("out.h5").info["warnings"]) == 1


def test_shards_merge_into_the_sweep(computed, capsys):
    write("gamma = [0.2, 1, 2]")
    assert cli("run s.toml -o part1.h5 --shard 1/2 --workers 1") == 0
    assert cli("merge part*.h5 -o out.h5") == 2
    assert "missing shards: 0 " in capsys.readouterr().err
    assert cli("run s.toml -o part0.h5 --shard 0/2 --workers 1") == 0
    assert cli("merge part1.h5 part0.h5 -o out.h5") == cli(RUN) == 0
    assert (tl.load("out.h5").values("gamma"), len(computed)) == ([0.2, 1, 2], 3)
    assert_same(tl.load("out.h5").select(gamma=2), solve(tl.evolve, gamma=2))


def test_one_tidy_table_and_a_plot(capsys):
    write("length = [2, 3]\ngamma = [0.2, 1]", EVOLVE_JOB.replace("projector('uud')", "Z[0]"))
    assert cli(RUN) == cli("show out.h5 --csv") == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert (len(rows), list(rows[0])[:6]) == (
        20,
        ["length", "gamma", "time", "sz[0]", "sz[1]", "sz[2]"],
    )
    assert [row["sz[2]"] for row in rows[:10]] == [""] * 10
    expected = solve(tl.evolve, gamma=1).expect["sz"][:, 2]
    np.testing.assert_allclose([float(row["sz[2]"]) for row in rows[15:]], expected, atol=1e-12)
    assert cli("show out.h5") == 0
    assert "4 done" in capsys.readouterr().out
    assert cli("plot out.h5 -o out.png --against gamma --only p --time 1") == 0
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    assert cli("plot out.h5 -o out.png --against gama") == cli("show out.h5 --average length") == 2


def test_the_example_keeps_more_imbalance_at_stronger_disorder():
    example = Path(__file__).parents[2] / "examples" / "disordered_imbalance.toml"
    values = {"W": [0.5, 8], "gamma": [0.01], "realization": range(3), "length": [4]}
    means = tl.sweep(example, values, workers=1).average("realization")
    weak, strong = (result.expect["imbalance"] for result in means.results)
    assert weak[0] == pytest.approx(1) and strong[10:].mean() > weak[10:].mean() + 0.3
