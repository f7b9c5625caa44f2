"""The paper's bound on the error of a truncated Taylor series, from a true bound on the norm.

The norm is the largest singular value of the superoperator. The terms are gathered into clusters
of a few sites, whose norms are found exactly and added up, so the cost is linear in their number.
"""

from __future__ import annotations

import math
import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._checks import positive_number, whole_number
from ..errors import InputError
from ..runs.request import checked_model
from ..system.dynamics import superoperator
from ..system.model import Model
from ..system.operators import Operator
from ..system.terms import Term, norm_bound, sparse_sum, term_norm

# The largest dimensions at which a superoperator, or else an operator, is decomposed.
_LARGEST_WITH_JUMPS = 16
_LARGEST_OPERATOR = 64
_ROUNDING_MARGIN = 1 + 1e-12  # Keeps the bound a true one after the rounding of its norms.


@dataclass
class _Cluster:
    sites: frozenset[int]
    hamiltonian: list[Term] = field(default_factory=list)
    jumps: list[Sequence[Term]] = field(default_factory=list)


def _sites_of(terms: Iterable[Term]) -> frozenset[int]:
    return frozenset(site for term in terms for site, _ in term.factors)


def _size(sites: Iterable[int], dims: Sequence[int]) -> int:
    return math.prod(dims[site] for site in sites)


def _local_matrix(terms: Iterable[Term], sites: frozenset[int], dims: Sequence[int]) -> np.ndarray:
    places = {site: place for place, site in enumerate(sorted(sites))}
    moved = (Term(c, tuple((places[i], f) for i, f in factors)) for c, factors, _ in terms)
    return np.asarray(sparse_sum(moved, [dims[site] for site in places] or [1]).toarray())


def _exact_norm(cluster: _Cluster, dims: Sequence[int]) -> float:
    hamiltonian = _local_matrix(cluster.hamiltonian, cluster.sites, dims)
    # Only the Hermitian part counts; the other parts cancel in the sum over the clusters.
    hamiltonian = (hamiltonian + hamiltonian.conj().T) / 2
    if not cluster.jumps:
        return float(np.ptp(np.linalg.eigvalsh(hamiltonian)))  # The norm of the commutator.
    jumps = [_local_matrix(jump, cluster.sites, dims) for jump in cluster.jumps]
    return float(np.linalg.norm(superoperator(hamiltonian, jumps), 2))


def _matrix_norm(operator: Operator) -> float:
    """An upper bound on the norm of an operator that was given as a matrix."""
    matrix = operator.to_sparse()
    if matrix.shape[0] <= _LARGEST_OPERATOR**2 // 4:
        return float(np.linalg.norm(matrix.toarray(), 2))
    return norm_bound(matrix)


def _lindbladian_norm_bound(model: Model) -> float:
    dims, total = model.chain.dims, 0.0
    is_large = math.prod(dims) > _LARGEST_OPERATOR
    by_sites: dict[frozenset[int], list[Term]] = defaultdict(list)
    hamiltonian = model.hamiltonian / model.hbar
    if is_large and hamiltonian._matrix is not None:
        total += 2 * _matrix_norm(hamiltonian)
    else:
        for term in hamiltonian._terms:
            by_sites[_sites_of([term])].append(term)

    pieces = []
    for sites, terms in by_sites.items():
        # A single large site, such as a cavity, holds its matrices in full anyway.
        if len(sites) == 1 or _size(sites, dims) <= _LARGEST_OPERATOR:
            pieces.append(_Cluster(sites, terms))
        else:
            total += 2 * sum(map(term_norm, terms))
    # A dissipator has a norm of at most 2 ||L||^2.
    for jump in model.jumps:
        if is_large and jump._matrix is not None:
            total += 2 * _matrix_norm(jump) ** 2
        elif (size := _size(sites := _sites_of(jump._terms), dims)) <= _LARGEST_WITH_JUMPS:
            pieces.append(_Cluster(sites, jumps=[jump._terms]))
        elif size <= _LARGEST_OPERATOR:
            total += 2 * float(np.linalg.norm(_local_matrix(jump._terms, sites, dims), 2)) ** 2
        else:
            total += 2 * sum(map(term_norm, jump._terms)) ** 2

    clusters = [_Cluster(frozenset())]
    for piece in sorted(pieces, key=lambda piece: sorted(piece.sites)):
        last = clusters[-1]
        largest = _LARGEST_WITH_JUMPS if last.jumps or piece.jumps else _LARGEST_OPERATOR
        if _size(last.sites | piece.sites, dims) > largest:
            clusters.append(piece)
            continue
        last.sites |= piece.sites
        last.hamiltonian += piece.hamiltonian
        last.jumps += piece.jumps
    return _ROUNDING_MARGIN * (total + sum(_exact_norm(cluster, dims) for cluster in clusters))


def taylor_error_bound(model: Model, dt: float, order: int) -> float:
    """A bound on the error of one step of ``Taylor(order, dt)``, relative to the state.

    No matrix on the whole chain is formed, so it works at any length.

    Args:
        model: a constant Hamiltonian and jump operators.
        dt: the step.
        order: the highest power that is kept.

    Returns:
        ``exp(x) x^(order + 1) / (order + 1)!`` with ``x = dt ||L||``, in the Frobenius norm, where
        the norm of the Lindbladian is bounded from above by the model's terms. A bound too large
        for a float is ``inf``.

    Raises:
        InputError: the model is driven, or ``dt`` or ``order`` is not positive.

    Examples:
        >>> tl.taylor_error_bound(tl.models.heisenberg(5), dt=0.2, order=10) < 1e-5
        True
    """
    model, dt, order = checked_model(model), positive_number(dt, "dt"), whole_number(order, "order")
    if not model._is_constant:
        raise InputError(
            "taylor_error_bound needs a model that is constant in time; for a driven one, read "
            'diagnostics["step_error"] of a run.'
        )
    reach = dt * _lindbladian_norm_bound(model)
    if reach == 0:
        return 0.0
    exponent = reach + (order + 1) * math.log(reach) - math.lgamma(order + 2)
    return math.exp(exponent) if exponent < math.log(sys.float_info.max) else math.inf
