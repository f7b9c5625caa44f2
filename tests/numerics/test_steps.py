"""The step controller, against the error laws and series that it stands for."""

import math

import numpy as np
import pytest

import tnlindblad as tl
from tnlindblad.numerics import steps


@pytest.mark.parametrize("order", [1, 2, 4, 10])
def test_the_allowed_step_uses_up_its_share(order):
    rate = steps.error_rate(1e-6, 5.0)
    dt = steps.allowed_step(3.0, order, rate)
    assert 5.0 / dt * 3.0 * dt ** (order + 1) == pytest.approx(1e-6)
    trial = 1.5 * dt
    factor = steps.step_factor(3.0 * trial ** (order + 1), rate * trial, order)
    assert trial * factor == pytest.approx(steps.SAFETY * dt)
    reach = steps.reach_for(order, 1e-6)
    assert steps.term_size(reach, order + 1) == pytest.approx(1e-6 * reach)


def test_a_trial_changes_the_step_within_limits():
    factors = [steps.step_factor(error, 1.0, 2) for error in (0.0, 1e-300, 1e9, math.inf, math.nan)]
    assert factors == [4.0, 4.0, 0.2, 0.2, 0.2]


@pytest.mark.parametrize("reach", [0.1, 1.0, 3.0])
def test_the_order_of_a_series_meets_its_error(reach):
    def left_out(order):
        return math.exp(reach) - sum(reach**k / math.factorial(k) for k in range(order + 1))

    order = steps.order_for(reach, 1e-8)
    assert left_out(order) <= 1e-8 < 2 * left_out(order - 1)
    assert steps.remainder(reach, order) == pytest.approx(left_out(order), rel=0.01)
    order, bound = steps.majorants(np.array([reach]), 100, 1e-8)
    assert left_out(order) / 2 < bound <= 1e-8


@pytest.mark.parametrize("count", [1e8, math.inf, math.nan])
def test_an_endless_run_is_refused(count):
    steps.refuse_endless(1e6, "RK4", "ask for less")
    with pytest.raises(tl.ConvergenceError, match=r"RK4 would need .* steps.*; ask for less"):
        steps.refuse_endless(count, "RK4", "ask for less")
