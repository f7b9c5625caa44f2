"""The basis in which a Lindbladian of fermions is local: products of Majorana operators.

A string of ``states.basis`` is read in the fermionic form of ``system.analysis.fermions``, with
the phase exp(i pi / 4) for each odd factor. Up to a sign that is again a Pauli string, in which the
sites with an odd number of X and Y to their right have been multiplied by Z. So cdag c on two sites
is a string of weight two at any distance, and the index 0 means that a site is left alone.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..system.analysis.fermions import fermionic_terms, odd_sites
from ..system.chain import Chain
from ..system.operators import Operator
from ..system.sites import Fermion
from ..tn.mps import MPS
from ..tn.truncation.svd import EXACT

ODD_STRINGS = np.array([1.0, 1.0, -1.0, -1.0])
"""The parities of 1, Z, X and Y."""
# Times Z on the right, and times i if odd: 1 and Z change places, X gives Y, and Y gives -X.
_TIMES_Z = np.array([[0.0, 1, 0, 0], [1, 0, 0, 0], [0, 0, 0, -1], [0, 0, 1, 0]])


def string_grading(chain: Chain) -> list[np.ndarray]:
    return [ODD_STRINGS if isinstance(s, Fermion) else np.ones(s.dim**2) for s in chain.sites]


def ket_grading(chain: Chain) -> list[np.ndarray]:
    return [np.array([1.0, -1]) if isinstance(s, Fermion) else np.ones(s.dim) for s in chain.sites]


def _with_strings(
    tensors: Sequence[np.ndarray], chain: Chain, turn: np.ndarray, compresses: bool = True
) -> list[np.ndarray]:
    """Apply ``turn`` on each fermion with an odd string to its right.

    The bonds carry that parity. As a rule each index has one already, and so none is added.
    """
    turned, alive = [], np.array([True, False])
    for tensor, site in zip(tensors[::-1], chain.sites[::-1], strict=True):
        left, dim, right = tensor.shape
        both = np.zeros((2, left, dim, 2, right))
        if isinstance(site, Fermion):
            for parity, block in enumerate((tensor, turn @ tensor)):
                both[parity, :, :2, parity] = block[:, :2]
                both[1 - parity, :, 2:, parity] = block[:, 2:]
        else:
            both[0, :, :, 0] = both[1, :, :, 1] = tensor
        both = both.reshape(2 * left, dim, -1)[..., alive]
        alive = np.asarray(both.any(axis=(1, 2)))
        alive[0] |= not alive.any()
        turned.append(both[alive])
    turned[-1] = turned[-1].sum(axis=0, keepdims=True)
    turned.reverse()
    if not compresses or all(
        len(new) <= len(old) for new, old in zip(turned, tensors, strict=True)
    ):
        return turned
    mps = MPS.from_tensors(turned)
    mps.compress(EXACT)
    return mps.scaled_tensors()


def to_majorana(
    tensors: Sequence[np.ndarray], chain: Chain, compresses: bool = True
) -> list[np.ndarray]:
    return _with_strings(tensors, chain, _TIMES_Z.T, compresses)


def from_majorana(tensors: Sequence[np.ndarray], chain: Chain) -> list[np.ndarray]:
    return _with_strings(tensors, chain, _TIMES_Z)


def majorana_observable(operator: Operator) -> Operator:
    """What to measure on coefficients in this basis, as if they were those of Pauli strings."""
    chain = operator.chain
    return operator._with_terms(
        term._replace(coefficient=term.coefficient * (-1j) ** (len(odd_sites(term, chain)) // 2))
        for term in fermionic_terms(operator)
    )
