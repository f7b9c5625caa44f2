"""Trajectories of state vectors: unbiased, reproducible, and exact between jumps."""

import functools
import math
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numpy as np
import pytest
import scipy.linalg

import tnlindblad as tl
from tests.cases import load
from tnlindblad.engines.base import trajectory_rng
from tnlindblad.engines.dense.trajectories import initial as ket_starts
from tnlindblad.engines.dense.trajectories import sector
from tnlindblad.engines.dense.trajectories.unraveller import DenseUnraveller
from tnlindblad.states.dense import KetEnsemble

from .support import IGNORE_FULL_BOSONS, basis_ket, driven_chain, neel, problem_of

CASES = ["two_level", "five_sites", pytest.param("nine_sites", marks=pytest.mark.slow)]
CASES += ["driven", "bosons", "fermions", "long_range", "mixed_sites"]
sample = functools.partial(tl.trajectories, backend="dense", seed=1, workers=1)


def unraveller(model, initial, times, **options):
    watch = [*model.chain.ops("Sz"), model.chain.op("Sp", 0) * model.chain.op("Sm", 1)]
    return DenseUnraveller(problem_of(model, initial, times, watch, **{"tol": 1e-6} | options))


@pytest.mark.filterwarnings(IGNORE_FULL_BOSONS)
@pytest.mark.parametrize("name", CASES)
def test_reference_cases(name):
    case = load(name)
    # The floor stands for jumps too rare to have been drawn.
    assert case.sigmas(case.solve(sample, n=1000), floor=1e-4) < 4


def assert_agrees_with_evolve(model, initial, times, n=2000):
    watch = {"o": [*model.chain.ops("Sz"), model.chain.op("Sp", 1), model.hamiltonian]}
    exact = tl.evolve(model, initial, times, observables=watch, backend="dense").expect["o"]
    result = sample(model, initial, times, observables=watch, n=n)
    assert (np.abs(result.expect["o"] - exact) < 4 * result.stderr["o"] + 1e-9).all()
    return result


@pytest.mark.parametrize("sites", [3, 7])
@pytest.mark.slow
def test_drives_and_driven_jumps(sites):
    model = driven_chain(sites)
    assert_agrees_with_evolve(model, neel(model), [0, 0.4, 1, 2], 1000)


def test_starts_that_join_or_mix_charges():
    model = tl.models.heisenberg(5)
    ket = basis_ket(model.chain, "01010", "00010")
    local = np.array([[0.7, 0.3j], [-0.3j, 0.3]])
    for initial in (
        ket,
        0.6 * np.outer(ket, ket.conj()) + 0.4 * np.eye(32) / 32,
        tl.product_state(model.chain, [np.diag([0.2, 0.8])] * 5),
        tl.product_state(model.chain, [0, local, 1, local, 0]),
        tl.thermal_state(sum(model.chain.ops("Sz")), -0.7),
        tl.thermal_state(sum(model.chain.ops("Sy")), 2.0),
    ):
        assert_agrees_with_evolve(model, initial, [0, 0.5, 1], 1000)


@pytest.mark.parametrize(("beta", "field"), [(1.5, 0.0), (-1.0, 0.6)])
def test_thermal_states_by_rejection(beta, field, monkeypatch):
    monkeypatch.setattr(ket_starts, "_QUICK_TO_DIAGONALISE", 1)
    model = tl.models.heisenberg(5)
    hamiltonian = model.hamiltonian + field * model.chain.op("Sy", 1) + model.chain.op("Sz", 0)
    result = assert_agrees_with_evolve(model, tl.thermal_state(hamiltonian, beta), [0, 0.5], 1000)
    assert result.info["settings"]["sampling"] == "rejection"


@pytest.mark.slow
def test_a_thermal_start_on_16_sites_needs_no_diagonalisation():
    model = tl.models.heisenberg(16, delta=0)
    start = tl.thermal_state(model.hamiltonian, 1.0)
    result = sample(model, start, [0], observables={"e": model.hamiltonian}, n=200)
    levels = np.cos(np.pi * np.arange(1, 17) / 17)
    assert abs(result.expect["e"][0] - levels @ (1 / (1 + np.exp(levels)))) < 4 * result.stderr["e"]
    with pytest.raises(tl.InputError, match=r'too cold.*GB.*backend="mps"'):
        sample(model, tl.thermal_state(model.hamiltonian, 30.0), [0], n=1)


@pytest.mark.parametrize("method", [None, tl.Taylor(14, 0.5)], ids=str)
def test_a_jump_falls_exactly_where_the_norm_meets_its_threshold(method):
    chain = tl.Chain([tl.Spin()] * 2)
    for jump, waiting_time in (
        (chain.op("Sm", 0), lambda u: -math.log(u)),
        (chain.op("Sm", 0).modulated(lambda t: t), lambda u: (-3 * math.log(u)) ** (1 / 3)),
    ):
        stop = 2.5 if jump._is_constant or method is None else 1.0
        start = tl.product_state(chain, "uu")
        jumps = (
            unraveller(tl.Model(None, [jump]), start, [0, stop], method=method)
            .run(5, range(40), False)
            .jumps
        )
        # The first number drawn picks the initial state.
        expected = [waiting_time(trajectory_rng(5, k).random(2)[1]) for k in range(40)]
        assert jumps["time"] == pytest.approx([t for t in expected if t < stop], abs=1e-7)


@pytest.mark.parametrize("method", [None, tl.Taylor(10, 0.2), tl.Taylor(order=8)], ids=str)
@pytest.mark.parametrize("sites", [4, 7])
@pytest.mark.parametrize("thermal", [False, True])
def test_a_trajectory_depends_only_on_its_seed_and_number(sites, thermal, method):
    model, times = tl.models.heisenberg(sites), np.linspace(0, 4, 9)
    initial = tl.thermal_state(model.hamiltonian, 1.0) if thermal else neel(model)
    whole = unraveller(model, initial, times, method=method).run(7, range(30), False)
    shorter = cloudpickle.loads(
        cloudpickle.dumps(unraveller(model, initial, times[:6], method=method))
    )
    part = shorter.run(7, [21, 4], False)
    assert np.abs(part.values - whole.values[[21, 4], :6]).max() < 1e-11
    kept = np.isin(whole.jumps["trajectory"], [4, 21]) & (whole.jumps["time"] < times[5])
    assert part.jumps["time"] == pytest.approx(whole.jumps["time"][kept], abs=1e-11)


def test_a_later_final_time_only_extends_a_driven_trajectory():
    model = driven_chain(4)
    short, long = (
        unraveller(model, neel(model), times).run(3, range(20), False).values
        for times in ([0, 1, 2], [0, 1, 2, 5.3])
    )
    assert np.abs(short - long[:, :3]).max() < 1e-10


@pytest.mark.parametrize(
    "model", [tl.models.heisenberg(7), driven_chain(7)], ids=["still", "driven"]
)
def test_the_compiled_kernel_agrees_with_library_products_and_serves_threads(model, monkeypatch):
    engine = unraveller(model, neel(model), [0, 1, 2])
    with ThreadPoolExecutor(2) as pool:
        parts = list(pool.map(lambda k: engine.run(2, range(k, k + 5), False).values, (0, 5)))
    monkeypatch.setattr(sector, "LARGEST_IN_SIMD", 0)
    plain = unraveller(model, neel(model), [0, 1, 2]).run(2, range(10), False)
    assert np.abs(np.vstack(parts) - plain.values).max() < 1e-11


def test_kept_states_give_the_recorded_values():
    model = tl.models.heisenberg(5, gamma=0.2)
    samples = unraveller(model, neel(model), np.linspace(0, 3, 80)).run(1, range(20), True)
    for values, state in zip(samples.values.mean(axis=0), samples.states, strict=True):
        assert state.expect(model.chain.ops("Sz")) == pytest.approx(values[:5].real)
        assert state.trace() == pytest.approx(1)


@pytest.mark.parametrize("method", [None, tl.Taylor(5, 0.2), tl.Taylor(dt=2.0)], ids=str)
def test_a_closed_chain_follows_the_schrodinger_equation(method):
    model = tl.Model(tl.models.heisenberg(7).hamiltonian)
    ket = basis_ket(model.chain, "0101010", "0001010")
    initial = KetEnsemble(model.chain, ket[None])
    samples = unraveller(model, initial, [0, 3], method=method).run(1, range(3), True)
    exact = scipy.linalg.expm(-3j * model.hamiltonian.to_dense()) @ ket
    difference = samples.states[-1].to_dense() - np.outer(exact, exact.conj())
    error, estimate = np.linalg.norm(difference, "nuc"), samples.diagnostics["step_error"][0, -1]
    assert error < estimate < (1e-3 if method and method.order else 1e-9)
    assert not len(samples.jumps)
    assert (samples.values == samples.values[0]).all()


@pytest.mark.filterwarnings("ignore::tnlindblad.AccuracyWarning")
def test_norm_lost_to_a_coarse_step_is_no_jump():
    chain = tl.Chain([tl.Spin()] * 2)
    model = tl.Model(chain.op("X", 0), [chain.op("Sm", 1), 0 * chain.op("Sm", 0)])
    engine = unraveller(model, tl.product_state(chain, "ud"), [0, 20], method=tl.Taylor(3, 1.0))
    samples = engine.run(1, range(10), False)
    assert not len(samples.jumps)
    assert np.isfinite(samples.values).all()


def test_refusals():
    long = tl.models.heisenberg(40)
    with pytest.raises(tl.InputError, match=r'40 sites needs about .*B.*backend="mps"'):
        sample(long, neel(long), [0, 1], n=1)
    model = tl.models.heisenberg(3)
    with pytest.raises(tl.InputError, match="steps"):
        sample(model, neel(model), [0, 10], n=1, method=tl.Taylor(order=1))
    with pytest.warns(tl.AccuracyWarning):
        sample(model, neel(model), [0, 10], n=20, method=tl.Taylor(4, 5))
