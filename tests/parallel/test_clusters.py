"""One job gives the same numbers on real Dask, MPI and Slurm."""

import importlib.util
import os
import shutil
import signal
import subprocess
import sysconfig
from pathlib import Path

import pytest

import tnlindblad as tl
from tests.jobs import (
    COMMAND,
    EVOLVE_JOB,
    JOB,
    assert_same,
    cli,
    long_job,
    require,
    solve,
    started,
    wait_until,
)

from .slurm import drain, queue

pytestmark = pytest.mark.usefixtures("folder")


@pytest.mark.slow
def test_a_killed_dask_worker_costs_no_trajectory(dask_client):
    settings, undisturbed = long_job()
    line = f"run job.toml -o out.h5 {settings} --dask {dask_client.scheduler.address}"
    victim = min(dask_client.run(os.getpid).values())
    with started([*COMMAND, *line.split()]) as driver:
        wait_until(Path("out.h5.resume").exists)
        os.kill(victim, signal.SIGKILL)
        assert driver.wait(180) == 0
    assert_same(tl.load("out.h5"), undisturbed)


@pytest.mark.slow
def test_dask(dask_client, one_worker):
    assert_same(solve(executor=dask_client, workers=None), one_worker)
    assert cli(f"run job.toml -o out.h5 --dask {dask_client.scheduler.address}") == 0
    assert_same(tl.load("out.h5"), one_worker)
    assert tl.load("out.h5").info["workers"] == 2


def mpiexec(line):
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    # MPICH's launcher for a single machine opens no port, and the ranks share memory.
    launcher = shutil.which("mpiexec.gforker", path=path) or shutil.which("mpiexec", path=path)
    require(launcher and importlib.util.find_spec("mpi4py"), "mpi4py and mpiexec (from mpich)")
    environment = os.environ | {"UCX_TLS": "self,sm", "FI_TCP_IFACE": "lo"}
    command = [launcher, "-n", "3", *COMMAND, *line.split()]
    with started(command, env=environment, stderr=subprocess.PIPE) as process:
        messages = process.communicate(timeout=180)[1]
    return process.returncode, messages


@pytest.mark.slow
def test_mpi(one_worker):
    status, messages = mpiexec("run job.toml -o out.h5 --mpi")
    assert (status, messages.count("Wrote")) == (0, 1), messages
    assert_same(tl.load("out.h5"), one_worker)
    assert tl.load("out.h5").info["workers"] == 2


@pytest.mark.slow
def test_a_sweep_on_mpi_and_on_dask(dask_client):
    Path("s.toml").write_text(f"{EVOLVE_JOB}[sweep]\ngamma = [0.5, 1, 2]")
    Path("few.toml").write_text(f"{JOB}[sweep]\ngamma = [2]")
    status, messages = mpiexec("run s.toml -o mpi.h5 --mpi")
    assert (status, messages.count("Wrote")) == (0, 1), messages
    for name in ("s", "few"):
        assert cli(f"run {name}.toml -o {name}.h5 --dask {dask_client.scheduler.address}") == 0
    for point, result in [*tl.load("mpi.h5"), *tl.load("s.h5")]:
        assert_same(result, solve(tl.evolve, **point))
    # With fewer points than workers, those share the trajectories of a point.
    assert_same(shared := tl.load("few.h5").select(gamma=2), solve(gamma=2))
    assert shared.info["workers"] == 2


@pytest.mark.slow
def test_copies_that_mpi_takes_for_worlds_of_one_are_refused(slurm):
    require(importlib.util.find_spec("mpi4py"), "mpi4py")
    command = [
        "srun",
        "-n",
        "2",
        "--mpi=none",
        *COMMAND,
        "run",
        "job.toml",
        "-o",
        "out.h5",
        "--mpi",
    ]
    environment = os.environ | {"UCX_TLS": "self,sm", "FI_TCP_IFACE": "lo"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2
    assert "2 processes were launched, but MPI sees a world of one" in done.stderr
    assert not list(Path().glob("out.h5*"))


@pytest.mark.slow
def test_a_refusal_under_mpi_is_said_once_and_releases_every_rank():
    status, messages = mpiexec("run job.toml -o out.h5 --mpi --set gama=1")
    assert status != 0
    assert messages.count("did you mean 'gamma'") == 1


@pytest.mark.slow
def test_slurm(slurm, one_worker, capsys):
    assert cli(["submit", "job.toml", "--shards", "3", "-o", "my 100% run/out.h5"]) == 0
    Path("job.toml").write_text("edited while the shards wait")
    drain()
    assert_same(tl.load("my 100% run/out.h5"), one_worker)
    assert tl.load("my 100% run/out.h5").info["job"]["text"] == JOB
    assert "Wrote" in Path("my 100% run/out.h5.parts/merge.log").read_text()
    Path("job.toml").write_text(JOB)
    assert cli(["submit", "job.toml", "--shards", "3", "-o", "my 100% run/out.h5"]) == 0
    assert "already complete" in capsys.readouterr().out
    assert not queue()


@pytest.mark.slow
def test_slurm_is_sent_only_what_is_missing_and_shards_share_a_drawn_seed(slurm, capsys):
    Path("job.toml").write_text(JOB.replace("seed = 1\n", ""))
    line = "submit job.toml --shards 3 -o out.h5"
    assert cli(f"{line} -- --hold") == 0
    held = set(queue())
    assert cli(line) == 0
    assert set(queue()) == held
    assert cli(f"{line} --set gamma=2 --force") == 2
    assert "still in the queue" in capsys.readouterr().err

    array = min(queue("%F"), key=int)
    subprocess.run(["scancel", f"{array}_1"], check=True)
    subprocess.run(["scontrol", "release", ",".join(set(queue("%F")))], check=True)
    drain()
    assert "missing shards: 1 " in Path("out.h5.parts/merge.log").read_text()
    assert not Path("out.h5").exists()

    part = Path("out.h5.parts/part2.h5")
    part.write_bytes(part.read_bytes()[:3000])
    assert cli(f"{line} --set gamma=2") == 2
    assert cli(line) == 0
    assert "Submitted shards 1-2 of 3" in capsys.readouterr().out
    drain()
    seed = tl.load("out.h5").info["seed"]
    assert_same(tl.load("out.h5"), solve(seed=seed))

    assert cli(f"{line} --set n=90") == 0
    drain()
    assert_same(tl.load("out.h5"), solve(seed=seed, n=90))
    assert tl.load("out.h5.parts/part0.h5").info["resumed"] == 20


@pytest.mark.slow
def test_a_shard_that_slurm_terminates_goes_on_where_it_was(slurm):
    settings, undisturbed = long_job()
    line = f"submit job.toml --shards 1 -o out.h5 {settings}"
    assert cli(line) == 0
    wait_until(Path("out.h5.parts/part0.h5.resume").exists)
    subprocess.run(["scancel", *set(queue("%F"))], check=True)
    drain()
    assert "stopped" in Path("out.h5.parts/shard0.log").read_text()
    assert cli(line) == 0
    drain()
    assert 0 < tl.load("out.h5.parts/part0.h5").info["resumed"] < undisturbed.info["n"]
    assert_same(tl.load("out.h5"), undisturbed)


def test_what_sbatch_refuses_is_passed_on(slurm, capsys):
    assert cli("submit job.toml --shards 3 -o out.h5 -- --partition=absent") == 1
    assert "invalid partition" in capsys.readouterr().err.lower()
    assert not queue()


@pytest.mark.parametrize(("ci", "outcome"), [("true", pytest.fail), ("", pytest.skip)])
def test_a_missing_tool_fails_in_ci_and_is_skipped_elsewhere(monkeypatch, ci, outcome):
    monkeypatch.setenv("CI", ci)
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception), match="a tool") as caught:
        require(False, "a tool")
    assert caught.type is outcome.Exception
