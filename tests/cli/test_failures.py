"""Kills, signals, a full disk and damaged files each end in the right result after a rerun."""

import functools
import random
import resource
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import psutil
import pytest

import tnlindblad as tl
from tests.jobs import COMMAND, assert_same, cli, long_job, started, wait_until
from tnlindblad._resources import usable_cores

pytestmark = pytest.mark.usefixtures("folder")
two_cores = pytest.mark.skipif(usable_cores() < 2, reason="needs two cores")

RESUME = Path("out.h5.resume")


def long_run():
    return f"run job.toml -o out.h5 {long_job()[0]}"


def launch(line, **options):
    return started([*COMMAND, *line.split()], stderr=subprocess.PIPE, **options)


def saved_run():
    with warnings.catch_warnings(action="ignore"):
        return tl.load(RESUME) if RESUME.exists() else None


def workers_of(process):
    children = psutil.Process(process.pid).children()
    return [child for child in children if "LokyProcess" in " ".join(child.cmdline())]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
@two_cores
def test_a_killed_worker_costs_no_trajectory():
    with launch(f"{long_run()} --workers 2") as driver:
        wait_until(RESUME.exists)
        wait_until(lambda: workers_of(driver))[0].kill()
        messages = driver.communicate(timeout=180)[1]
    assert driver.returncode == 0, messages
    assert "a worker process died" in messages
    assert_same(tl.load("out.h5"), long_job()[1])


@pytest.mark.slow
@two_cores
def test_a_driver_killed_at_random_moments_leaves_its_work_and_no_workers():
    moments = random.Random(4)
    for attempt in range(4):
        with launch(f"{long_run()} --workers 2") as driver:
            if attempt:
                wait_until(RESUME.exists)
            time.sleep(moments.uniform(0.2, 2))
            workers = workers_of(driver)
            driver.kill()
        wait_until(lambda workers=workers: all(map(is_gone, workers)), 30)
        if Path("out.h5").exists():
            break
    assert cli(long_run()) == 0
    assert tl.load("out.h5").info["resumed"] > 0
    assert_same(tl.load("out.h5"), long_job()[1])


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_saves_the_finished_trajectories(stop):
    # A shell ignores SIGINT on behalf of what it runs in the background.
    listen = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with launch(long_run(), preexec_fn=listen) as driver:
        wait_until(RESUME.exists)
        time.sleep(0.7)
        driver.send_signal(stop)
        messages = driver.communicate(timeout=60)[1]
    assert driver.returncode == 128 + stop
    assert "Traceback" not in messages
    assert not Path("out.h5").exists()
    done = saved_run().info["n"]
    assert cli(long_run()) == 0
    assert tl.load("out.h5").info["resumed"] == done
    assert_same(tl.load("out.h5"), long_job()[1])


@pytest.mark.slow
def test_a_killed_evolve_goes_on_from_its_checkpoint():
    line = "run evolve.toml --set backend=mpdo --set step=0.01 --set stop=15 -o"
    eager = "from tnlindblad import cli, resume; resume.autosave._SHORTEST_PAUSE = 0; cli.main()"
    with started([sys.executable, "-c", eager, *line.split(), "out.h5"]) as driver:
        wait_until(lambda: (run := saved_run()) and len(run.times) > 1)
        driver.kill()
    assert cli(f"{line} out.h5") == 0
    assert cli(f"{line} whole.h5") == 0
    assert 1 < tl.load("out.h5").info["resumed"] < 1501
    assert_same(tl.load("out.h5"), tl.load("whole.h5"), atol=1e-13)


def test_a_signal_that_arrives_in_a_compiled_kernel_is_still_a_stop(monkeypatch, capsys):
    def kernel(*arguments, **options):
        try:
            signal.raise_signal(signal.SIGTERM)
        except BaseException as stop:
            raise SystemError("returned a result with an exception set") from stop

    monkeypatch.setattr("tnlindblad.cli.run.run_job", kernel)
    assert cli("run job.toml -o out.h5") == 128 + signal.SIGTERM
    assert "stopped" in capsys.readouterr().err


@pytest.mark.slow
def test_a_full_disk_spoils_nothing(one_worker):
    assert cli("run job.toml -o out.h5 --set n=30") == 0
    before = Path("out.h5").read_bytes()
    RESUME.write_bytes(before)
    # The kernel refuses to write past this limit, as it does on a full disk.
    fill_disk = functools.partial(resource.setrlimit, resource.RLIMIT_FSIZE, (4096, 4096))
    with launch("run job.toml -o out.h5 --workers 1", preexec_fn=fill_disk) as driver:
        messages = driver.communicate(timeout=180)[1]
    assert driver.returncode == 1
    assert "error: out.h5: File too large" in messages
    assert "Traceback" not in messages
    assert Path("out.h5").read_bytes() == RESUME.read_bytes() == before
    assert not list(Path().glob(".*.tmp"))
    assert cli("run job.toml -o out.h5") == 0
    assert tl.load("out.h5").info["resumed"] == 30
    assert_same(tl.load("out.h5"), one_worker)


def test_a_truncated_part_is_named_and_made_again(one_worker, capsys):
    for index in range(3):
        assert cli(f"run job.toml -o part{index}.h5 --shard {index}/3") == 0
    Path("part1.h5").write_bytes(Path("part1.h5").read_bytes()[:-100])
    assert cli("merge part0.h5 part1.h5 part2.h5 -o out.h5") == 2
    assert "part1.h5 is cut short" in capsys.readouterr().err
    assert cli("run job.toml -o part1.h5 --shard 1/3") == 0
    assert Path("part1.h5.damaged").exists()
    assert cli("merge part0.h5 part1.h5 part2.h5 -o out.h5") == 0
    assert_same(tl.load("out.h5"), one_worker)
