"""The user's named observables as one flat list of constant operators, and back."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..engines.base import Samples
from ..errors import InputError
from ..states.base import State
from ..system.chain import Chain
from ..system.foreign import as_operator, is_mpo, is_qobj, is_single_operator
from ..system.hermiticity import non_hermitian_part
from ..system.operators import Operator, takes_one_argument
from ..system.terms import drive_value

Functions = Mapping[str, Callable[[State], Any]]


def evaluated(
    name: str, function: Callable[[State], Any], state: State, earlier: Sequence[np.ndarray]
) -> np.ndarray:
    """The value of an observable that is a function, given those that it has had so far."""
    returned = function(state)
    try:
        value = np.array(returned)
    except ValueError:
        value = np.array(None)
    if value.dtype.kind not in "biufc" or not value.size or not np.isfinite(value).all():
        raise InputError(
            f"the observable {name!r} must return a finite number or an array of them, got "
            f"{returned!r:.80}."
        )
    if earlier and value.shape != earlier[0].shape:
        raise InputError(
            f"the observable {name!r} had the shape {earlier[0].shape}, and then {value.shape}."
        )
    return value.astype(complex if value.dtype.kind == "c" else float)


def _flattened(name: str, value: Any) -> tuple[list[Any], tuple[int, ...]]:
    """The operators in nested lists, and their shape."""
    if is_single_operator(value):
        return [value], ()
    rows = [_flattened(name, row) for row in value]
    if not rows:
        raise InputError(f"the observable {name!r} is an empty sequence.")
    if len({shape for _, shape in rows}) > 1:
        raise InputError(f"the rows of the observable {name!r} must all have the same length.")
    return [member for members, _ in rows for member in members], (len(rows), *rows[0][1])


class Observables:
    """An engine measures ``operators``; ``named`` turns its values into the user's arrays.

    The operators end with ``monitors``, which the solver watches for its own warnings.
    ``functions`` are the observables that need the whole state.
    """

    def __init__(
        self, given: Any, chain: Chain, times: np.ndarray, monitors: tuple[Operator, ...] = ()
    ) -> None:
        given = {} if given is None else given
        if not isinstance(given, Mapping):
            raise InputError(
                f'observables must be a dict of names, such as {{"sz": Sz}}; got {given!r:.80}.'
            )
        self._columns: dict[str, np.ndarray] = {}
        self.names = list(given)
        self.functions: dict[str, Callable[[State], Any]] = {}
        self._real: dict[str, bool] = {}
        entries: list[Operator] = []
        for name, value in given.items():
            if not isinstance(name, str) or not name:
                raise InputError(f"the name of an observable must be a string, got {name!r}.")
            if callable(value) and not (is_qobj(value) or is_mpo(value)):
                if not takes_one_argument(value):
                    raise InputError(
                        f"the observable {name!r} must be a function of the state alone."
                    )
                self.functions[name] = value
                continue
            flat, shape = _flattened(name, value)
            members = [as_operator(member, chain, f"the observable {name!r}") for member in flat]
            self._columns[name] = len(entries) + np.arange(len(members)).reshape(shape)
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

    def require_constant(self, solver: str) -> None:
        if self._weights is not None:
            raise InputError(f"{solver} needs constant observables; freeze them with .at(t).")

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

    def in_order(self, *parts: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The entries of all, by name, as the user has listed them."""
        return {name: part[name] for name in self.names for part in parts if name in part}

    def of_samples(self, samples: Samples) -> dict[str, np.ndarray]:
        """All values, with axes (trajectory, time, ...). Functions need the samples' states."""
        count, times = samples.values.shape[:2]
        found: dict[str, list[np.ndarray]] = {name: [] for name in self.functions}
        for member, ensemble in itertools.product(
            range(count if found else 0), samples.states or ()
        ):
            state = ensemble._picked(np.array([member]))  # type: ignore[attr-defined]
            for name, function in self.functions.items():
                found[name].append(evaluated(name, function, state, found[name]))
        shaped = {name: np.reshape(x, (count, times, *x[0].shape)) for name, x in found.items()}
        return self.in_order(self.named(samples.values), shaped)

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
