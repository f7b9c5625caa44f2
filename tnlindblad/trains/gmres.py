"""One cycle of GMRES on real vectors.

SciPy's own orthogonalises against one vector at a time. That is too slow here, where a product
with the operator costs about as much as a pass over the basis.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

Linear = Callable[[np.ndarray], np.ndarray]


def gmres(apply: Linear, rhs: np.ndarray, steps: int, reduction: float) -> np.ndarray:
    """The x that minimises |rhs - apply(x)| in a Krylov space.

    The space grows for ``steps`` steps, or until the residual has fallen by ``reduction``.
    """
    length = float(np.linalg.norm(rhs))
    if not length:
        return np.zeros_like(rhs)
    steps = min(steps, len(rhs))
    rounding = 10 * np.finfo(rhs.dtype).eps
    basis = np.empty((steps + 1, len(rhs)), rhs.dtype)
    basis[0] = rhs / length
    hessenberg = np.zeros((steps + 1, steps))
    # The residual is the reciprocal length of this left null vector of the Hessenberg matrix.
    null = np.eye(1, steps + 1)[0]
    for used in range(1, steps + 1):
        image, column = apply(basis[used - 1]), hessenberg[:, used - 1]
        size = np.linalg.norm(image)
        # One pass loses orthogonality only once the residual is small.
        for _ in range(1 if reduction > 1e-3 else 2):
            overlaps = basis[:used] @ image
            image = image - overlaps @ basis[:used]
            column[:used] += overlaps
        column[used] = rest = np.linalg.norm(image)
        if rest <= rounding * size:
            break
        basis[used] = image / rest
        null[used] = -(null[:used] @ column[:used]) / rest
        if reduction * np.linalg.norm(null) >= 1:
            break
    target = length * np.eye(1, used + 1)[0]
    weights = np.linalg.lstsq(hessenberg[: used + 1, :used], target, rcond=rounding)[0]
    return np.asarray(weights.astype(rhs.dtype) @ basis[:used])
