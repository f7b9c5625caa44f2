import numpy as np
import pytest

import tnlindblad as tl
from tests.engines.dense.support import exact_state, neel
from tnlindblad.engines.dense.evolve import chebyshev


def in_field(sites=7, field=0.4, **options):
    model = tl.models.heisenberg(sites, **options)
    return tl.Model(model.hamiltonian + field * sum(model.chain.ops("Sx")), model.jumps)


def trace_distance(state, model, t):
    exact = exact_state(model, tl.evolve(model, neel(model), [0]).final_state.to_dense(), t)
    return abs(np.linalg.eigvalsh(state.to_dense() - exact)).sum()


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"gamma": 0.0}, {"gamma": 1.5, "delta": 3.0}])
@pytest.mark.parametrize("tol", [1e-4, 1e-10])
def test_its_account_bounds_its_error_within_steps_too(options, tol):
    model, times = in_field(**options), [0, 0.01, 1.3, 6]
    result = tl.evolve(model, neel(model), times, tol=tol, store_states=True)
    assert result.info["method"] == "Chebyshev"
    for t, state, bound in zip(times, result.states, result.diagnostics["step_error"], strict=True):
        assert trace_distance(state, model, t) <= bound + 1e-12 <= tol + 1e-12


def test_it_takes_fewer_terms_than_the_taylor_series():
    model = in_field()
    own, taylor = (tl.evolve(model, neel(model), [0, 10], method=m) for m in (None, tl.Taylor()))
    assert own.diagnostics["applications"][-1] < 0.6 * taylor.diagnostics["applications"][-1]


def test_a_spectrum_that_was_guessed_too_narrow_costs_no_accuracy(monkeypatch):
    monkeypatch.setattr(chebyshev, "likely_range", lambda hamiltonian: (-1.5, 1.5))
    model = in_field(gamma=0.05)
    result = tl.evolve(model, neel(model), [0, 20])
    assert result.info["method"] == "Chebyshev" and result.diagnostics["steps"][-1] > 1
    assert (
        trace_distance(result.final_state, model, 20)
        <= result.diagnostics["step_error"][-1]
        <= 1e-8
    )


def test_strong_damping_is_left_to_the_taylor_series():
    model = in_field(gamma=20.0)
    assert tl.evolve(model, neel(model), [0, 1]).info["method"] == "Taylor"


def test_dense_operators_take_it_too():
    rng, chain = np.random.default_rng(0), tl.Chain([tl.Spin()] * 7)
    matrix = rng.normal(size=(128, 128)) / 8
    model = tl.Model(matrix + matrix.T, [0.3 * chain.op("Sm", 0)], chain=chain)
    result = tl.evolve(model, neel(model), [0, 2])
    assert (result.info["method"], result.info["settings"]["kernel"]) == ("Chebyshev", "blas")
    other = tl.evolve(model, neel(model), [0, 2], method=tl.Krylov(), tol=1e-11)
    assert abs(result.final_state.to_dense() - other.final_state.to_dense()).max() < 1e-9


def test_a_checkpoint_goes_on_to_later_times(tmp_path):
    model, times = in_field(), np.arange(9.0)
    options = {"observables": {"z": model.chain.ops("Z")}, "checkpoint": tmp_path / "run.h5"}
    tl.evolve(model, neel(model), times[:4], **options)
    resumed = tl.evolve(model, neel(model), times, **options)
    assert trace_distance(resumed.final_state, model, 8) < 1e-8
