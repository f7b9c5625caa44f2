"""Jump operators from a matrix of rates."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..errors import InputError
from .chain import numeric_array
from .foreign import as_operator, infer_chain, is_single_operator
from .operators import Operator

# Of the largest rate in a block: what an eigensolver leaves of a zero, and what typing does.
_ROUNDING, _TYPED = 1e-14, 1e-10


def correlated_jumps(operators: Iterable[Any], rates: Any) -> list[Operator]:
    """The jumps of the sum over i, j of rates[i, j] (A_i rho A_j† - {A_j† A_i, rho} / 2).

    Args:
        operators: the A_i.
        rates: a Hermitian, positive semidefinite matrix.

    Returns:
        One jump for each eigenvalue that is not zero. Operators that no rate connects stay in
        separate jumps; among the others, the strongest comes first.

    Raises:
        InputError: ``rates`` has the wrong shape, is not Hermitian, or has a negative eigenvalue.

    Examples:
        Two atoms in one place decay through a single collective channel.

        >>> len(tl.correlated_jumps(tl.Chain([tl.Spin()] * 2).ops("Sm"), [[1, 1], [1, 1]]))
        1
    """
    if is_single_operator(operators) or not (given := list(operators)):
        raise InputError(f"operators must be a list of operators, got {operators!r:.80}.")
    chain, matrix = infer_chain(given), numeric_array(rates, "rates")
    members = [as_operator(value, chain, f"operators[{k}]") for k, value in enumerate(given)]
    if matrix.shape != (len(members),) * 2:
        size = len(members)
        raise InputError(f"rates must be a {size} by {size} matrix, got the shape {matrix.shape}.")
    if (excess := abs(matrix - matrix.conj().T)).max() > _TYPED * abs(matrix).max():
        i, j = np.unravel_index(excess.argmax(), excess.shape)
        raise InputError(
            f"rates must be Hermitian, but [{i}, {j}] is not the conjugate of [{j}, {i}]."
        )
    count, labels = connected_components(matrix != 0, directed=False)
    jumps = []
    for block in (np.flatnonzero(labels == label) for label in range(count)):
        own = matrix[np.ix_(block, block)]
        values, vectors = np.linalg.eigh(own if own.imag.any() else own.real)
        if values[0] < -_TYPED * abs(values).max():
            raise InputError(
                f"rates must be positive semidefinite, but has the eigenvalue {values[0]:.3g}; "
                "such an equation does not keep probabilities positive."
            )
        for value, vector in zip(values[::-1], vectors.T[::-1], strict=True):
            if value > _ROUNDING * len(block) * values[-1]:
                terms = (
                    value**0.5 * weight * members[k]
                    for k, weight in zip(block, vector, strict=True)
                )
                jumps.append(sum(terms, Operator(chain)))
    return jumps
