"""The numbers do not depend on where trajectories run, and workers keep within their means."""

import multiprocessing
import os
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

import tnlindblad as tl
from tests.jobs import assert_same, solve
from tnlindblad._resources import usable_cores, usable_threads
from tnlindblad.parallel import dispatch, processes
from tnlindblad.parallel.sampling import Sampler

two_cores = pytest.mark.skipif(usable_cores() < 2, reason="needs two cores")


def decay(f=None, **options):
    chain = tl.Chain([tl.Spin()])
    jump = chain.op("Sm", 0) if f is None else chain.op("Sm", 0).modulated(f)
    return tl.trajectories(
        tl.Model(None, [jump, 0 * jump]),
        tl.product_state(chain, "u"),
        [0, 0.3, 1],
        observables={"z": chain.op("Z", 0)},
        **{"seed": 2} | options,
    )


@two_cores
@pytest.mark.parametrize("backend", ["dense", "mps"])
def test_one_worker_two_workers_and_three_shards_agree(backend):
    options = {"backend": backend, "n": 14, "record_jumps": True, "store_states": True}
    one, two = solve(**options), solve(workers=2, **options)
    merged = tl.merge([solve(shard=(index, 3), **options) for index in (2, 0, 1)])
    assert (one.info["workers"], two.info["workers"]) == (1, 2)
    for other in (two, merged):
        assert_same(other, one)
        for field in ("trajectory", "time", "channel"):
            np.testing.assert_allclose(other.jumps[field], one.jumps[field], atol=1e-10)
        np.testing.assert_array_equal(other.diagnostics["bond"], one.diagnostics["bond"])
        # Member by member, so that a run which starts from this state is reproducible too.
        ours, theirs = (result.final_state._kets()[1] for result in (one, other))
        np.testing.assert_allclose(abs((ours.conj() * theirs).sum(axis=1)), 1, atol=1e-10)


def test_threads_agree_with_one_worker(one_worker):
    with ThreadPoolExecutor(3) as executor:
        assert_same(solve(executor=executor, workers=None), one_worker)


@pytest.mark.slow
def test_a_lambda_reaches_an_executor_that_cannot_pickle_one():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        result = decay(lambda t: t, n=20, executor=executor)
    assert_same(result, decay(lambda t: t, n=20, workers=1))


SCRIPT = """
import math
import tnlindblad as tl
print("the script runs")
chain = tl.Chain([tl.Spin()])
omega = 2.0
model = tl.Model(chain.op("X", 0).modulated(lambda t: math.cos(omega * t)), [chain.op("Sm", 0)])
start, watch = tl.product_state(chain, "u"), {"z": chain.op("Z", 0)}
runs = [tl.trajectories(model, start, [0, 1], observables=watch, n=20, seed=1, workers=w)
        for w in (2, 1)]
assert runs[0].info["workers"] == 2
assert abs(runs[0].expect["z"] - runs[1].expect["z"]).max() < 1e-10
"""


@two_cores
@pytest.mark.parametrize("as_file", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_lambda_from_a_script_with_no_guard_or_with_no_file(tmp_path, as_file):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, *([tmp_path / "script.py"] if as_file else ["-c", SCRIPT])]
    done = subprocess.run(command, capture_output=True, text=True, timeout=180)
    assert (done.returncode, done.stdout, done.stderr) == (0, "the script runs\n", "")


@two_cores
def test_a_function_that_cannot_travel_is_refused_or_stays_at_home():
    lock = threading.Lock()

    def rate(t):
        with lock:
            return 1.0

    with pytest.raises(tl.InputError, match="cannot be sent to workers"):
        decay(rate, n=4, workers=2)
    with pytest.warns(RuntimeWarning, match="running on one core"):
        assert decay(rate, n=4).info["n"] == 4


def test_a_small_job_starts_no_process(monkeypatch):
    monkeypatch.setattr(processes, "_PATIENCE", 60)
    monkeypatch.setattr(processes, "_pool", (pools := []).append)
    assert decay(n=10).info["workers"] == 1
    assert not pools


@two_cores
def test_a_long_job_takes_more_cores_by_itself(monkeypatch):
    solve(backend="mps", n=2, workers=2)
    monkeypatch.setattr(processes, "_PATIENCE", 0.001)
    monkeypatch.setattr(processes, "_WORTH_SHARING", 0.0)
    assert solve(backend="mps", n=40, workers=None).info["workers"] > 1


@two_cores
def test_a_job_stays_on_one_core_where_processes_cannot_start(monkeypatch):
    def no_semaphores(size):
        raise OSError("no shared memory")

    monkeypatch.setattr(processes, "_pool", no_semaphores)
    monkeypatch.setattr(processes._Helpers, "_becomes_worthwhile", lambda self: True)
    with pytest.warns(RuntimeWarning, match="no shared memory"):
        assert decay(n=10).info["n"] == 10
    with pytest.raises(OSError, match="no shared memory"):
        decay(n=10, workers=2)


def test_workers_stay_within_a_slurm_allocation(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    monkeypatch.setattr(processes, "_PATIENCE", 0.0)
    monkeypatch.setattr(processes, "_pool", (pools := []).append)
    assert decay(n=1000).info["workers"] == 1
    with pytest.warns(RuntimeWarning, match="workers=4, but this process may use only 1"):
        assert decay(n=10, workers=4).info["workers"] == 1
    assert not pools


def blas_threads():
    pools = threadpoolctl.threadpool_info()
    return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}


def test_each_worker_uses_one_thread_and_the_caller_gets_its_own_back(monkeypatch):
    seen, statistics = set(), Sampler._statistics

    def watched(self, numbers):
        seen.update(blas_threads(), [usable_threads()])
        return statistics(self, numbers)

    decay(n=2, workers=1)
    monkeypatch.setattr(Sampler, "_statistics", watched)
    with threadpoolctl.threadpool_limits(2), ThreadPoolExecutor(2) as executor:
        decay(n=10, workers=1)
        decay(n=10, executor=executor)
        assert blas_threads() == {2}
    assert seen == {1}


@two_cores
def test_worker_processes_start_with_one_thread(monkeypatch):
    monkeypatch.setattr(processes, "_idle_pools", {})
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    with processes._pool(1) as pool:
        assert pool.submit(blas_threads).result() == {1}
        assert pool.submit(os.getpid).result() != os.getpid()


def test_a_large_model_goes_only_to_workers_that_lack_it(monkeypatch):
    monkeypatch.setattr(dispatch, "_LARGEST_RESENT", 0)
    sent = []

    class Watched(ThreadPoolExecutor):
        def submit(self, function, token, sampler, batch):
            sent.append(sampler is not None)
            return super().submit(function, token, sampler, batch)

    with Watched(1) as executor:
        decay(n=40, backend="mps", executor=executor)
    assert sum(sent) == 1 < len(sent) < 40

    class Forgetful(ThreadPoolExecutor):
        def submit(self, *task):
            with ThreadPoolExecutor(1) as new_worker:
                return new_worker.submit(*task)

    with Forgetful(1) as executor:
        assert_same(decay(n=40, backend="mps", executor=executor), decay(n=40, backend="mps"))


@pytest.mark.slow
def test_memory_does_not_grow_with_n():
    def peak(n):
        tracemalloc.start()
        solve(n=n, stop=20)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    solve(n=2)
    assert peak(10_000) < 1.3 * peak(2_000)


@pytest.mark.parametrize("backend", ["dense", "mps"])
def test_jump_counts_follow_the_decay_and_match_the_record(backend):
    n = 400
    result = decay(n=n, backend=backend, workers=1, record_jumps=True)
    counts, errors, jumps = result.jump_counts, result.jump_counts_stderr, result.jumps
    assert (abs(counts[:, 0] - (1 - np.exp(-result.times))) <= 4 * errors[:, 0]).all()
    assert not counts[:, 1].any()
    np.testing.assert_allclose(counts[:, 0], (1 - result.expect["z"]) / 2, atol=1e-12)
    np.testing.assert_allclose(errors**2, counts * (1 - counts) / (n - 1), atol=1e-14)
    assert [(jumps["time"] <= t).sum() for t in result.times] == list((n * counts[:, 0]).round())
    assert (np.diff(jumps["trajectory"]) > 0).all()
    assert result.final_state is None
    assert decay(n=2, backend=backend).jumps is None


def test_two_seeds_share_no_trajectory_and_a_drawn_seed_is_reported():
    first, second = (decay(n=200, seed=seed, record_jumps=True) for seed in (0, 1))
    assert not set(first.jumps["time"]) & set(second.jumps["time"])
    drawn = decay(n=20, seed=None)
    assert drawn.info["seed"] != decay(n=1, seed=None).info["seed"]
    assert_same(decay(n=20, seed=drawn.info["seed"]), drawn)


def test_a_single_time_and_a_single_trajectory():
    result = solve(stop=0, n=1)
    assert result.expect["sz"].shape == (1, 3)
    assert np.isnan(result.stderr["p"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "n must be an integer of at least 1"),
        ({"n": 2.5}, "n must be an integer"),
        ({"seed": -1}, "seed must be an integer of at least 0"),
        ({"workers": 0}, "workers must be"),
        ({"executor": "dask"}, "executor must be"),
        ({"shard": "1/3"}, "shard must be a pair"),
        ({"shard": (3, 3)}, "shards count from 0"),
        ({"shard": (0, 61)}, "cannot fill 61 shards"),
        ({"store": 3}, "store must be the path"),
        ({"store": "."}, "is a folder"),
        ({"record_jumps": "yes"}, "record_jumps must be True or False"),
        ({"n": 10**12, "store_states": True}, r"store_states=True .* needs about"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(tl.InputError, match=message):
        solve(**options)


def test_truncation_that_is_lost_in_the_noise_does_not_warn():
    model = tl.models.heisenberg(4)
    options = {"n": 10, "seed": 1, "workers": 1, "backend": "mps", "method": tl.TEBD()}
    options |= {"truncation": tl.Truncation(1e-5), "observables": {"z": model.chain.ops("Sz")}}
    start = tl.product_state(model.chain, "dudu")
    noisy = tl.trajectories(model, start, [0, 1], **options)
    assert noisy.diagnostics["truncation_error"].max() > 1e-5
    with pytest.warns(tl.AccuracyWarning, match="truncation"):
        tl.trajectories(tl.Model(model.hamiltonian), start, [0, 1], **options)


def test_results_of_another_version_are_refused(monkeypatch):
    monkeypatch.setattr("tnlindblad.parallel.sampling.__version__", "0.0.1")
    with ThreadPoolExecutor(1) as executor, pytest.raises(tl.InputError, match=r"version 0\.0\.1"):
        solve(executor=executor)


def test_tasks_that_an_executor_cancels_end_the_run():
    class Cancelling(ThreadPoolExecutor):
        def submit(self, *task):
            future = Future()
            future.cancel()
            return future

    with Cancelling(1) as executor:
        with pytest.raises(CancelledError):
            decay(n=4, executor=executor)
        with pytest.raises(CancelledError):
            tl.sweep(lambda n: decay(n=n), {"n": [2, 3]}, executor=executor)
