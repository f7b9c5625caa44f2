import numpy as np
import pytest
import qutip

import tnlindblad as tl
from tests.cases import load

from . import systems

both = pytest.mark.parametrize("backend", ["dense", "mpdo"])


@both
def test_reference_case(backend):
    case = load("correlation")
    a, b = (case.operator(case.data[key]) for key in "ab")
    state = tl.steady_state(case.model, backend=backend)
    values = tl.correlation(case.model, state, case.times, a, b, backend=backend)
    assert np.abs(values - case.expect).max() < 1e-7


@both
@pytest.mark.parametrize("kind", ["matrix", "thermal", "product"])
def test_any_state_and_several_operators(kind, backend):
    model = tl.models.fermion_wire(3)
    chain, times = model.chain, np.array([1.0, 1.3, 2.5])
    state = {
        "matrix": systems.random_state(model),
        "thermal": tl.thermal_state(model.hamiltonian, 1.0),
        "product": tl.product_state(chain, [1, [0.6, 0.8j], 0]),
    }[kind]
    rho = tl.evolve(model, state, [0]).final_state.to_dense()
    a, b = chain.ops("n"), 1e-6 * (chain.op("cdag", 0) * chain.op("c", 1) + 2j * chain.op("n", 1))
    # The default cutoff alone would use up the relative error of 1e-7 that is allowed here.
    truncation = tl.Truncation(cutoff=1e-20) if backend == "mpdo" else None
    values = tl.correlation(model, state, times, a, b, backend=backend, truncation=truncation)
    moved = [systems.evolved(model, b.to_dense() @ rho, t - times[0]) for t in times]
    expected = np.array([[np.trace(op.to_dense() @ m) for op in a] for m in moved])
    assert np.abs(values - expected).max() < 1e-13


@both
def test_a_driven_model(backend):
    chain, X, _, Z, Sp, Sm = systems.spins(2)
    model = tl.Model(Z[0] * Z[1] + X[0].modulated(np.cos), [0.5 * Sm[1]])
    times = np.linspace(0.5, 2, 4)
    values = tl.correlation(
        model, tl.product_state(chain, "uu"), times, Sp[0], Sm[0], backend=backend
    )
    expected = qutip.mesolve(
        qutip.liouvillian(
            qutip.QobjEvo([(Z[0] * Z[1]).to_qutip(), [X[0].to_qutip(), lambda t: np.cos(t)]]),
            [0.5 * Sm[1].to_qutip()],
        ),
        (Sm[0] * chain.projector("uu")).to_qutip(),
        times,
        e_ops=[Sp[0].to_qutip()],
        options={"atol": 1e-12, "rtol": 1e-10, "normalize_output": False},
    ).expect[0]
    assert values == pytest.approx(expected, abs=1e-7)


@both
def test_an_operator_that_annihilates_the_state_gives_zero(backend):
    chain, X, _, _, Sp, Sm = systems.spins(3)
    model, state = tl.Model(X[0] * X[1], Sm), tl.product_state(chain, "udd")
    for b in (Sm[1], 0 * Sm[1]):
        values = tl.correlation(model, state, [0, 1], Sp[1], b, backend=backend)
        assert values == pytest.approx([0, 0], abs=1e-14)


def test_inaccuracy_is_reported_as_by_evolve():
    model = tl.models.heisenberg(6)
    state, Sz = tl.product_state(model.chain, "ududud"), model.chain.ops("Sz")
    with pytest.warns(tl.AccuracyWarning, match="max_bond"):
        tl.correlation(model, state, [0, 2], Sz[2], Sz[3], truncation=tl.Truncation(max_bond=4))
    with pytest.warns(tl.AccuracyWarning, match="dt"):
        tl.correlation(model, state, [0, 2], Sz[2], Sz[3], method=tl.Taylor(order=2, dt=0.5))
    cavity = tl.models.bose_hubbard(1, dim=3, drive=2.0)
    a = cavity.chain.op("a", 0)
    with pytest.warns(tl.AccuracyWarning, match="site 0"):
        tl.correlation(cavity, tl.product_state(cavity.chain, [0]), [0, 1], a.dag(), a)


def test_bad_input():
    model = tl.models.heisenberg(2)
    state, z = tl.product_state(model.chain, "ud"), model.chain.op("Sz", 0)
    with pytest.raises(tl.InputError, match="valid names: auto, dense, mpdo"):
        tl.correlation(model, state, [0, 1], z, z, backend="lpdo")
    with pytest.raises(tl.InputError, match="operator b"):
        tl.correlation(model, state, [0, 1], z, np.eye(3))
    with pytest.raises(tl.InputError, match="increase"):
        tl.correlation(model, state, [1, 0], z, z)


def test_the_mollow_triplet_agrees_with_qutip():
    _, X, _, Z, Sp, Sm = systems.spins(1)
    model = tl.Model(2 * X[0] + 0.5 * Z[0], [Sm[0]])
    state, times, omega = tl.steady_state(model), np.linspace(0, 30, 601), np.linspace(-8, 8, 40)
    values = tl.correlation(model, state, times, Sp[0], Sm[0])
    found = tl.spectrum(times, values, omega, limit=abs(state.expect(Sm[0])) ** 2)
    lowering = Sm[0].to_qutip()
    expected = qutip.spectrum(
        model.hamiltonian.to_qutip(), omega, [lowering], lowering.dag(), lowering
    )
    assert found == pytest.approx(expected, abs=1e-5)


def test_a_lorentzian_from_uneven_times_at_any_frequency():
    times = 3 + 20 * np.linspace(0, 1, 400) ** 2
    omega, centres = np.array([-300, 0, 1e-9, 2, 40]), np.array([2, -1])
    values = np.exp(np.outer(times - 3, 1j * centres - 1))
    expected = 2 / (1 + (omega[:, None] - centres) ** 2)
    assert tl.spectrum(times, values, omega) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("first", "last"), [(-30, 30), (-0.5, 30), (-40, 25)])
def test_delays_of_both_signs_are_reported_and_the_advice_works(first, last):
    delays = np.arange(20 * first, 20 * last + 1) / 20
    values = 0.2 * np.exp(3j * delays - abs(delays) / 2)
    with pytest.warns(tl.AccuracyWarning, match="those from 0 on"):
        tl.spectrum(delays, values, [3.0])
    later = delays >= 0
    assert tl.spectrum(delays[later], values[later], [3.0]) == pytest.approx([0.8], abs=1e-5)


def test_a_correlation_may_start_at_a_negative_time():
    chain, _, _, Z, Sp, Sm = systems.spins(1)
    model, times = tl.Model(1.5 * Z[0], [Sm[0]]), np.linspace(-15, 15, 601)
    values = tl.correlation(model, tl.product_state(chain, "u"), times, Sp[0], Sm[0])
    assert tl.spectrum(times, values, [3.0]) == pytest.approx([4.0], abs=1e-4)


def test_a_poorly_sampled_spectrum_is_reported():
    times = np.linspace(0, 20, 41)
    with pytest.warns(tl.AccuracyWarning, match="later times"):
        tl.spectrum(times, np.exp(-0.05 * times), [0.0])
    with pytest.warns(tl.AccuracyWarning, match="closer together"):
        tl.spectrum(times, np.exp((4j - 0.5) * times), [0.0])
    with pytest.raises(tl.InputError, match="a value for each"):
        tl.spectrum(times, times[1:], [0.0])
    with pytest.raises(tl.InputError, match="frequencies"):
        tl.spectrum(times, times, [np.nan])
