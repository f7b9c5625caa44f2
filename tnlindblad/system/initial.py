"""Initial states that are described rather than stored; each engine realises them in its form."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import real_number
from ..errors import InputError
from .chain import Chain, checked_chain, numeric_array
from .foreign import operator
from .model import require_hermitian
from .operators import Operator

STATE_TOLERANCE = 1e-8
"""How far a given state may be from unit norm, Hermitian and positive."""


def require_unit(value: complex, quantity: str, what: str) -> None:
    if not abs(value - 1) <= STATE_TOLERANCE:
        shown = value.real if abs(value.imag) < STATE_TOLERANCE else value
        raise InputError(f"{what} has {quantity} {shown:.10g}, not 1; divide it by its {quantity}.")


def checked_state_array(value: Any, dim: int, what: str) -> np.ndarray:
    """A normalised ket (one axis) or a density matrix (two axes) of dimension ``dim``."""
    array = numeric_array(value, what)
    if array.shape in ((dim,), (dim, 1)):
        require_unit(float(np.linalg.norm(array)), "norm", what)
        return array.ravel()
    if array.shape != (dim, dim):
        raise InputError(
            f"{what} must be a ket of length {dim} or a {dim} by {dim} density matrix, "
            f"got shape {array.shape}."
        )
    if (asymmetry := np.abs(array - array.conj().T).max()) > STATE_TOLERANCE:
        raise InputError(
            f"{what} is not Hermitian: it differs from its adjoint by {asymmetry:.3g} "
            f"(its trace is {np.trace(array).real:.10g})."
        )
    require_unit(np.trace(array), "trace", what)
    try:
        # Several times cheaper than the eigenvalues, which only the message needs.
        np.linalg.cholesky(array + STATE_TOLERANCE * np.eye(dim))
    except np.linalg.LinAlgError:
        lowest = np.linalg.eigvalsh(array)[0]
        raise InputError(f"{what} is not positive: it has the eigenvalue {lowest:.3g}.") from None
    return array


class _Description:
    # A type checker would take any name for an attribute.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> None:
            raise AttributeError(
                f"a {type(self).__name__} has no attribute {name!r}. It only describes a start; "
                "read values from evolve(model, start, [0]).final_state."
            )


@dataclass(frozen=True, eq=False)
class ProductState(_Description):
    """One ket or density matrix per site."""

    chain: Chain
    factors: tuple[np.ndarray, ...]

    def density_matrices(self) -> list[np.ndarray]:
        return [np.outer(f, f.conj()) if f.ndim == 1 else f for f in self.factors]

    def mixtures(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each site, probabilities and the kets (as rows) that occur with them."""
        return [(np.ones(1), f[None]) if f.ndim == 1 else pure_components(f) for f in self.factors]

    def __repr__(self) -> str:
        return f"ProductState(on {self.chain!r})"


def pure_components(
    matrix: np.ndarray, who_needs: str = "trajectories need", alternative: str = "evolve"
) -> tuple[np.ndarray, np.ndarray]:
    """Probabilities and kets (as rows) that mix to a density matrix."""
    weights, vectors = np.linalg.eigh(matrix)
    negative = weights[weights < 0].sum()
    if -negative > len(weights) * STATE_TOLERANCE + 1e-6:
        raise InputError(
            f"{who_needs} a positive initial state, but its negative eigenvalues add up to "
            f"{negative:.3g}; compute it more accurately, or use {alternative}."
        )
    occupied = weights > 1e-14
    return weights[occupied] / weights[occupied].sum(), vectors.T[occupied]


@dataclass(frozen=True, eq=False)
class ThermalState(_Description):
    """exp(-beta H) / Z."""

    hamiltonian: Operator
    beta: float

    @property
    def chain(self) -> Chain:
        return self.hamiltonian.chain

    def mixture(self) -> tuple[np.ndarray, np.ndarray]:
        """Probabilities and eigenstates, as rows."""
        energies, vectors = np.linalg.eigh(self.beta * self.hamiltonian.to_dense())
        weights = np.exp(energies[0] - energies)
        return weights / weights.sum(), vectors.T

    def matrix(self) -> np.ndarray:
        weights, kets = self.mixture()
        return np.asarray((kets.T * weights) @ kets.conj())


def product_state(chain: Chain, levels: Any) -> ProductState:
    """An initial state with no correlations between the sites.

    Args:
        chain: the sites.
        levels: for each, a level, a local ket or a local density matrix; or a string of ``u d`` or
            digits.

    Returns:
        A description that any solver takes as its ``state``. It is not a ``State``: to read values
        from it, evolve it over the single time ``[0]``.

    Raises:
        InputError: the entries do not match the sites, or one is not a normalised, positive state.

    Examples:
        >>> chain = tl.Chain([tl.Spin()] * 3)
        >>> start = tl.product_state(chain, ["u", [0.6, 0.8], np.diag([0.1, 0.9])])
        >>> tl.evolve(tl.Model(None, chain=chain), start, [0]).final_state.expect(chain.ops("Z"))
        array([ 1.  , -0.28, -0.8 ])
    """
    checked_chain(chain, "the first argument of product_state")
    factors = []
    for site, entry in enumerate(chain._per_site(levels, "a product state")):
        dim = chain.dims[site]
        if isinstance(entry, str | numbers.Number):
            factors.append((np.arange(dim) == chain._level(entry, site)).astype(complex))
        else:
            factors.append(checked_state_array(entry, dim, f"the state of site {site}"))
    return ProductState(chain, tuple(factors))


def thermal_state(hamiltonian: Any, beta: float) -> ThermalState:
    """The Gibbs state exp(-beta H) / Z of a constant Hamiltonian.

    Args:
        hamiltonian: an operator in any form that ``Model`` takes.
        beta: the inverse temperature, which may be zero or negative.

    Returns:
        A description that any solver takes as its ``state``, and realises in its own form.

    Raises:
        InputError: the Hamiltonian is driven or not Hermitian, or ``beta`` is not finite. For zero
            temperature there is ``ground_state``.

    Examples:
        >>> Z = tl.Chain([tl.Spin()]).op("Z", 0)
        >>> tl.evolve(tl.Model(Z), tl.thermal_state(Z, 1), [0], observables={"z": Z}).expect["z"]
        array([-0.7616])
    """
    if isinstance(beta, numbers.Real) and math.isinf(beta):
        raise InputError("beta must be a finite number; at zero temperature use ground_state.")
    hamiltonian = operator(hamiltonian)
    hamiltonian._require_constant("thermal_state")
    require_hermitian(hamiltonian)
    return ThermalState(hamiltonian, real_number(beta, "beta"))
