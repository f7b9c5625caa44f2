"""``store=`` and ``checkpoint=``."""

import errno
import math
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import tnlindblad as tl
from tests.jobs import assert_same, solve
from tnlindblad.parallel.sampling import Sampler
from tnlindblad.resume import autosave
from tnlindblad.resume.store import TrajectoryStore
from tnlindblad.runs.time_loop import TimeLoop

pytestmark = pytest.mark.usefixtures("folder")
CHAIN = tl.Chain([tl.Spin()] * 2)
X, Z, SM = map(CHAIN.ops, ["X", "Z", "Sm"])


def interrupt(monkeypatch, owner, name, after):
    original, calls = getattr(owner, name), []

    def failing(*arguments):
        calls.append(None)
        if len(calls) == after + 1:
            raise KeyboardInterrupt
        return original(*arguments)

    monkeypatch.setattr(owner, name, failing)
    return pytest.raises(KeyboardInterrupt)


@pytest.mark.parametrize("backend", ["dense", "mps"])
def test_raising_n_extends_a_store(backend):
    options = {"backend": backend, "record_jumps": True, "store_states": True, "shard": (1, 2)}
    solve(n=8, store="s.h5", **options)
    extended, whole = solve(n=15, store="s.h5", **options), solve(n=15, **options)
    assert extended.info["resumed"] == 4
    assert_same(extended, whole)
    assert_same(tl.load("s.h5"), whole)
    np.testing.assert_allclose(extended.jumps["time"], whole.jumps["time"])
    np.testing.assert_allclose(
        extended.states[2].to_dense(), whole.states[2].to_dense(), atol=1e-10
    )
    assert solve(n=15, store="s.h5", **options).info["workers"] == 0


def test_an_interrupted_run_keeps_its_work_and_its_drawn_seed(monkeypatch):
    options = {"backend": "mps", "n": 20}
    with interrupt(monkeypatch, Sampler, "_statistics", after=2):
        solve(seed=None, store="s.h5", **options)
    with pytest.warns(RuntimeWarning, match="unfinished"):
        part = tl.load("s.h5")
    with pytest.raises(tl.InputError, match="unfinished"):
        tl.merge(["s.h5"])
    result = solve(seed=None, store="s.h5", **options)
    assert 1 < result.info["resumed"] == part.info["n"] < 20
    assert_same(result, solve(seed=part.info["seed"], **options))


def test_batches_that_finished_out_of_order_leave_gaps_that_are_filled(monkeypatch):
    options = {"backend": "mps", "n": 12, "store_states": True}
    add = TrajectoryStore.add
    with monkeypatch.context() as patch, ThreadPoolExecutor(1) as executor:
        patch.setattr(
            TrajectoryStore, "add", lambda s, batch, o: batch.start == 1 or add(s, batch, o)
        )
        solve(store="s.h5", executor=executor, **options)
    with pytest.warns(RuntimeWarning, match="unfinished"):
        assert len(tl.load("s.h5").info["done"]) == 2
    assert_same(solve(store="s.h5", **options), solve(**options))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"gamma": 0.5 + 1e-9}, "differ in the jump operators"),
        ({"stop": 2.5}, "the times"),
        ({"observables": {}}, "the observables"),
        ({"tol": 1e-7}, r"tol \(1e-06 against 1e-07\)"),
        ({"backend": "mps"}, "backend"),
        ({"record_jumps": True}, "record_jumps"),
        ({"seed": 2}, "it has seed 1, not 2"),
        ({"shard": (0, 2)}, "it is not a shard"),
        ({"n": 5}, "raised but not lowered"),
    ],
)
def test_the_store_of_another_run_is_refused_and_left_alone(change, reason):
    solve(n=6, store="s.h5")
    before = Path("s.h5").read_bytes()
    with pytest.raises(tl.InputError, match=reason):
        solve(**{"n": 6, "store": "s.h5"} | change)
    assert Path("s.h5").read_bytes() == before


def test_other_files_are_never_overwritten():
    solve(tl.evolve).save("result.h5")
    with pytest.raises(tl.InputError, match="not an HDF5 file"):
        solve(store="job.toml")
    with pytest.raises(tl.InputError, match="not a result of trajectories"):
        solve(store="result.h5")
    with pytest.raises(tl.InputError, match="nothing to continue from"):
        solve(tl.evolve, checkpoint="result.h5")


@pytest.mark.parametrize("length", [0, 5, 2000, -1])
def test_a_truncated_store_is_moved_aside(one_worker, length):
    solve(n=6, store="s.h5")
    Path("s.h5").write_bytes(Path("s.h5").read_bytes()[:length])
    with pytest.warns(RuntimeWarning, match=r"it is now s\.h5\.damaged"):
        assert_same(solve(store="s.h5"), one_worker)


def test_a_full_disk_does_not_cost_the_result(monkeypatch, one_worker):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    solve(n=6, store="s.h5")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(RuntimeWarning, match="No space left"):
        assert_same(solve(store="s.h5"), one_worker)
    assert tl.load("s.h5").info["n"] == 6


def driven(times, f=math.cos, state=None, solver=tl.evolve, **options):
    model = tl.Model(Z[0] * Z[1] + X[0].modulated(f), [0.5 * SM[1]])
    state = tl.product_state(CHAIN, "uu") if state is None else state
    watch = {"z": Z, "weighted": Z[0].modulated(math.sin)}
    return solver(model, state, times, observables=watch, **options)


@pytest.mark.parametrize("backend", ["dense", "mpdo", "lpdo"])
def test_an_interrupted_evolve_gives_the_same_numbers(monkeypatch, backend):
    options = {"backend": backend, "estimate_error": True, "store_states": True, "tol": 1e-4}
    times = np.linspace(0, 1, 5)
    whole = driven(times, **options)
    monkeypatch.setattr(autosave.Autosave, "is_due", True)
    with interrupt(monkeypatch, TimeLoop, "step", after=3):
        driven(times, checkpoint="c.h5", **options)
    for reached in (3, 5):
        result = driven(times, checkpoint="c.h5", **options)
        assert result.info["resumed"] == reached
        assert_same(result, whole, atol=1e-13)
        np.testing.assert_allclose(
            result.error_estimate["z"], whole.error_estimate["z"], atol=1e-13
        )
        for ours, theirs in zip(result.states, whole.states, strict=True):
            np.testing.assert_allclose(ours.to_dense(), theirs.to_dense(), atol=1e-13)


@pytest.mark.parametrize("backend", ["dense", "mpdo"])
def test_a_later_final_time_extends_a_checkpoint(backend):
    driven(np.linspace(0, 0.6, 4), checkpoint="c.h5", backend=backend)
    result = driven(np.arange(8) / 5, checkpoint="c.h5", backend=backend)
    assert result.info["resumed"] == 4
    assert_same(result, driven(np.arange(8) / 5), atol=1e-6)


def test_a_drive_that_sets_in_after_the_checkpoint_is_not_missed():
    def late(t):
        return float(t > 1.5)

    driven([0, 1], late, checkpoint="c.h5")
    assert_same(driven([0, 1, 2], late, checkpoint="c.h5"), driven([0, 1, 2], late))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"times": [0, 0.5, 2]}, "times must begin with the 3"),
        ({"times": [0, 1]}, "times must begin with the 3"),
        ({"f": lambda t: float(0.5 <= t < 0.51 + 1e-6)}, "the drives"),
        ({"f": lambda t: float(0.6 <= t < 0.61), "times": [0, 1, 2, 3]}, "the drives"),
        ({"state": tl.product_state(CHAIN, "ud")}, "the initial state"),
        ({"state": np.eye(4) / 4}, "the initial state"),
        ({"method": tl.Krylov()}, "method"),
    ],
)
def test_the_checkpoint_of_another_run_is_refused(change, reason):
    call = {"times": [0, 1, 2], "f": lambda t: float(0.5 <= t < 0.51), "checkpoint": "c.h5"}
    driven(**call)
    with pytest.raises(tl.InputError, match=reason):
        driven(**call | change)


def test_rounding_as_on_another_machine_does_not_make_a_store_foreign():
    options = {"solver": tl.trajectories, "store": "s.h5", "workers": 1}
    driven([0, 1], n=3, state=np.array([0.6, 0, 0, 0.8]), **options)
    state = np.array([0.6, 1e-17, 0, np.nextafter(0.8, 1)])
    result = driven([0, 1], lambda t: math.sin(t + math.pi / 2), state, n=4, **options)
    assert result.info["resumed"] == 3


def test_models_given_as_matrices_are_told_apart():
    def run(hamiltonian):
        return tl.evolve(tl.Model(hamiltonian), np.array([1.0, 0]), [0, 1], checkpoint="c.h5")

    run(np.diag([1.0, 0]))
    assert run(np.diag([1.0, 0])).info["resumed"] == 2
    with pytest.raises(tl.InputError, match="the Hamiltonian"):
        run(np.diag([0, 1.0]))
