"""The user's named observables as one flat list of constant operators, and back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..system.chain import Chain
from ..system.foreign import as_operator, is_single_operator
from ..system.hermiticity import non_hermitian_part
from ..system.operators import Operator
from ..system.terms import drive_value


class Observables:
    """An engine measures ``operators``; ``named`` turns its values into the user's arrays.

    The operators end with ``monitors``, which the solver watches for its own warnings.
    """

    def __init__(
        self, given: Any, chain: Chain, times: np.ndarray, monitors: tuple[Operator, ...] = ()
    ) -> None:
        given = {} if given is None else given
        if not isinstance(given, Mapping):
            raise InputError(
                f'observables must be a dict of names, such as {{"sz": Sz}}; got {given!r:.80}.'
            )
        self._columns: dict[str, int | slice] = {}
        self._real: dict[str, bool] = {}
        entries: list[Operator] = []
        for name, value in given.items():
            if not isinstance(name, str) or not name:
                raise InputError(f"the name of an observable must be a string, got {name!r}.")
            single = is_single_operator(value)
            members = [
                as_operator(member, chain, f"the observable {name!r}")
                for member in ([value] if single else value)
            ]
            if not members:
                raise InputError(f"the observable {name!r} is an empty sequence.")
            first = len(entries)
            self._columns[name] = first if single else slice(first, first + len(members))
            self._real[name] = all(_is_hermitian(member, times) for member in members)
            entries += members
        self._first_monitor = len(entries)

        # A driven observable is a sum of constant ones, each weighted at the output times.
        groups = [entry._by_drive() for entry in (*entries, *monitors)]
        self.operators = tuple(operator for group in groups for operator in group.values())
        self._starts = np.cumsum([0, *map(len, groups)])[:-1]
        self._weights: np.ndarray | None = None
        drives = [drive for group in groups for drive in group]
        if any(drives):
            self._weights = np.array([[drive_value(drive, t) for drive in drives] for t in times])

    def _combined(self, values: np.ndarray) -> np.ndarray:
        if self._weights is None:
            return values
        return np.add.reduceat(values * self._weights, self._starts, axis=-1)

    def named(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """Split values with axes (..., time, operator) by name."""
        combined = self._combined(values)
        return {
            name: np.array(
                combined[..., columns].real if self._real[name] else combined[..., columns],
                dtype=float if self._real[name] else complex,
            )
            for name, columns in self._columns.items()
        }

    def bounds(self, sizes: np.ndarray) -> dict[str, np.ndarray]:
        """By name, from bounds with axes (time, operator): those of a sum must not cancel."""
        if self._weights is not None:
            sizes = np.add.reduceat(sizes * abs(self._weights), self._starts, axis=-1)
        return {name: np.array(sizes[..., columns]) for name, columns in self._columns.items()}

    def name_of(self, index: int | None) -> str | None:
        """The observable to which one of the ``operators`` belongs."""
        entry = -1 if index is None else int(self._starts.searchsorted(index, "right")) - 1
        entries = np.arange(self._first_monitor)
        return next((n for n, c in self._columns.items() if (entries[c] == entry).any()), None)

    def monitored(self, values: np.ndarray) -> np.ndarray:
        """The monitors' share of values with axes (..., time, operator)."""
        return np.asarray(self._combined(values)[..., self._first_monitor :].real)


def _is_hermitian(operator: Operator, times: np.ndarray) -> bool:
    moments = times[:1] if operator._is_constant else times
    return all(non_hermitian_part(operator.at(t)) is None for t in moments)
