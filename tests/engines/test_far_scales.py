"""Models whose scales lie far apart: on-site energies in SI units, and temperatures near zero."""

import itertools
import math

import numpy as np
import pytest

import tnlindblad as tl


def oscillators(sites):
    a = tl.Chain([tl.Boson(4)] * sites).ops("a")
    hopping = 2 * math.pi * 5e6 * sum(x.dag() * y for x, y in itertools.pairwise(a))
    return a, 2 * math.pi * 5e9 * sum(x.dag() * x for x in a) + hopping + hopping.dag()


@pytest.mark.parametrize("solver", ["mpdo", "mps"])
def test_oscillators_at_gigahertz_keep_their_phase_in_few_steps(solver):
    (a, hamiltonian), rate = oscillators(2), 1e6 * (solver == "mpdo")
    model, times = (
        tl.Model(hamiltonian, [rate**0.5 * x for x in a]),
        np.array([0, 7.01, 30.05]) / 1e9,
    )
    start = tl.product_state(model.chain, [[0.6, 0.8, 0, 0], 0])
    options = {"observables": {"a": a[0], "n": a[0].dag() * a[0]}, "backend": solver}
    if solver == "mpdo":
        result = tl.evolve(model, start, times, **options)
        assert result.diagnostics["steps"][-1] < 50
    else:
        result = tl.trajectories(model, start, times, n=2, seed=1, workers=1, **options)
    amplitude = np.cos(2 * math.pi * 5e6 * times) * np.exp(-(2j * math.pi * 5e9 + rate / 2) * times)
    assert result.info["settings"]["frame"] == "rotating"
    assert abs(result.expect["a"] - 0.48 * amplitude).max() < 1e-7
    assert abs(result.expect["n"] - 0.64 * abs(amplitude) ** 2).max() < 1e-7


@pytest.mark.slow
def test_a_fast_field_leaves_trajectories_with_jumps_right():
    slow = tl.models.heisenberg(6)
    model = tl.Model(slow.hamiltonian + 200 * sum(slow.chain.ops("Sz")), slow.jumps)
    start = tl.product_state(model.chain, [[0.6, 0.8]] * 6)
    call, watch = (model, start, np.geomspace(0.01, 1, 4)), {"x": model.chain.ops("Sx")}
    result = tl.trajectories(*call, observables=watch, backend="mps", n=60, seed=1, workers=1)
    error = abs(result.expect["x"] - tl.evolve(*call, observables=watch).expect["x"])
    assert result.info["settings"]["frame"] == "rotating"
    assert (error <= 4 * result.stderr["x"] + 5e-3).all()


@pytest.mark.parametrize(
    ("sites", "beta"), [(6, 300.0), (6, 1e4), pytest.param(10, 1e4, marks=pytest.mark.slow)]
)
def test_a_cold_chain_is_in_its_ground_state(sites, beta):
    X, Y, Z = map(tl.Chain([tl.Spin()] * sites).ops, "XYZ")
    hamiltonian = sum(a * b for P in (X, Y, Z) for a, b in itertools.pairwise(P)) + 0.4 * sum(Z)
    ground = np.linalg.eigh(hamiltonian.to_dense())[1][:, 0]
    call = tl.Model(hamiltonian), tl.thermal_state(hamiltonian, beta), [0]
    result = tl.evolve(*call, observables={"zz": Z[0] * Z[1]}, backend="mpdo")
    exact = (ground.conj() @ (Z[0] * Z[1]).to_dense() @ ground).real
    assert result.expect["zz"][0] == pytest.approx(exact, abs=1e-5)
