"""A small job, and ways to run the command line on it."""

import functools
import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import numpy as np
import psutil
import pytest

import tnlindblad as tl
from tnlindblad.cli import main

JOB = """\
[chain]
sites = "spin"
length = 3

[parameters]
J = 1.0
gamma = 0.5  # the rate

[model]
hamiltonian = ["-J * (Sx[i]*Sx[i+1] + Sy[i]*Sy[i+1] + Sz[i]*Sz[i+1])"]
jumps = [
    "sqrt(2*gamma) * Sp[0]",
    "sqrt(2*gamma) * Sm[L-1]",
]

[initial]
thermal = 1.0

[times]
stop = 2.0
step = 0.5

[observables]
sz = "Sz[i]"
p = "projector('uud')"
hop = "Sp[0]*Sm[1]"

[run]
solver = "trajectories"
n = 60
seed = 1
"""
EVOLVE_JOB = JOB[: JOB.index("solver")] + 'solver = "evolve"\n'
LONG_JOB_SECONDS = 7
COMMAND = [sys.executable, "-m", "tnlindblad"]


def solve(solver=tl.trajectories, gamma=0.5, stop=2.0, **options):
    """The job above, written in Python."""
    model = tl.models.heisenberg(3, gamma=gamma)
    chain = model.chain
    observables = {
        "sz": chain.ops("Sz"),
        "p": chain.projector("uud"),
        "hop": chain.op("Sp", 0) * chain.op("Sm", 1),
    }
    if solver is tl.trajectories:
        options = {"n": 60, "seed": 1, "workers": 1} | options
    start, times = tl.thermal_state(model.hamiltonian, 1.0), np.arange(0, stop + 0.1, 0.5)
    return solver(model, start, times, **{"observables": observables} | options)


@functools.cache
def long_job():
    """The --set words and the result of a job that lasts long enough here to be interrupted."""
    solve(backend="mps", n=2)
    started = time.process_time()
    solve(backend="mps", n=40)
    n = max(100, round(40 * LONG_JOB_SECONDS / (time.process_time() - started)))
    return f"--set backend=mps --set n={n}", solve(backend="mps", n=n)


def assert_same(a, b, atol=1e-10):
    assert a.info["n"] == b.info["n"]
    np.testing.assert_allclose(a.times, b.times, rtol=1e-14)
    for table in ("expect", "stderr"):
        assert list(getattr(a, table)) == list(getattr(b, table))
        for name, values in getattr(a, table).items():
            np.testing.assert_allclose(values, getattr(b, table)[name], rtol=0, atol=atol)
    if a.jump_counts is not None:
        np.testing.assert_allclose(a.jump_counts, b.jump_counts, rtol=0, atol=atol)
        np.testing.assert_allclose(a.jump_counts_stderr, b.jump_counts_stderr, rtol=0, atol=atol)


def cli(line):
    """Run the command in this process, and return its exit status."""
    return main(line.split() if isinstance(line, str) else line)


def require(available, what):
    """A test against a real tool may be skipped on a laptop, but never in CI."""
    if not available:
        in_ci = os.environ.get("CI", "").lower() in ("true", "1")
        (pytest.fail if in_ci else pytest.skip)(f"this test needs {what}")


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return outcome


@contextmanager
def started(command, **options):
    """A process that, with its children, does not outlive the block."""
    with subprocess.Popen(command, text=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for member in [*psutil.Process(process.pid).children(recursive=True), process]:
                    with suppress(psutil.NoSuchProcess):
                        member.kill()
