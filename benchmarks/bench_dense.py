"""The paper's 9-site chain: against QuTiP and dynamiqs, and on a first run."""

from __future__ import annotations

import dataclasses
import os
import subprocess
import sys
import tempfile

import numpy as np

import tnlindblad as tl
from tests.cases import load

from .dense_peers import MATRIX_FORM, Task, against_mesolve, total_sx
from .harness import Row, timed

_FRESH_RUN = """
import time
import tnlindblad
from tests.cases import load
case = load("nine_sites")
started = time.perf_counter()
case.solve(backend="dense")
print(time.perf_counter() - started)
"""


def _first_runs() -> list[Row]:
    with tempfile.TemporaryDirectory() as cache:
        command, environment = [sys.executable, "-c", _FRESH_RUN], {"NUMBA_CACHE_DIR": cache}
        cold, cached = (
            float(subprocess.check_output(command, env=os.environ | environment)) for _ in range(2)
        )
    return [
        Row("Dense, 9 sites, first run ever", cold, " s", "compiles the kernel"),
        Row("Dense, 9 sites, first run of a process", cached, " s", "loads numba and its cache"),
    ]


def _against_dynamiqs(task: Task, exact: np.ndarray) -> Row:
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    import dynamiqs as dq

    dq.set_precision("double")
    dq.set_progress_meter(False)

    def sparse(operator: tl.Operator) -> object:
        return dq.asqarray(operator.to_dense(), layout=dq.dia)

    hamiltonian, jumps = sparse(task.model.hamiltonian), list(map(sparse, task.model.jumps))
    start, watch = task.in_qutip()[1].full(), list(map(sparse, task.observables))
    method = dq.method.Tsit5(rtol=1e-6, atol=1e-8)

    def solve(times: np.ndarray) -> np.ndarray:
        result = dq.mesolve(
            hamiltonian, jumps, start, times, exp_ops=watch, method=method, save_states=False
        )
        return np.asarray(result.expects).T

    # Times of the same shape compile the same program.
    solve(1e-3 * task.times)
    peer_seconds, peer_values = timed(lambda: solve(task.times), 1)
    seconds, values = timed(task.solve, 5)
    error, peer_error = (np.abs(found - exact).max() for found in (values, peer_values))
    detail = (
        f"{seconds:.3g} s, error {error:.0e}; dynamiqs (CPU, Tsit5, sparse, "
        f"compiled) {peer_seconds:.3g} s, error {peer_error:.0e}; one core each"
    )
    return Row("Dense, 9 sites, against dynamiqs", peer_seconds / seconds, "×", detail)


def run() -> list[Row]:
    case = load("nine_sites")
    levels, watch = case.data["initial"]["product"], list(case.observables.values())
    task, exact = Task(case.model, levels, case.times, watch), np.array([*case.expect.values()]).T
    field = tl.Model(case.model.hamiltonian + 0.4 * total_sx(case.chain), case.model.jumps)
    broken = dataclasses.replace(task, model=field)
    return [
        against_mesolve("Dense, 9 sites", task, MATRIX_FORM, 48, exact),
        against_mesolve("Dense, 9 sites in a field 0.4 ΣSx", broken, MATRIX_FORM, 25),
        *_first_runs(),
        _against_dynamiqs(task, exact),
    ]
