"""The exponential of the Lindbladian in a Krylov space, built by Arnoldi's method."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from tnlindblad.numerics.steps import EPSILON, step_end, step_factor

from .stepper import LARGE_VECTOR, DenseStepper

_CHECK_EVERY = 3  # A check costs a small matrix exponential.
_INTERVALS = 8  # Of the defect's integral, so that parts of opposite sign do not cancel.


def largest_subspace(size: int) -> int:
    return 30 if size < LARGE_VECTOR // 8 else 10


def _projected(hessenberg: np.ndarray, step: float) -> tuple[np.ndarray, float]:
    """exp(step H) e_1, and the integral of the norm of what it leaves of the equation.

    The last row of the Hessenberg matrix integrates the defect.
    """
    square = np.zeros((len(hessenberg),) * 2)
    square[:, :-1] = hessenberg
    propagator = scipy.linalg.expm(step / _INTERVALS * square)
    vector, defect = np.eye(len(square))[0], 0.0
    for _ in range(_INTERVALS):
        vector = propagator[:, :-1] @ vector[:-1]
        defect += abs(vector[-1])
    return vector[:-1], defect


class Arnoldi(DenseStepper):
    """For weights that are constant on each piece."""

    def _step(self, limit: float) -> None:
        time, norm = self.progress.time, float(np.linalg.norm(self.vector))
        if norm == 0:
            self.record(limit, 0.0, 0)
            return

        def allowed(step: float) -> float:
            return max(self.allowance(step) / (2 * self.largest_spread * norm), 0.1 * EPSILON)

        weights = self.generator.weights.along(time, 0.0)[0]
        largest = largest_subspace(len(self.vector))
        basis, hessenberg = self.work(largest + 1), np.zeros((largest + 1, largest))
        np.divide(self.vector, norm, out=basis[0])
        for size in range(1, largest + 1):
            known, new = basis[:size], basis[size]
            length = before = self.generator.apply_into(weights, known[-1], new)
            # A second pass is needed only where the first cancelled several digits.
            for _ in range(2):
                overlaps = known @ new
                new -= overlaps @ known
                hessenberg[:size, size - 1] += overlaps
                if (length := float(np.linalg.norm(new))) > 0.1 * before:
                    break
            hessenberg[size, size - 1] = length
            is_last = size == largest or length <= EPSILON * before
            if is_last or size % _CHECK_EVERY == 0:
                coefficients, defect = _projected(hessenberg[: size + 1, :size], limit - time)
                if is_last or defect <= allowed(limit - time):
                    break
            new /= length

        end = limit
        while not defect <= allowed(end - time):
            factor = step_factor(defect, allowed(end - time), size)
            end = step_end(time, end, (end - time) * factor)
            coefficients, defect = _projected(hessenberg[: size + 1, :size], end - time)
        np.matmul(norm * coefficients, known, out=self.vector)
        rounding = EPSILON * (size + (end - time) * np.abs(hessenberg).max())
        self.record(end, norm * (self.largest_spread * defect + rounding), size)
