"""The basis in which a site is read."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import InputError
from .chain import Chain, numeric_array
from .operators import Operator

TYPED_TOLERANCE = 1e-8
"""How far a matrix that was typed in may be from unitary, or from keeping the trace."""


def local_matrix(given: Any, chain: Chain, site: int) -> np.ndarray:
    """From a name, a matrix, or an ``Operator`` on this site alone."""
    operator = given if isinstance(given, Operator) else chain.op(given, site)
    operator._require_constant("a basis")
    if operator.chain != chain or any(i != site for t in operator._terms for i, _ in t.factors):
        raise InputError(f"a basis must belong to site {site} alone, but is {operator._text()}.")
    unit = np.eye(chain.dims[site], dtype=complex)
    return sum((c * (f[0][1].matrix if f else unit) for c, f, _ in operator._terms), 0 * unit)


def eigenspaces(given: Any, chain: Chain, site: int) -> list[np.ndarray]:
    """Those of a Hermitian operator, as columns: by falling eigenvalue, or by level if diagonal."""
    unit = np.eye(chain.dims[site])
    if given is None:
        return [column[:, None] for column in unit]
    matrix = local_matrix(given, chain, site)
    rounding = TYPED_TOLERANCE * abs(matrix).max()
    if abs(matrix - matrix.conj().T).max() > rounding:
        raise InputError(f"the basis of site {site} must be a Hermitian operator: {given!r:.80}.")
    values, vectors = matrix.diagonal().real, unit
    if (matrix - np.diag(values)).any():
        values, vectors = np.linalg.eigh(-matrix)
    firsts = (abs(values[:, None] - values) <= rounding).argmax(axis=1)
    return [vectors[:, firsts == first] for first in np.unique(firsts)]


def _unitary(given: Any, chain: Chain, site: int) -> np.ndarray:
    if given is None or isinstance(given, str | Operator):
        return np.hstack(eigenspaces(given, chain, site))
    matrix, dim = numeric_array(given, f"the basis of site {site}"), chain.dims[site]
    if matrix.shape != (dim, dim) or not is_isometry(matrix):
        raise InputError(
            f"the basis of site {site} must be an operator's name, or a {dim} by {dim} unitary "
            f"whose columns are the states to tell apart; got {given!r:.80}."
        )
    return matrix


def is_isometry(matrix: np.ndarray) -> bool:
    return bool(abs(matrix.conj().T @ matrix - np.eye(matrix.shape[1])).max() <= TYPED_TOLERANCE)


def product_basis(given: Any, chain: Chain) -> list[np.ndarray]:
    """For each site a unitary whose columns are its basis, from one for all or one for each."""
    is_list = isinstance(given, list | tuple | np.ndarray) and len(given) > 0
    is_matrix = is_list and all(np.ndim(row) == 1 for row in given)
    entries = chain._per_site(given, "basis") if is_list and not is_matrix else [given] * len(chain)
    return [_unitary(entry, chain, site) for site, entry in enumerate(entries)]
