"""What is not arithmetic: the import, the compiler, and each MPS engine's time outside BLAS.

The share comes from sampling native stacks with py-spy, on one thread.
"""

from __future__ import annotations

import functools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from .harness import Row, in_turns, timed

SET_UP = """
import warnings, numpy as np, tnlindblad as tl
from tests.cases import load
warnings.simplefilter("ignore")
chain = tl.models.heisenberg(30)
neel = tl.product_state(chain.chain, "ud" * 15)
def measured(stop):
    {call}
measured({warm_up})
def profiled():
    measured(5.0)
profiled()
"""
WORKLOADS = {
    "MPDO, TEBD, 30 sites, bond 64": (
        "tl.evolve(chain, neel, [0, 3 * stop], observables={'z': chain.chain.ops('Sz')}, "
        "truncation=tl.Truncation(max_bond=64))"
    ),
    "MPDO, Taylor, 9 sites, bond 32": (
        "tl.evolve(load('nine_sites').model, load('nine_sites').state, [0, 2 * stop], "
        "method=tl.Taylor(10, 0.2), truncation=tl.Truncation(max_bond=32, reweight=1))"
    ),
    "MPS, 30 sites, bond 32": (
        "tl.trajectories(chain, neel, [0, stop], n=12, seed=1, workers=1, tol=1e-4, "
        "truncation=tl.Truncation(1e-10, 32))"
    ),
    "LPDO, 30 sites, bond 16": (
        "tl.evolve(chain, neel, [0, 2 * stop], tol=1e-3, "
        "truncation=tl.Truncation(max_bond=16, max_kraus=8))"
    ),
}


def share_in_blas(call: str) -> tuple[float, int]:
    with tempfile.TemporaryDirectory() as folder:
        stacks = Path(folder) / "stacks"
        options = ["--native", "--rate", "100", "--format", "raw", "--output", str(stacks)]
        program = [sys.executable, "-c", SET_UP.format(call=call, warm_up=5.0)]
        subprocess.run(["py-spy", "record", *options, "--", *program], stdout=subprocess.DEVNULL)
        lines = [line.rpartition(" ") for line in stacks.read_text().splitlines()]
    samples = [(stack, int(count)) for stack, _, count in lines if "profiled" in stack]
    total = sum(count for _, count in samples)
    return sum(count for stack, count in samples if "blas" in stack.lower()) / total, total


def import_times(*modules: str) -> list[float]:
    """With bytecode for all, as after an installation, even where Python is told to write none."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}
        commands = ([sys.executable, "-c", f"import {module}"] for module in modules)
        works = [functools.partial(subprocess.check_call, c, env=environment) for c in commands]
        return [seconds for seconds, _ in in_turns(works, 7)]


def _script_times(call: str, warm_up: float) -> tuple[float, float, float]:
    """With an empty cache of kernels; until that is filled; and afterwards."""
    script = SET_UP.format(call=call, warm_up=warm_up).partition("def profiled")[0]
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder, "TNLINDBLAD_WAIT_FOR_KERNELS": ""}
        work = functools.partial(
            subprocess.check_call, [sys.executable, "-c", script], env=environment
        )
        started, first = time.perf_counter(), timed(work, 1)[0]
        # The last kernel that the background process compiles.
        while not any(Path(folder).rglob("*._qr_*.nbc")) and time.perf_counter() < started + 300:
            time.sleep(0.5)
        filled = time.perf_counter() - started
        return first, filled, timed(work, 2)[0]


def first_runs() -> list[Row]:
    rows = []
    for name, warm_up in (("MPDO, TEBD, 30 sites, bond 64", 0.2), ("MPS, 30 sites, bond 32", 1.0)):
        first, filled, later = _script_times(WORKLOADS[name], warm_up)
        detail = f"{later:.2g} s later; the kernels are all compiled after {filled:.0f} s"
        rows.append(Row(f"A first short script: {name}", first, " s", detail))
    return rows


def run() -> list[Row]:
    ours, theirs = import_times("tnlindblad", "quimb.tensor")
    rows = [
        Row(
            "Import time over quimb.tensor's",
            ours / theirs,
            "",
            f"{ours:.2f} s against {theirs:.2f} s",
            at_most=0.6,
        )
    ]
    rows += first_runs()
    for name, call in WORKLOADS.items():
        share, samples = share_in_blas(call)
        rows.append(Row(f"Time in BLAS and LAPACK: {name}", 100 * share, "%", f"{samples} samples"))
    return rows
