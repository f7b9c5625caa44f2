"""A chain of sites, and the operators that live on it."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from .._checks import suggestion
from ..errors import InputError
from .operators import Operator
from .sites import Fermion, Site, Spin
from .terms import Factor, Term, collect, product_term, scaled_factor

_PARITY = Factor(np.diag([1.0, -1.0]))
_FACTORS_SHOWN = 8


@functools.lru_cache(64)
def _named_factors(site: Site) -> dict[str, tuple[complex, Factor | None]]:
    return {name: scaled_factor(matrix) for name, matrix in site.operators().items()}


def numeric_array(value: Any, what: str) -> np.ndarray:
    """A finite complex array from a NumPy, SciPy or QuTiP object or from nested lists."""
    if scipy.sparse.issparse(value):
        value = value.toarray()
    elif hasattr(value, "full"):
        value = value.full()
    try:
        array = np.array(value, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be an array of numbers, got {value!r:.80}.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{what} must be an array of finite numbers, got {value!r:.80}.")
    return array


class Chain:
    """Sites in a row, counted from 0. Chains with the same sites are interchangeable.

    Args:
        sites: any mix of ``Spin``, ``Boson``, ``Fermion`` and ``Qudit``.

    Raises:
        InputError: there are no sites, or an entry is not one.

    Examples:
        >>> chain = tl.Chain([tl.Boson(5), tl.Spin(), tl.Spin()])
        >>> len(chain), chain.dims
        (3, (5, 2, 2))
    """

    def __init__(self, sites: Iterable[Site]) -> None:
        if not isinstance(sites, Iterable):
            raise InputError(f"Chain takes a list of sites, such as [Spin()] * 5; got {sites!r}.")
        self._sites = tuple(sites)
        if not self._sites:
            raise InputError("a chain needs at least one site.")
        for index, site in enumerate(self._sites):
            if not isinstance(site, Site):
                raise InputError(
                    f"site {index} must be Spin(), Boson(dim), Fermion() or Qudit(dim), "
                    f"got {site!r}."
                )
        self._dims = tuple(site.dim for site in self._sites)

    @property
    def sites(self) -> tuple[Site, ...]:
        """The kind of each site."""
        return self._sites

    @property
    def dims(self) -> tuple[int, ...]:
        """The number of levels of each site."""
        return self._dims

    def __len__(self) -> int:
        return len(self._sites)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Chain) and self._sites == other._sites)

    def __hash__(self) -> int:
        return hash(self._sites)

    def __repr__(self) -> str:
        if len(set(self._sites)) == 1:
            return f"Chain([{self._sites[0]!r}] * {len(self)})"
        return f"Chain({list(self._sites)!r})"

    def _index(self, site: Any) -> int:
        whole = isinstance(site, numbers.Integral) and not isinstance(site, bool)
        if not whole or not -len(self) <= site < len(self):
            raise InputError(
                f"site {site!r} is not on the chain, whose sites are 0 to {len(self) - 1}."
            )
        return int(site) % len(self)

    def op(self, name_or_matrix: Any, site: int) -> Operator:
        """An operator on one site.

        Args:
            name_or_matrix: one of the site's names, or a matrix. ``c`` and ``cdag`` carry their
                Jordan-Wigner string; a matrix acts on its site alone.
            site: counted from 0, or from the end if negative.

        Returns:
            The operator, which is the identity elsewhere.

        Raises:
            InputError: there is no such site or name, or the matrix has the wrong shape.

        Examples:
            >>> tl.Chain([tl.Spin()] * 4).op("Sz", -1)
            Operator(Sz[3])
        """
        site = self._index(site)
        kind = self._sites[site]
        if not isinstance(name_or_matrix, str):
            matrix = numeric_array(name_or_matrix, f"the operator on site {site}")
            if matrix.shape != (kind.dim, kind.dim):
                raise InputError(
                    f"site {site} is {kind!r}, so its operators are {kind.dim} by {kind.dim} "
                    f"matrices; got shape {matrix.shape}."
                )
            return Operator(self, collect([product_term(1, [(site, matrix)])]))
        named = _named_factors(kind)
        if name_or_matrix not in named:
            raise InputError(
                f"site {site} is {kind!r}, which has no operator {name_or_matrix!r}; "
                + (suggestion(name_or_matrix, named) if named else "give a matrix.")
            )
        scale, factor = named[name_or_matrix]
        assert factor is not None
        string: list[tuple[int, Factor]] = []
        if name_or_matrix in ("c", "cdag"):
            string = [(k, _PARITY) for k in range(site) if isinstance(self._sites[k], Fermion)]
        return Operator(self, (Term(scale, (*string, (site, factor))),))

    def ops(self, name_or_matrix: Any) -> tuple[Operator, ...]:
        """The same operator on each site.

        Args:
            name_or_matrix: as for ``op``.

        Returns:
            One operator for each site, to index, to add up or to use as an observable.

        Raises:
            InputError: it does not suit every site.

        Examples:
            >>> sum(tl.Chain([tl.Spin()] * 3).ops("X"))
            Operator(X[0] + X[1] + X[2])
        """
        return tuple(self.op(name_or_matrix, site) for site in range(len(self)))

    def projector(self, levels: str | Sequence[int]) -> Operator:
        """The projector on a product of levels.

        Args:
            levels: an integer for each site, or a string of ``u d`` or digits.

        Returns:
            |k⟩⟨k|, whose expectation value is the probability of those levels.

        Raises:
            InputError: the levels do not match the sites.

        Examples:
            >>> tl.Chain([tl.Spin()] * 2).projector("ud").to_dense().real.diagonal()
            array([0., 1., 0., 0.])
        """
        return self.ketbra(levels, levels)

    def ketbra(self, ket: str | Sequence[int], bra: str | Sequence[int]) -> Operator:
        """The transition between two products of levels.

        Args:
            ket: the levels k, as for ``projector``.
            bra: the levels b.

        Returns:
            |k⟩⟨b|, whose expectation value is the element ⟨b|ρ|k⟩.

        Raises:
            InputError: the levels do not match the sites.

        Examples:
            >>> tl.Chain([tl.Spin()] * 2).ketbra("ud", "du")
            Operator(Sp[0]*Sm[1])
        """
        matrices = []
        pairs = zip(self._per_site(ket, "ket"), self._per_site(bra, "bra"), strict=True)
        for site, (row, column) in enumerate(pairs):
            matrix = np.zeros((self._dims[site],) * 2)
            matrix[self._level(row, site), self._level(column, site)] = 1
            matrices.append((site, matrix))
        return Operator(self, (product_term(1, matrices),))

    def _per_site(self, entries: Any, what: str) -> list[Any]:
        found = list(entries) if isinstance(entries, Iterable) else None
        if found is None or len(found) != len(self):
            raise InputError(
                f"{what} needs one entry for each of {len(self)} sites, got {entries!r:.80}."
            )
        return found

    def _level(self, entry: Any, site: int) -> int:
        kind = self._sites[site]
        level = entry
        if isinstance(entry, str) and entry in ("u", "d"):
            # On a fermion or boson, "up" could as well mean occupied as level 0.
            if not isinstance(kind, Spin) and kind.operators():
                raise InputError(
                    f"{entry!r} is for spins, but site {site} is {kind!r}; use a digit."
                )
            level = 0 if entry == "u" else kind.dim - 1
        elif isinstance(entry, str) and entry.isdecimal():
            level = int(entry)
        if not isinstance(level, numbers.Integral) or not 0 <= int(level) < kind.dim:
            raise InputError(
                f"site {site} is {kind!r} with levels 0 to {kind.dim - 1}, got {entry!r}."
            )
        return int(level)

    def _describe(self, term: Term) -> str:
        """A term as a user might have typed it, for messages."""
        coefficient, words = term.coefficient, ["f(t)"] * len(term.drive)
        for site, factor in term.factors:
            named = _named_factors(self._sites[site]).items()
            choices = [(scale, name) for name, (scale, known) in named if known == factor]
            unnamed = "parity" if factor == _PARITY else "matrix"
            scale, name = min(
                choices or [(1, unnamed)], key=lambda choice: abs(abs(coefficient / choice[0]) - 1)
            )
            coefficient /= scale
            words.append(f"{name}[{site}]")
        if len(words) > _FACTORS_SHOWN:
            words[_FACTORS_SHOWN // 2 : -_FACTORS_SHOWN // 2] = ["..."]
        if coefficient.real and coefficient.imag:
            number = f"({coefficient:.6g})"
        else:
            number = f"{coefficient.imag:.6g}j" if coefficient.imag else f"{coefficient.real:.6g}"
        return "*".join(words if number == "1" and words else [number, *words])


def checked_chain(chain: Any, what: str = "chain") -> Chain:
    if not isinstance(chain, Chain):
        raise InputError(f"{what} must be a Chain, such as model.chain; got {chain!r:.80}.")
    return chain
