"""Real Dask clusters with something wrong."""

import importlib.util
import os
import threading
import warnings
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

import tnlindblad as tl
from tests.jobs import assert_same, cli, require, solve
from tnlindblad.parallel import clusters

pytestmark = [pytest.mark.usefixtures("folder"), pytest.mark.slow]


@pytest.fixture
def cluster_of():
    require(importlib.util.find_spec("distributed"), "Dask (tnlindblad[dask])")
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with ExitStack() as stack:
        yield lambda workers, **options: stack.enter_context(
            Client(stack.enter_context(LocalCluster(n_workers=workers, **local, **options)))
        )


def test_a_scheduler_file_and_workers_are_waited_for_aloud(cluster_of, monkeypatch, one_worker):
    client, said = cluster_of(0, processes=False, protocol="tcp"), []

    def answer(message):
        said.append(str(message))
        if "to write the file" in said[-1]:
            threading.Timer(0.3, client.write_scheduler_file, ["scheduler.json"]).start()
        elif "waiting for workers" in said[-1]:
            client.cluster.scale(1)

    monkeypatch.setattr(clusters, "_PATIENCE", 0)
    monkeypatch.setattr("tnlindblad.cli.entry.say", answer)
    assert cli("run job.toml -o out.h5 --dask scheduler.json") == 0
    assert len([message for message in said if "waiting for" in message]) == 2
    assert_same(tl.load("out.h5"), one_worker)
    monkeypatch.setattr(clusters, "_LONGEST_WAIT_FOR_FILE", 0)
    assert cli("run job.toml -o other.h5 --dask never.json") == 2
    assert "no Dask scheduler has written" in said[-1]


def test_workers_with_another_version_or_none_are_refused(cluster_of, capsys):
    def age():
        __import__("tnlindblad").__version__ = "0.0.1"

    def uninstall():
        __import__("sys").modules["tnlindblad"] = None

    client = cluster_of(1)
    for change, words in ((age, "has version 0.0.1"), (uninstall, "cannot import tnlindblad")):
        client.run(change)
        assert cli(f"run job.toml -o out.h5 --dask {client.scheduler.address}") == 2
        assert words in capsys.readouterr().err
    assert not list(Path().glob("out.h5*"))


def test_workers_that_keep_dying_end_the_run_with_its_work_saved(cluster_of):
    client, driver = cluster_of(1), os.getpid()
    watch = {"x": lambda state: os._exit(1) if os.getpid() != driver and dies.exists() else 0.0}
    dies = Path("dies").absolute()
    solve(n=3, observables=watch, store="store.h5")
    dies.touch()
    with pytest.raises(BrokenExecutor, match="one Dask worker after another died"):
        solve(n=4, observables=watch, store="store.h5", executor=client, workers=None)
    assert tl.load("store.h5").info["n"] == 3


def test_a_point_that_kills_dask_workers_loses_no_other(cluster_of):
    import dask

    with dask.config.set({"distributed.scheduler.allowed-failures": 1}):
        client = cluster_of(1)
    with warnings.catch_warnings(action="ignore"):
        sweep = tl.sweep(lambda x: x or os._exit(1), {"x": [1, 0, 2, 3]}, executor=client)
    assert [result.expect["value"][0] for result in sweep.results] == [1, 2, 3]
    assert [point for point, _ in sweep.failed] == [{"x": 0}]
