"""How trajectories scale with workers, and what a run costs its driver."""

from __future__ import annotations

import importlib.util
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from pathlib import Path
from typing import Any

import numpy as np

import tnlindblad as tl
from tnlindblad._resources import usable_cores
from tnlindblad.parallel.processes import _idle_pools
from tnlindblad.parallel.work_queue import BATCH_SECONDS, BATCHES_PER_SECOND
from tnlindblad.solvers.trajectories import trajectories

from .harness import Row, in_turns, timed

JOB = Path(__file__).parents[1] / "examples" / "five_sites.toml"
ONE_WORKER_SECONDS = 40
BATCHES = 500
# A tiny run comes first, since a run of one batch would load HDF5 only after its peak. ru_maxrss
# would also count the parent's memory at the time of the fork.
PEAK_MEMORY = """
import sys
from tnlindblad.cli import main
assert main([*sys.argv[1:], "--set", "n=2", "-o", "tiny.h5"]) == main(sys.argv[1:]) == 0
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def five_sites(**options: Any) -> tl.Result:
    model = tl.models.heisenberg(5)
    return trajectories(
        model,
        tl.thermal_state(model.hamiltonian, 1.0),
        np.linspace(0, 10, 51),
        observables={"sz": model.chain.ops("Sz"), "p": model.chain.projector("uuudd")},
        seed=1,
        **options,
    )


def one_half(n: int, index: int) -> None:
    five_sites(backend="mps", n=n, shard=(index, 2), workers=1)


def independent_halves(n: int) -> float:
    """What this machine allows: two warm processes that never talk, each with half the work."""
    from loky import ProcessPoolExecutor

    with ProcessPoolExecutor(1) as first, ProcessPoolExecutor(1) as second:

        def both(n: int) -> None:
            for half in [first.submit(one_half, n, 0), second.submit(one_half, n, 1)]:
                half.result()

        both(2)
        return timed(lambda: both(n), 1)[0]


def two_workers() -> list[Row]:
    def run(n: int, workers: int = 1) -> tl.Result:
        # So that the other worker has to start each time. Its exit is no part of this run's time.
        while _idle_pools:
            _idle_pools.popitem()[1].shutdown(wait=False)
        return five_sites(backend="mps", n=n, workers=workers)

    (few, _), (many, _) = in_turns([lambda: run(2), lambda: run(52)], 2)
    n = 2 * round(ONE_WORKER_SECONDS * 50 / (many - few) / 2)
    (one, expected), (two, found) = in_turns([lambda: run(n), lambda: run(n, 2)], 2)
    gap = np.abs(found.expect["sz"] - expected.expect["sz"]).max()
    detail = (
        f"{n} MPS trajectories of 5 sites: {one:.1f} s against {two:.1f} s, which includes "
        f"starting the worker; one thread each; the means differ by {gap:.0e}; two "
        f"independent warm processes reach {one / independent_halves(n):.2f}×"
    )
    return [Row("Trajectories, two workers against one", one / two, "×", detail, at_least=1.8)]


def peak_megabytes(n: int) -> float:
    text = JOB.read_text()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.toml").write_text(text[: text.index("backend")])
        words = ["run", "job.toml", "-o", "out.h5", "--workers", "1", "--set", f"n={n}"]
        printed = subprocess.check_output([sys.executable, "-c", PEAK_MEMORY, *words], cwd=folder)
    return int(printed) * 1024 / 1e6


def memory() -> list[Row]:
    five_sites(n=1000, workers=1)
    few, many = peak_megabytes(1000), peak_megabytes(10_000)
    detail = f"`tnlindblad run`, dense, 5 sites, one worker: {few:.0f} MB and {many:.0f} MB"
    return [Row("Peak memory, n = 10,000 against 1,000", many / few, "×", detail, at_most=1.02)]


class Counting(Executor):
    def __init__(self, inner: Executor) -> None:
        self.inner, self.tasks = inner, 0

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        self.tasks += 1
        return self.inner.submit(fn, *args, **kwargs)


def driver_cost(name: str, executor: Executor) -> list[Row]:
    """Told of as many workers as there are trajectories, the driver sends them one by one."""
    five_sites(n=2, executor=executor)
    counting, started = Counting(executor), time.process_time()
    five_sites(n=BATCHES, executor=counting, workers=BATCHES)
    each = (time.process_time() - started) / counting.tasks
    detail = (
        f"at {BATCH_SECONDS:g} s a batch one driver feeds {BATCH_SECONDS / each:,.0f} workers; "
        f"held to {BATCHES_PER_SECOND} batches a second, it is {BATCHES_PER_SECOND * each:.0%} busy"
    )
    return [Row(f"Driver's CPU time per batch, {name}", 1e3 * each, " ms", detail)]


def run() -> list[Row]:
    from loky import ProcessPoolExecutor

    rows = (two_workers() if usable_cores() > 1 else []) + memory()
    with ProcessPoolExecutor(1) as pool:
        rows += driver_cost("processes", pool)
    if importlib.util.find_spec("distributed"):
        from distributed import Client

        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with Client(n_workers=1, threads_per_worker=1, **local) as client:
            rows += driver_cost("Dask with its scheduler", client.get_executor(pure=False))
    return rows
