"""The scan that turns functions of time into piecewise polynomials."""

import math

import numpy as np
import pytest
import scipy.interpolate
from numpy.testing import assert_allclose

import tnlindblad as tl
from tnlindblad.numerics.schedule import scan

CHAIN = tl.Chain([tl.Spin()] * 2)
X, Z, Sp = map(CHAIN.ops, ["X", "Z", "Sp"])
RNG = np.random.default_rng(0)
KNOTS, TABLE = np.linspace(0, 10, 101), RNG.normal(size=101)


def scanned(function, breakpoints=()):
    return scan(lambda times: np.c_[[float(function(t)) for t in times]], 0.0, 10.0, breakpoints)


def final_z(hamiltonian, times=(0, 1)):
    up = tl.product_state(CHAIN, "uu")
    return tl.evolve(tl.Model(hamiltonian), up, times, observables={"z": Z}).expect["z"][-1]


@pytest.mark.parametrize(
    ("function", "most_pieces"),
    [
        pytest.param(lambda t: 2.0, 1, id="constant"),
        pytest.param(lambda t: 1 - t**3, 1, id="polynomial"),
        pytest.param(lambda t: math.sin(2 * math.pi * 20.48 * t), 500, id="fast"),
        pytest.param(lambda t: math.exp(-(((t - 7.3) / 0.005) ** 2)), 40, id="narrow"),
        pytest.param(lambda t: 1 + 1e-7 * (3 < t < 3.01), 3, id="faint"),
        pytest.param(lambda t: t % 1 < 0.3, 20, id="square wave"),
        pytest.param(lambda t: abs(t - math.pi), 2, id="kink"),
        pytest.param(lambda t: np.interp(t, KNOTS, TABLE), 150, id="table"),
        pytest.param(scipy.interpolate.CubicSpline(KNOTS[::10], TABLE[::10]), 150, id="spline"),
        pytest.param(math.sqrt, 80, id="root"),
    ],
)
def test_the_fit_follows_the_function_in_few_pieces(function, most_pieces):
    schedule = scanned(function)
    times = np.append(np.random.default_rng(1).uniform(0, 10, 500), [3.005, 7.299, 7.304])
    assert_allclose([schedule(t)[0] for t in times], [function(t) for t in times], atol=1e-9)
    assert len(schedule.edges) - 1 <= most_pieces


@pytest.mark.parametrize("start", [0, 1e-9, *RNG.uniform(0, 9.99, 8), 9.9949])
def test_a_pulse_of_a_2000th_of_the_run_is_found_wherever_it_lies(start):
    schedule = scanned(lambda t: start <= t < start + 0.00501)
    area = schedule.coefficients[:, 0, 0] @ np.diff(schedule.edges)
    assert area == pytest.approx(0.00501, abs=1e-12)


def test_breakpoints_reveal_a_pulse_of_any_width():
    pulse = X[0].modulated(lambda t: 1e7 * (0.3 <= t < 0.3 + 1e-7), [0.3 + 1e-7, 0.3, 17])
    assert final_z(pulse)[0] == pytest.approx(math.cos(2), abs=1e-7)


def test_a_function_is_only_asked_about_the_run():
    def drive(t):
        assert 2 <= t <= 3
        return abs(t - 2.5) + (t > 2.9)

    assert final_z(X[0].modulated(drive, [0, 5]), [2, 3])[0] == pytest.approx(math.cos(0.7))


def test_drives_in_different_units_do_not_hide_each_other():
    large, small = X[0].modulated(lambda t: 1e9), X[1].modulated(lambda t: 1e-9 * (t > 0.3))
    assert_allclose(final_z(1e-9 * large + 1e9 * small), np.cos([2, 1.4]), atol=1e-8)


def test_a_complex_drive_needs_to_be_hermitian_only_in_total():
    forward = Sp[0].modulated(lambda t: np.exp(-3j * t))
    backward = Sp[0].dag().modulated(lambda t: np.exp(3j * t))
    # On resonance, this is a Rabi oscillation.
    for rotating in (forward + backward, forward + forward.dag()):
        assert final_z(1.5 * Z[0] + rotating)[0] == pytest.approx(math.cos(2))


def test_a_late_start_and_an_integrable_singularity():
    angle = 2 * (math.sin(1e6 + 1) - math.sin(1e6))
    assert final_z(X[0].modulated(math.cos), [1e6, 1e6 + 1])[0] == pytest.approx(math.cos(angle))
    assert final_z(X[0].modulated(lambda t: t**-0.5))[0] == pytest.approx(math.cos(4))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t: RNG.normal(), "too rough.*deterministic"),
        (lambda t: np.cos(np.float32(t)), "too rough.*double-precision"),
        (lambda t: 1 / t, "diverges near t = 0"),
        (lambda t: None, "returned None"),
        (lambda t: "1", "returned '1'"),
        (lambda t: np.exp(1j * t), "not Hermitian at t"),
    ],
)
def test_refusals(function, message):
    with pytest.raises(tl.InputError, match=message):
        final_z(X[0].modulated(function))
