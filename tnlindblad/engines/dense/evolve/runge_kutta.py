"""The classical fourth-order Runge-Kutta method."""

from __future__ import annotations

import numpy as np
from scipy.linalg.blas import daxpy

from tnlindblad.numerics.steps import EPSILON

from .stepper import FixedOrderStepper

RK4_VECTORS = 7
_GAUSS_POINTS = 0.5 + np.array([-0.5, 0.5]) / 3**0.5


class RungeKutta(FixedOrderStepper):
    def attempt(self, step: float, out: np.ndarray) -> tuple[float, float, int]:
        x, (first, slope, stage, last, defect) = self.vector, self.work(RK4_VECTORS - 2)
        weights = step * self.generator.weights.along(self.progress.time, step)

        def derive(fraction: float, at: np.ndarray, into: np.ndarray) -> None:
            self.generator.apply_into(fraction ** np.arange(len(weights)) @ weights, at, into)

        def combine(into: np.ndarray, base: np.ndarray, *terms: tuple[float, np.ndarray]) -> None:
            into[:] = base
            for factor, vector in terms:
                daxpy(vector, into, a=factor)

        derive(0.0, x, first)
        combine(out, x, (1 / 6, first))
        previous = first
        for fraction, weight in ((0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)):
            combine(stage, x, (fraction, previous))
            derive(fraction, stage, slope)
            daxpy(slope, out, a=weight)
            previous = slope

        # The error is what the cubic through both ends leaves of the master equation, integrated
        # at Gauss points: unlike an embedded pair, that also sees how the drives were sampled.
        derive(1.0, out, last)
        np.subtract(out, x, out=defect)
        if len(weights) == 1:
            # With constant weights the two points add up to one application.
            cubics = [(0.5, 1.0, 0.5, 1 / 12, -1 / 12)]
        else:
            cubics = [
                (s, 0.5, s * s * (3 - 2 * s), s * (1 - s) ** 2, s * s * (s - 1))
                for s in _GAUSS_POINTS
            ]
        for fraction, weight, of_end, of_first, of_last in cubics:
            combine(stage, x, (-of_end, x), (of_end, out), (of_first, first), (of_last, last))
            derive(fraction, stage, slope)
            daxpy(slope, defect, a=-weight)
        rounding = EPSILON * float(np.linalg.norm(out))
        # Below the rounding of the sums above, the defect tells nothing.
        return max(float(np.linalg.norm(defect)) - 2 * rounding, 0.0), rounding, 5 + len(cubics)
