"""Runs that start while the cache of kernels is empty."""

import contextlib
import json
import os
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

import tnlindblad as tl
from tnlindblad.numerics import stand_in
from tnlindblad.runs import cold_start
from tnlindblad.tn.kernels import warm_up
from tnlindblad.tn.truncation import svd

MODEL = tl.models.heisenberg(14)


def solve(stop, solver=tl.evolve, bond=64, **options):
    start, watch = tl.product_state(MODEL.chain, "ud" * 7), {"z": MODEL.chain.ops("Z")}
    cap = tl.Truncation(max_bond=bond)
    return solver(MODEL, start, [0, stop], observables=watch, truncation=cap, **options).expect["z"]


@pytest.fixture
def waits(monkeypatch):
    """An empty cache, as the solvers see it. Lists the times that they have waited for it."""
    found = []
    monkeypatch.setattr(warm_up, "warming_up", lambda *kernel: lambda: found.append(kernel))
    monkeypatch.setattr(cold_start, "_trials", [])
    monkeypatch.setattr(cold_start, "_TRIAL_SECONDS", 1e3)
    monkeypatch.delenv(cold_start.WAIT)
    return found


@pytest.mark.parametrize("options", [{}, {"solver": tl.trajectories, "n": 3, "seed": 1}])
def test_a_short_run_does_not_wait_and_differs_only_by_rounding(waits, options):
    plain = solve(0.5, **options)
    assert not waits and len(cold_start._trials) == 1 and not stand_in.is_on()
    with cold_start.waiting_for_kernels():
        assert 0 < abs(solve(0.5, **options) - plain).max() < 1e-8


@pytest.mark.filterwarnings("ignore::tnlindblad.AccuracyWarning")
@pytest.mark.parametrize("cause", ["truncation", "time"])
def test_any_other_starts_again_and_repeats_to_the_last_bit(waits, monkeypatch, cause):
    if cause == "time":
        monkeypatch.setattr(cold_start, "_TRIAL_SECONDS", 1e-9)
    options = {"stop": 0.5} if cause == "time" else {"stop": 2, "bond": 8}
    first = solve(**options)
    assert waits == [("float64", True)]
    with cold_start.waiting_for_kernels():
        assert np.array_equal(first, solve(**options))


@pytest.mark.parametrize("name", ["Sp", "cdag"])
def test_nor_does_a_short_correlation(waits, name):
    model = tl.models.heisenberg(8) if name == "Sp" else tl.models.fermion_wire(8)
    raising = model.chain.ops(name)
    arguments = tl.product_state(model.chain, [0, 1] * 4), [0, 0.3], raising, raising[3].dag()
    plain = tl.correlation(model, *arguments, backend="mpdo")
    assert not waits and len(cold_start._trials) == 1
    assert plain == pytest.approx(tl.correlation(model, *arguments, backend="dense"), abs=1e-5)


def test_a_ground_state_of_spins_needs_none_of_our_kernels(monkeypatch):
    monkeypatch.setattr(svd, "_kernel", None)
    hamiltonian = tl.models.heisenberg(14, J=-1, delta=0).hamiltonian
    state = tl.ground_state(hamiltonian, truncation=tl.Truncation(cutoff=1e-12))
    modes = np.cos(np.pi * np.arange(1, 15) / 15)
    assert state.info["energy"] == pytest.approx(modes[modes < 0].sum(), abs=1e-8)
    assert not stand_in.is_on()


def test_a_run_that_is_stored_takes_the_kernels(waits, tmp_path):
    solve(0.2, checkpoint=tmp_path / "run.h5")
    assert not cold_start._trials


SCRIPT = """
import json
from tests.runs.test_cold_start import solve, warm_up
from tnlindblad.tn.kernels import site
values = solve(0.5).tolist()
compilers = [process.pid for process in warm_up._compilers.values()]
print(json.dumps([values, site.compiled.cache_info().currsize, compilers]))
"""


@pytest.mark.slow
def test_a_first_script_leaves_the_kernels_to_a_process_of_their_own(tmp_path, pytestconfig):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), cold_start.WAIT: ""}

    def script():
        command = [sys.executable, "-c", SCRIPT]
        return json.loads(
            subprocess.check_output(command, env=environment, cwd=pytestconfig.rootpath)
        )

    first, kernels, (compiler,) = script()
    process = psutil.Process(compiler)
    try:
        assert kernels == 0
        for _ in range(3000):
            if not any(tmp_path.rglob("*.compiling")):
                break
            time.sleep(0.1)
        later, kernels, compilers = script()
    finally:
        with contextlib.suppress(psutil.Error):
            process.kill()
    assert (kernels, compilers) == (1, [])
    assert abs(np.array(first) - later).max() < 1e-8
