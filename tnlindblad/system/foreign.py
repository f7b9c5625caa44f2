"""Operators from NumPy, SciPy, QuTiP and quimb. Neither of the last two is imported to tell."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from ..errors import InputError
from .chain import Chain, checked_chain, numeric_array
from .expansion import mpo_terms
from .operators import Operator
from .sites import Qudit
from .terms import collect


def _is_instance(value: object, module: str, name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_qobj(value: object) -> bool:
    return _is_instance(value, "qutip", "Qobj")


def is_mps(value: object) -> bool:
    return _is_instance(value, "quimb.tensor", "MatrixProductState")


def is_mpo(value: object) -> bool:
    return _is_instance(value, "quimb.tensor", "MatrixProductOperator")


def is_single_operator(value: Any) -> bool:
    """Tell one operator from a sequence of them."""
    if isinstance(value, np.ndarray):
        return value.ndim == 2 and value.dtype != object
    if isinstance(value, list | tuple):
        rows = [row for row in value if isinstance(row, list | tuple) and row]
        return len(rows) == len(value) > 0 and np.isscalar(rows[0][0])
    known = isinstance(value, Operator | str) or scipy.sparse.issparse(value) or is_mpo(value)
    return known or is_qobj(value) or not hasattr(value, "__iter__")


def quimb_tensors(network: Any, what: str) -> list[np.ndarray]:
    """The tensors of a quimb MPS or MPO, with legs (left, ket, [bra,] right)."""
    if network.cyclic and network.L > 2:
        raise InputError(f"{what} is a cyclic quimb network; only open ones are supported.")
    network = network.copy()
    network.fuse_multibonds_()
    tensors = []
    for site in range(network.L):
        tensor = network[site]
        left = list(tensor.bonds(network[site - 1])) if site else []
        right = list(tensor.bonds(network[site + 1])) if site < network.L - 1 else []
        if is_mpo(network):
            physical = [network.upper_ind(site), network.lower_ind(site)]
        else:
            physical = [network.site_ind(site)]
        array = numeric_array(tensor.transpose(*left, *physical, *right).data, what)
        array = array * 10.0 ** (network.exponent / network.L)
        array = array if left else array[None]
        tensors.append(array if right else array[..., None])
    return tensors


def _stated_dims(value: Any) -> tuple[int, ...] | None:
    if is_qobj(value):
        return tuple(value.dims[0])
    if is_mpo(value) or is_mps(value):
        return tuple(value.phys_dim(site) for site in range(value.L))
    return None


def check_stated_dims(value: Any, chain: Chain, what: str) -> None:
    """Refuse an object whose own list of sites contradicts the chain's."""
    dims = _stated_dims(value)
    if dims is None or dims == chain.dims:
        return
    unstructured = is_qobj(value) and 1 in (len(dims), len(chain))
    if not unstructured or math.prod(dims) != math.prod(chain.dims):
        raise InputError(f"{what} has site dimensions {dims} but the chain has {chain.dims}.")


def _is_unnamed(chain: Chain) -> bool:
    return all(isinstance(site, Qudit) for site in chain.sites)


def infer_chain(values: Sequence[Any]) -> Chain:
    """The chain that says most about its sites; for bare matrices, a single large site."""
    chains = [value.chain for value in values if isinstance(value, Operator)]
    for chain in chains:
        if not _is_unnamed(chain):
            return chain
    structured = (value for value in values if is_mpo(value) or (is_qobj(value) and value.isoper))
    chains += [Chain(map(Qudit, _stated_dims(value) or ())) for value in structured]
    if chains:
        return max(chains, key=len)
    return Chain([Qudit(_square_matrix(values[0], "an operator").shape[0])])


def _is_list_of_operators(value: Any) -> bool:
    return isinstance(value, list | tuple) and any(
        isinstance(entry, Operator) or is_qobj(entry) or _is_list_of_operators(entry)
        for entry in value
    )


def _square_matrix(value: Any, what: str) -> scipy.sparse.csr_array:
    if is_qobj(value):
        if not value.isoper:
            raise InputError(f"{what} must be an operator, got a Qobj of type {value.type!r}.")
        value = value.to("csr").data_as("csr_matrix")
    elif callable(value) or _is_list_of_operators(value):
        raise InputError(
            f"{what} must be one operator, got {value!r:.60}. Add up a list with sum(), and write "
            "a dependence on time as op.modulated(f), where tnlindblad.operator(matrix) turns a "
            "matrix or Qobj into an op."
        )
    elif isinstance(value, str) or (not hasattr(value, "__len__") and not hasattr(value, "shape")):
        raise InputError(f"{what} must be an Operator or a square matrix, got {value!r:.80}.")
    elif not scipy.sparse.issparse(value):
        value = numeric_array(value, what)
    if len(value.shape) != 2 or value.shape[0] != value.shape[1]:
        raise InputError(f"{what} must be an Operator or a square matrix, got shape {value.shape}.")
    matrix = scipy.sparse.csr_array(value, dtype=complex, copy=True)
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{what} has an entry that is NaN or infinite.")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def fits_unnamed_chain(own: Chain, chain: Chain) -> bool:
    """Whether two chains differ only in that one, made from bare matrices, has unnamed sites."""
    return (_is_unnamed(own) or _is_unnamed(chain)) and own.dims == chain.dims


def fits_undivided_chain(own: Chain, chain: Chain) -> bool:
    """Whether one of two chains, made from bare matrices, is the other as a single large site."""
    return any(a.sites == (Qudit(math.prod(b.dims)),) for a, b in ((own, chain), (chain, own)))


def as_operator(value: Any, chain: Chain, what: str) -> Operator:
    """``value`` as an operator on ``chain``; ``what`` names it in messages."""
    if isinstance(value, Operator):
        if value.chain == chain:
            return value
        if fits_unnamed_chain(value.chain, chain):
            return Operator(chain, value._terms if value._matrix is None else None, value._matrix)
        if not fits_undivided_chain(value.chain, chain):
            raise InputError(
                f"{what}, {value._text()}, is on {value.chain!r}, a different chain from {chain!r}."
            )
        if not value._is_constant:
            drives = value._by_drive().items()
            parts = [as_operator(part, chain, what)._driven(drive) for drive, part in drives]
            return Operator(chain, parts)
        value = value.to_sparse()
    if is_mpo(value):
        check_stated_dims(value, chain, what)
        return Operator(chain, collect(mpo_terms(quimb_tensors(value, what))))
    matrix = _square_matrix(value, what)
    check_stated_dims(value, chain, what)
    if matrix.shape[0] != math.prod(chain.dims):
        raise InputError(
            f"{what} has shape {matrix.shape} but {chain!r} has dimension {math.prod(chain.dims)}; "
            "for a matrix on one site use chain.op(matrix, site)."
        )
    return Operator(chain, None, matrix)


def operator(value: Any, chain: Chain | None = None) -> Operator:
    """Another library's operator as an ``Operator``, to add to others or to modulate.

    Args:
        value: a NumPy, SciPy, QuTiP or quimb operator on the whole chain.
        chain: the sites. Without it they are qudits with the object's own dimensions, and a bare
            matrix is one large site.

    Returns:
        The same operator.

    Raises:
        InputError: it is not a finite square matrix or an open MPO, or does not fit the chain.

    Examples:
        >>> pair = tl.Chain([tl.Spin()] * 2)
        >>> tl.operator(np.diag([1, -1, -1, 1]), pair) + pair.op("X", 0)
        Operator(Z[0]*Z[1] + X[0])
    """
    chain = infer_chain([value]) if chain is None else checked_chain(chain)
    return as_operator(value, chain, "the operator")
