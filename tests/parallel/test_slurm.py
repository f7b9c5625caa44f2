"""What goes wrong on the way into a real Slurm queue, and sweeps there."""

import os
import re
import subprocess
from pathlib import Path

import pytest

import tnlindblad as tl
from tests.jobs import EVOLVE_JOB, JOB, assert_same, cli, solve, wait_until

from .slurm import drain, queue

pytestmark = [pytest.mark.usefixtures("folder", "slurm"), pytest.mark.slow]
SUBMIT = "submit job.toml --shards 2 -o out.h5"


@pytest.fixture(autouse=True)
def empty_queue(slurm):
    yield
    if jobs := set(queue("%F")):
        subprocess.run(["scancel", *jobs], check=True)
    drain()


def files():
    return {path.name for path in Path().iterdir()} - {"job.toml", "evolve.toml"}


def test_a_users_module_hides_none_of_pythons(one_worker):
    for name in ("signal", "random"):
        Path(f"{name}.py").write_text("raise SystemExit('the wrong module')")
    assert cli("submit job.toml --shards 1 -o out.h5 --set workers=2 -- -Q --wait -c 2") == 0
    assert_same(tl.load("out.h5"), one_worker)
    assert "wrong module" not in Path("out.h5.parts/shard0.log").read_text()


def test_live_shards_are_left_alone(monkeypatch, capsys):
    line = "submit job.toml --shards 1 -o out.h5 --set n=1e9"
    assert cli(line) == 0
    wait_until(lambda: "RUNNING" in queue("%T"))
    subprocess.run(["scancel", "--signal=STOP", "--full", min(queue("%F"), key=int)], check=True)
    wait_until(lambda: "STOPPED" in queue("%T"), 20)
    before = set(queue())
    with monkeypatch.context() as patch:
        patch.setenv("SQUEUE_PARTITION", "other")
        patch.setenv("SQUEUE_NAMES", "other")
        assert cli(line) == 0
    Path("out.h5.parts/plan.json").unlink()
    assert cli(line) == 2
    assert "plan of this job has been deleted" in capsys.readouterr().err
    assert set(queue()) == before


def test_a_submission_that_fails_or_is_a_test_leaves_nothing(capsys):
    assert cli("submit job.toml --shards 2000 -o out.h5 --set n=4000") == 2
    assert "MaxArraySize = 1001" in capsys.readouterr().err
    assert cli(f"{SUBMIT} -- --partition=absent") == 1
    assert cli(f"{SUBMIT} --merge-option=--partition=absent -- --hold") == 1
    assert cli(f"{SUBMIT} -- --test") == 0
    assert "to start at" in capsys.readouterr().err
    assert (files(), queue()) == (set(), [])
    assert cli("submit job.toml --shards 3 -o out.h5 -- --hold") == 0


def test_the_merge_has_options_of_its_own(monkeypatch):
    monkeypatch.setenv("SBATCH_ARRAY_INX", "5-6")
    assert cli(f"{SUBMIT} -- --time=48:00:00 -c 2 -HQ") == 0
    assert sorted(queue("%j,%l,%C")) == ["out,2-00:00:00,2"] * 2 + ["out-merge,1:00:00,1"]


def test_force_replaces_a_store_and_a_lost_plan_is_recovered(capsys):
    Path("job.toml").write_text(JOB.replace("seed = 1", 'store = "store.h5"'))
    for index in range(2):
        solve(gamma=2, shard=(index, 2), store=f"store.h5.{index}")
    assert cli(f"{SUBMIT} --force") == 0
    drain()
    seed = tl.load("out.h5").info["seed"]
    assert_same(tl.load("out.h5"), solve(seed=seed))

    for name in ("out.h5", "out.h5.parts/plan.json", "out.h5.parts/part1.h5", "store.h5.1"):
        os.unlink(name)
    kept = Path("out.h5.parts/part0.h5").read_bytes()
    assert cli(f"{SUBMIT} --set gamma=3 --force -- --partition=absent") == 1
    assert Path("out.h5.parts/part0.h5").read_bytes() == kept
    assert cli(SUBMIT) == 0
    assert "Submitted shards 1 of 2" in capsys.readouterr().out
    drain()
    assert_same(tl.load("out.h5"), solve(seed=seed))


def test_a_sweep_is_submitted_continued_and_extended(capsys):
    Path("s.toml").write_text(f"{EVOLVE_JOB}[sweep]\ngamma = [0.5, 1, 2]")
    assert cli("submit s.toml -o out.h5 --shards 2 -- --hold") == 0
    assert cli("submit s.toml -o out.h5 --set gamma=[0.5,3]") == 2
    subprocess.run(["scancel", f"{min(queue('%F'), key=int)}_1"], check=True)
    subprocess.run(["scontrol", "release", ",".join(set(queue("%F")))], check=True)
    drain()
    assert "gamma = 1: it has not run" in Path("out.h5.parts/merge.log").read_text()
    with pytest.warns(RuntimeWarning, match="1 point"):
        first = tl.load("out.h5").select(gamma=2)

    assert cli("submit s.toml -o out.h5 --set gamma=[0.5,1,2,3]") == 0
    assert re.search("Submitted shards 1,3 of 4", capsys.readouterr().out)
    drain()
    sweep = tl.load("out.h5")
    assert (len(sweep), sweep.select(gamma=2).info) == (4, first.info)
    for point, result in sweep:
        assert_same(result, solve(tl.evolve, **point))
    assert not Path("out.h5.points").exists()
