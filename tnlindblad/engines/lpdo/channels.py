"""A Lindbladian as two-site Hamiltonians and single-site channels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..._resources import require_memory
from ...errors import InputError
from ...system.dynamics import Part
from ...system.operators import Operator

_REMEDY = 'use backend="mpdo" or "dense"'


def _site_matrix(jump: Operator) -> tuple[int, np.ndarray]:
    sites = sorted({site for term in jump._terms for site, _ in term.factors})
    if len(sites) > 1:
        raise InputError(
            f'backend="lpdo" takes jumps on single sites, but {jump._text()} acts from site '
            f"{sites[0]} to site {sites[-1]} (a fermion's operator brings its string along); "
            f"{_REMEDY}."
        )
    site = sites[0] if sites else 0
    identity = np.eye(jump.chain.dims[site], dtype=complex)
    matrices = (
        c * (factors[0][1].matrix if factors else identity) for c, factors, _ in jump._terms
    )
    return site, sum(matrices, 0 * identity)


def _dissipator(jump: np.ndarray) -> np.ndarray:
    decay, identity = jump.conj().T @ jump / 2, np.eye(len(jump))
    return np.kron(jump, jump.conj()) - np.kron(decay, identity) - np.kron(identity, decay.T)


@dataclass(frozen=True, eq=False)
class LocalTerms:
    """Each array has a first axis over the parts of the dynamics."""

    bonds: list[np.ndarray]
    """Each bond's Hamiltonian, with a share of its sites' own; a lone site counts as a bond."""
    dissipators: list[np.ndarray | None]
    """The superoperator of each site's jumps."""

    @classmethod
    def of(cls, parts: Sequence[Part], what: str = "Hamiltonian") -> LocalTerms:
        chain = parts[0].hamiltonian.chain
        dims = (*chain.dims, 1) if len(chain) == 1 else chain.dims
        needed = 32 * len(parts) * sum(dim**4 for dim in dims)
        require_memory(needed, f"an LPDO with a site of dimension {max(dims)}", _REMEDY)
        sizes = np.multiply(dims[:-1], dims[1:])
        bonds = [np.zeros((len(parts), size, size), complex) for size in sizes]
        dissipators: list[np.ndarray | None] = [None] * len(chain)
        for index, part in enumerate(parts):
            for term in part.hamiltonian._terms:
                matrices = {site: factor.matrix for site, factor in term.factors}
                first, last = min(matrices, default=0), max(matrices, default=0)
                if last - first > 1:
                    raise InputError(
                        f'backend="lpdo" takes a nearest-neighbour {what}, but its term '
                        f"{chain._describe(term)} acts from site {first} to site {last}; {_REMEDY}."
                    )
                homes = [bond for bond in {first, last - 1} if 0 <= bond < len(bonds)]
                for bond in homes if matrices else ():
                    pair = (matrices.get(site, np.eye(dims[site])) for site in (bond, bond + 1))
                    bonds[bond][index] += term.coefficient / len(homes) * np.kron(*pair)
            for site, matrix in map(_site_matrix, part.jumps):
                stack = dissipators[site]
                if stack is None:
                    stack = np.zeros((len(parts), matrix.size, matrix.size), complex)
                stack[index] += _dissipator(matrix)
                dissipators[site] = stack
        return cls(bonds, dissipators)

    def local_rate(self, weights: np.ndarray) -> float:
        """The fastest frequency of any one term, at weights up to these."""
        stacks = [stack for stack in (*self.bonds, *self.dissipators) if stack is not None]
        return max(float(weights @ np.linalg.norm(stack, 2, (1, 2))) for stack in stacks)

    def gates(self, weights: np.ndarray, exponent: complex) -> list[np.ndarray | None]:
        """exp(exponent * h) for each bond, up to a positive factor."""
        gates: list[np.ndarray | None] = []
        for stack in self.bonds:
            hamiltonian = np.tensordot(weights, stack, 1)
            if not hamiltonian.any():
                gates.append(None)
                continue
            energies, vectors = np.linalg.eigh(hamiltonian)
            powers = exponent * energies
            gates.append(vectors * np.exp(powers - powers.real.max()) @ vectors.conj().T)
        return gates

    def channels(self, weights: np.ndarray, duration: float) -> list[np.ndarray | None]:
        """For each site, the Kraus operators (index, out, in) of its jumps acting alone."""
        return [
            None if stack is None else _kraus(duration * np.tensordot(weights, stack, 1))
            for stack in self.dissipators
        ]


def _kraus(exponent: np.ndarray) -> np.ndarray:
    dim = round(len(exponent) ** 0.5)
    choi = scipy.linalg.expm(exponent).reshape((dim,) * 4).swapaxes(1, 2).reshape(dim**2, -1)
    # Row by row, so that the exact zeros which show a symmetry survive: a Cholesky factorisation.
    operators = []
    while (weights := choi.diagonal().real).max() > 1e-15 * dim:
        column = choi[:, weights.argmax()] / weights.max() ** 0.5
        operators.append(column.reshape(dim, dim))
        choi = choi - np.outer(column, column.conj())
    return np.array(operators)
