"""Snapshots, memory, and when the compiler is used."""

import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import tnlindblad as tl
from tnlindblad import _resources
from tnlindblad.engines.dense.evolve import evolver, taylor
from tnlindblad.engines.dense.evolve.evolver import DenseEvolver
from tnlindblad.engines.dense.liouvillian import assembly
from tnlindblad.numerics import compilation

from .support import driven_chain, neel, problem_of

TIMES = [0, 0.1, 0.4, 0.45, 1.2, 1.3, 2.0]


def outputs(engine, first):
    found = []
    for index in range(first, len(TIMES)):
        if index > first:
            engine.advance(TIMES[index - 1], TIMES[index])
        values = [engine.measure(), [*engine.diagnostics().values()], engine.state().to_dense()]
        found.append((np.concatenate([np.ravel(v) for v in values]), engine.snapshot()))
    return found


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (tl.models.heisenberg(7), None),
        (driven_chain(3), None),
        (driven_chain(3), tl.RK4()),
        (driven_chain(3), tl.Taylor(order=7)),
        (tl.models.heisenberg(3), tl.Krylov()),
        (tl.models.heisenberg(3), tl.VectorizedExpm()),
    ],
    ids=lambda value: "" if isinstance(value, tl.Model) else str(value),
)
def test_a_restored_run_gives_the_same_numbers(model, method):
    problem = problem_of(model, neel(model), TIMES, model.chain.ops("Sz"), method=method, tol=1e-6)
    whole = outputs(DenseEvolver(problem), 0)
    for first in (0, 2, 5):
        engine = DenseEvolver(problem)
        engine.restore(whole[first][1])
        for (values, _), (expected, _) in zip(outputs(engine, first), whole[first:], strict=True):
            assert np.array_equal(values, expected)


@pytest.mark.parametrize("limit", [None, "_ENTRIES_KEPT", "LARGE_VECTOR", "_LARGE_HISTORY"])
def test_stored_states_are_right_however_little_is_kept(limit, monkeypatch):
    model = driven_chain(3)
    expected = tl.evolve(model, neel(model), TIMES, method=tl.Taylor(dt=0.1), store_states=True)
    if limit:
        monkeypatch.setattr(taylor, limit, 0)
    result = tl.evolve(model, neel(model), TIMES, store_states=True)
    for state, other in zip(result.states, expected.states, strict=True):
        assert np.abs(state.to_dense() - other.to_dense()).max() < 1e-8


@pytest.mark.parametrize("sites", [20, 100, 2000])
def test_a_long_chain_is_refused_before_any_matrix_is_built(sites, monkeypatch):
    model = tl.models.heisenberg(sites)
    monkeypatch.delattr(tl.Operator, "to_sparse")
    with pytest.raises(tl.InputError, match=rf'{sites} sites needs about .*B.*backend="mpdo"'):
        tl.evolve(model, neel(model), [0, 1], backend="dense")


@pytest.mark.parametrize("method", [tl.VectorizedExpm(), tl.VectorizedTaylor(4, 0.1)], ids=str)
def test_a_superoperator_that_does_not_fit_is_refused(method):
    model = tl.models.heisenberg(11)
    with pytest.raises(tl.InputError, match=r"superoperator.*B.*Taylor\(\)"):
        tl.evolve(model, neel(model), [0, 1], method=method)


@pytest.mark.parametrize("method", [None, tl.Taylor(6, 0.01), tl.RK4(0.01), tl.Krylov()], ids=str)
def test_the_memory_asked_for_covers_the_memory_used(method, monkeypatch):
    model, asked = tl.models.heisenberg(11), []
    tl.evolve(model, neel(model), [0], method=method)
    monkeypatch.setattr(assembly, "require_memory", lambda needed, *_: asked.append(needed))
    tracemalloc.start()
    tl.evolve(model, neel(model), [0, 0.01, 0.02], method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.7 * asked[0] < peak < 1.25 * asked[0]


def test_the_refusal_counts_only_the_occupied_blocks(monkeypatch):
    monkeypatch.setattr(_resources, "free_memory", lambda: 10**8)
    model = tl.models.heisenberg(14)
    with pytest.raises(tl.InputError, match=r"needs about 1\.4 GB and 100 MB are free"):
        tl.evolve(model, neel(model), [0, 1], backend="dense")
    lossy = tl.Model(model.hamiltonian, model.jumps[1:])
    result = tl.evolve(
        lossy, tl.product_state(model.chain, "uu" + "d" * 12), [0, 1], backend="dense"
    )
    assert result.final_state.trace() == pytest.approx(1)


def test_a_large_state_gives_up_its_work_space_for_the_copy(monkeypatch):
    monkeypatch.setattr(evolver, "LARGE_VECTOR", 0)
    model = tl.models.heisenberg(3)
    released = tl.evolve(model, neel(model), TIMES, method=tl.RK4(), store_states=True)
    expected = tl.evolve(model, neel(model), TIMES)
    assert released.final_state.to_dense() == pytest.approx(
        expected.final_state.to_dense(), abs=1e-8
    )


@pytest.mark.slow
def test_small_systems_do_not_load_the_compiler():
    script = """
import sys, tnlindblad as tl
model = tl.models.heisenberg(5)
start = tl.thermal_state(model.hamiltonian, 1.0)
tl.evolve(model, start, [0, 10])
tl.trajectories(model, start, [0, 1], n=4, workers=1)
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_kernel_compiles_where_no_cache_can_be_kept():
    namespace = {}
    # Source that lies in no file has no folder for a cache.
    exec("def double(x): return 2 * x", namespace)
    assert compilation.kernel("f8(f8)")(namespace["double"])(2.0) == 4.0


@pytest.mark.slow
def test_processes_that_start_together_share_one_cache(tmp_path):
    script = """
import tnlindblad as tl
from tnlindblad.engines.dense.liouvillian.kernels import apply_lindbladian
model = tl.models.heisenberg(7)
state = tl.evolve(model, tl.product_state(model.chain, "udududu"), [0, 1]).final_state
print(round(state.purity(), 10), sum(apply_lindbladian.stats.cache_hits.values()))
"""

    def start():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.Popen([sys.executable, "-c", script], env=environment, stdout=-1)

    racing = [process.communicate()[0].split() for process in [start() for _ in range(3)]]
    purity, hits = start().communicate()[0].split()
    assert [words[0] for words in racing] == [purity] * 3
    assert hits == b"1"
