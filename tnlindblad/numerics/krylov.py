"""The Arnoldi process, and one cycle of GMRES on real vectors.

SciPy's GMRES orthogonalises against one vector at a time. That is too slow here, where a product
with the operator costs about as much as a pass over the basis.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

Linear = Callable[[np.ndarray], np.ndarray]


def arnoldi(
    apply: Linear, start: np.ndarray, steps: int, passes: int = 1
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """After each step k: k orthonormal rows, and the (k + 1) by k Hessenberg matrix.

    With one pass of Gram-Schmidt, the rows lose orthogonality as a solution converges.
    """
    steps = min(steps, len(start))
    basis = np.empty((steps + 1, len(start)), start.dtype)
    basis[0] = start / np.linalg.norm(start)
    hessenberg = np.zeros((steps + 1, steps), np.result_type(start.dtype, float))
    for used in range(1, steps + 1):
        image, column = apply(basis[used - 1]), hessenberg[:, used - 1]
        size = np.linalg.norm(image)
        for _ in range(passes):
            overlaps = (basis[:used] @ image.conj()).conj()
            image = image - overlaps @ basis[:used]
            column[:used] += overlaps
        column[used] = rest = np.linalg.norm(image)
        yield basis[:used], hessenberg[: used + 1, :used]
        if rest <= 10 * np.finfo(start.dtype).eps * size:
            return
        basis[used] = image / rest


def gmres(apply: Linear, rhs: np.ndarray, steps: int, reduction: float) -> np.ndarray:
    """The x that minimises |rhs - apply(x)| in a Krylov space.

    The space grows for ``steps`` steps, or until the residual has fallen by ``reduction``.
    """
    if not rhs.any():
        return np.zeros_like(rhs)
    # The residual is the reciprocal length of this left null vector of the Hessenberg matrix.
    null = np.ones(1)
    for basis, hessenberg in arnoldi(apply, rhs, steps, 1 if reduction > 1e-3 else 2):  # noqa: B007
        if not hessenberg[-1, -1]:
            break
        null = np.append(null, -(null @ hessenberg[:-1, -1]) / hessenberg[-1, -1])
        if reduction * np.linalg.norm(null) >= 1:
            break
    target = np.linalg.norm(rhs) * np.eye(1, len(hessenberg))[0]
    weights = np.linalg.lstsq(hessenberg, target, rcond=10 * np.finfo(rhs.dtype).eps)[0]
    return np.asarray(weights.astype(rhs.dtype) @ basis)
