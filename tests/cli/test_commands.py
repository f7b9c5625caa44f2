"""The commands, run in this process."""

import csv
import io
import math
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest

import tnlindblad as tl
from tests import cases
from tests.jobs import EVOLVE_JOB, JOB, assert_same, cli, solve

pytestmark = pytest.mark.usefixtures("folder")
EXAMPLES = Path(__file__).parents[2] / "examples"


def files():
    return {path.name for path in Path().iterdir()} - {"job.toml", "evolve.toml"}


def test_run_gives_the_numbers_of_the_library_in_a_file_that_h5py_reads(one_worker):
    assert cli("run job.toml -o out.h5 --set J=1") == 0
    result = tl.load("out.h5")
    assert_same(result, one_worker)
    assert files() == {"out.h5"}
    assert (result.info["job"]["text"], result.info["job"]["overrides"]) == (JOB, ["J=1"])
    assert result.info["versions"]["numpy"] == np.__version__
    with h5py.File("out.h5") as file:
        np.testing.assert_array_equal(file["expect/sz"], result.expect["sz"])


def test_the_same_job_is_left_alone_and_a_larger_n_extends_it(capsys):
    Path("job.toml").write_text(JOB.replace("seed = 1\n", ""))
    assert cli("run job.toml -o out.h5 --set n=20") == 0
    before, seed = Path("out.h5").read_bytes(), tl.load("out.h5").info["seed"]
    Path("job.toml").write_text("# a new comment\n" + JOB.replace("seed = 1\n", ""))
    assert cli("run job.toml -o out.h5 --set n=20") == 0
    assert "already complete" in capsys.readouterr().err
    assert Path("out.h5").read_bytes() == before
    assert cli("run job.toml -o out.h5") == 0
    assert tl.load("out.h5").info["resumed"] == 20
    assert_same(tl.load("out.h5"), solve(seed=seed))


def test_a_later_final_time_extends_an_evolve():
    assert cli("run evolve.toml -o out.h5") == 0
    assert cli("run evolve.toml -o out.h5 --set stop=3") == 0
    result, whole = tl.load("out.h5"), solve(tl.evolve, stop=3)
    assert result.info["resumed"] == 5
    assert_same(result, whole, atol=1e-8)
    np.testing.assert_allclose(
        result.final_state.to_dense(), whole.final_state.to_dense(), atol=1e-8
    )
    assert files() == {"out.h5"}


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ("job.toml --set gamma=1", "parameters.gamma (0.5 against 1)"),
        ("job.toml --set seed=2", "it has seed 1"),
        ("job.toml --set n=10", "larger n = 60"),
        ("job.toml --set stop=3", "the times"),
        ("job.toml --shard 0/2", "not a shard"),
        ("evolve.toml", "run.solver"),
    ],
)
def test_the_result_of_a_different_job_needs_force(capsys, change, reason):
    assert cli("run job.toml -o out.h5") == 0
    before = Path("out.h5").read_bytes()
    assert cli(f"run {change} -o out.h5") == 2
    assert reason in capsys.readouterr().err
    assert Path("out.h5").read_bytes() == before
    assert cli(f"run {change} -o out.h5 --force") == 0
    assert Path("out.h5").read_bytes() != before


def test_so_does_its_unfinished_work_and_any_other_file(capsys, one_worker):
    solve(gamma=2, n=3, store="out.h5.resume")
    Path("notes.txt").write_text("mine")
    for output in ("out.h5", "notes.txt"):
        assert cli(f"run job.toml -o {output}") == 2
        assert "--force" in capsys.readouterr().err
        assert cli(f"run job.toml -o {output} --force") == 0
        assert_same(tl.load(output), one_worker)
    assert cli("run job.toml -o job.toml --force") == 2
    assert Path("job.toml").read_text() == JOB


def test_a_store_that_the_job_names_is_used_and_kept():
    assert cli("run job.toml -o out.h5 --set store=scratch/mine.h5") == 0
    assert_same(tl.load("scratch/mine.h5"), tl.load("out.h5"))


def test_merge(capsys, one_worker):
    for index in range(3):
        assert cli(f"run job.toml -o part{index}.h5 --shard {index}/3") == 0
    assert cli("merge part0.h5 part2.h5 -o out.h5") == 2
    assert "missing shards: 1 " in capsys.readouterr().err
    assert cli("merge part0.h5 part2.h5 -o out.h5 --allow-missing") == 0
    assert cli("merge part0.h5 part1.h5 part2.h5 -o out.h5") == 0
    assert_same(tl.load("out.h5"), one_worker)
    assert cli("merge part0.h5 part2.h5 -o out.h5 --allow-missing") == 2
    assert cli("run job.toml -o other.h5 --set gamma=1") == 0
    assert cli("merge part0.h5 part1.h5 part2.h5 -o other.h5") == 2
    assert cli("merge part0.h5 part1.h5 part2.h5 -o other.h5 --force") == 0
    assert cli("run job.toml -o out.h5 --set n=70") == 0
    assert tl.load("out.h5").info["resumed"] == 60
    assert_same(tl.load("out.h5"), solve(n=70))


def test_show_and_plot(capsys, one_worker):
    assert cli("run job.toml -o out.h5") == 0
    assert cli("show out.h5") == 0
    assert f"{one_worker.expect['p'][-1]:.6g} +- " in capsys.readouterr().out
    assert cli("show out.h5 --job") == 0
    assert capsys.readouterr().out == JOB
    assert cli("show out.h5 --csv") == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    result = tl.load("out.h5")
    assert [float(row["sz[2].stderr"]) for row in rows] == list(result.stderr["sz"][:, 2])
    assert [float(row["hop.imag"]) for row in rows] == list(result.expect["hop"].imag)
    assert cli("plot out.h5 -o figure.png") == 0
    assert Path("figure.png").read_bytes().startswith(b"\x89PNG")


def test_names_in_csv_stay_text(capsys):
    risky = ["=1+1", "+x", "-x", "@x", " =x", "1/2", "1e3", "TRUE", "mar1"]
    lines = "".join(f'"{name}" = "Sz[0]"\n' for name in [*risky, "a,b", "a;=1", "σz"])
    Path("evolve.toml").write_text(EVOLVE_JOB.replace("[run]", lines + "[run]"))
    assert cli("run evolve.toml -o out.h5") == 0
    assert cli("show out.h5 --csv") == 0
    header = next(csv.reader(io.StringIO(capsys.readouterr().out)))
    assert header[7:] == [*(f"'{name}" for name in risky), "a,b", "a;'=1", "σz"]


def test_no_two_columns_have_one_name(capsys):
    names = ["time", "time_2", "a", "a.stderr", "=x", "'=x"]
    values = {name: np.full(1, k) for k, name in enumerate(names)}
    tl.Result(times=np.full(1, 9.0), expect=values, stderr={"a": np.full(1, 7)}).save("out.h5")
    assert cli("show out.h5 --csv") == 0
    header, row = csv.reader(io.StringIO(capsys.readouterr().out))
    assert header[:6] == ["time", "time_3", "time_2", "a", "a.stderr", "a.stderr_2"]
    assert (len(set(header)), row) == (8, ["9.0", "0", "1", "2", "7", "3", "4", "5"])


def test_seeds_beyond_64_bits_merge_again(capsys):
    for index, seed in enumerate([1, 2**63 + 1, 3]):
        assert cli(f"run job.toml -o part{index}.h5 --set n=2 --set seed={seed}") == 0
        assert cli("merge part*.h5 -o out.h5") == 0
    assert tl.load("out.h5").info["seed"] == [1, 2**63 + 1, 3]
    assert cli("merge absent*.h5 -o out.h5") == 2
    assert "no file matches" in capsys.readouterr().err


def test_a_closed_pipe_needs_no_sigpipe(monkeypatch):
    def closed(arguments):
        raise BrokenPipeError

    monkeypatch.delattr("signal.SIGPIPE")
    monkeypatch.setattr("tnlindblad.cli.show.execute", closed)
    with open("printed", "w") as stream:
        monkeypatch.setattr("sys.stdout", stream)
        assert cli("show out.h5") == 141


def test_a_run_of_years_says_so(monkeypatch):
    monkeypatch.setattr("tnlindblad.parallel.forecast._SETTLING_SECONDS", 0)
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises(RuntimeWarning, match=r"will take about [\d,]+ years"),
    ):
        solve(n=10**14)
    with pytest.raises(tl.InputError, match=r"below 2\*\*63"):
        solve(n=10**19)


def test_copies_of_one_command_are_warned_of(monkeypatch, capsys):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "3")
    assert cli("run evolve.toml -o out.h5") == 0
    assert "one of 3 processes" in capsys.readouterr().err


def test_names_survive_an_ascii_locale(monkeypatch):
    tl.Result(times=np.zeros(1), expect={"σ": np.ones(1)}).save("out.h5")
    for option, expected in (("--csv", "time,σ".encode()), ("", rb"\u03c3")):
        monkeypatch.setattr("sys.stdout", stream := io.TextIOWrapper(io.BytesIO(), "ascii"))
        assert cli(f"show out.h5 {option}") == 0
        assert expected in stream.buffer.getvalue()


def test_a_pulse_and_a_ramp_in_a_job_file():
    Path("pulse.toml").write_text(
        """
        chain = { sites = "spin", length = 2 }
        model.hamiltonian = ["5e5*pi * pulse(1.5, 1.500001) * X[0]", "t * X[1]"]
        initial.product = "u"
        times.values = [1, 2]
        observables.z = "Z[i]"
        run.solver = "evolve"
        """
    )
    assert cli("run pulse.toml -o out.h5") == 0
    np.testing.assert_allclose(tl.load("out.h5").expect["z"][-1], [-1, math.cos(3)], atol=1e-7)


def test_the_steady_state_example(capsys):
    assert cli(["run", str(EXAMPLES / "steady_current.toml"), "-o", "out.h5"]) == 0
    result, case = tl.load("out.h5"), cases.load("steady_5")
    for name, value in case.expect.items():
        assert result.final_state.expect(case.observables[name]) == pytest.approx(value, abs=1e-7)
    # What the source puts in flows through every bond.
    inflow = 2 * (0.5 - result.expect["sz"][0, 0])
    np.testing.assert_allclose(result.expect["current"][0], inflow, atol=1e-7)
    assert result.diagnostics["residual"][0] < 1e-7
    assert cli("show out.h5") == cli("show out.h5 --csv") == cli("plot out.h5 -o out.svg") == 0
    assert "In the steady state" in capsys.readouterr().out


@pytest.mark.parametrize(("name", "smaller"), [("five_sites", "n=2"), ("driven_ising", "length=3")])
def test_the_other_examples_run(name, smaller):
    assert cli(["run", str(EXAMPLES / f"{name}.toml"), "-o", "out.h5", "--set", smaller]) == 0
    result = tl.load("out.h5")
    assert result.info["warnings"] == []
    assert 0.1 < abs(result.expect["sz"]).max() <= 0.5 + 1e-9


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run absent.toml -o out.h5", "absent.toml cannot be read"),
        ("run job.toml -o out.h5 --set n=1e19", "n = 1e+19 is too large"),
        ("submit job.toml -o out.h5", "give --shards"),
        ("submit job.toml -o a\\b.h5 --shards 2", "backslash"),
        ("run job.toml -o .", "is a folder"),
        ("run job.toml -o job.toml/out.h5", "cannot be made"),
        ("run job.toml -o out.h5 --shard 3/3", "shards count from 0"),
        ("run evolve.toml -o out.h5 --workers 2", "--workers is for trajectories"),
        ("submit evolve.toml -o out.h5 --shards 2", "only trajectories have shards"),
        ("submit job.toml -o out.h5 --shards 61", "cannot fill"),
        ("submit job.toml -o out.h5 --shards 2 -- --array=1-3", "--max-running"),
        ("show absent.h5", "absent.h5: No such file"),
        ("show job.toml", "not a tnlindblad result"),
    ],
)
def test_refusals(capsys, line, message):
    assert cli(line) == 2
    assert message in capsys.readouterr().err
    assert not files()


@pytest.mark.parametrize(
    ("line", "text"),
    [("--version", tl.__version__), ("--help", "examples:"), ("submit --help", "go to sbatch")],
)
def test_help_and_version(capsys, line, text):
    with pytest.raises(SystemExit, match="0"):
        cli(line)
    assert text in " ".join(capsys.readouterr().out.split())
