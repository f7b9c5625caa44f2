"""What a solver returns."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._display import Summarised, Summary
from ..states.base import State
from .storage import save
from .summary import summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False, kw_only=True)
class Result(Summarised):
    """Expectation values over time, with what is known of their errors.

    ``print`` shows how it was made, and its values at the last time.

    Attributes:
        times: the output times.
        expect: per observable, an array whose first axis is time; real for Hermitian operators.
        stderr: of trajectories, or of an average over a sweep: the standard error of each mean;
            NaN for a single trajectory.
        error_estimate: of ``evolve`` with ``accuracy`` or ``estimate_error=True``: the estimated
            absolute error of each value.
        diagnostics: per output time, the ``"trace"`` before renormalising, the ``"bond"``, the
            ``"discarded"`` weight, and more. Of trajectories: the largest bond, and otherwise
            the mean.
        info: backend, method, settings, versions, wall time and warnings.
        final_state: the state at the last time; of trajectories only with ``store_states=True``.
        states: with ``store_states=True``: the state at each time.
        jump_counts: trajectories only: the mean number of jumps up to each time, with axes
            (time, channel). Channel k is ``model.jumps[k]``.
        jump_counts_stderr: the standard error of ``jump_counts``.
        jumps: with ``record_jumps=True``: a record array of every jump, with the fields
            ``trajectory``, ``time`` and ``channel``, sorted by the first two.
        outcomes: trajectories with events: the outcome of each measurement, with axes (trajectory,
            measurement), in the order in which they happen.
        shots: from a job file with ``[shots]``: levels drawn from the final state, (shot, site).

    Examples:
        >>> model = tl.models.heisenberg(3)
        >>> start, watch = tl.product_state(model.chain, "udu"), {"sz": model.chain.ops("Sz")}
        >>> result = tl.evolve(model, start, [0, 1], observables=watch)
        >>> result
        Result(evolve, dense, 2 times from 0 to 1, observables ['sz'])
        >>> result.expect["sz"][0]
        array([ 0.5, -0.5,  0.5])
    """

    times: np.ndarray
    expect: dict[str, np.ndarray]
    stderr: dict[str, np.ndarray] = field(default_factory=dict)
    error_estimate: dict[str, np.ndarray] = field(default_factory=dict)
    diagnostics: dict[str, np.ndarray] = field(default_factory=dict)
    info: dict[str, Any] = field(default_factory=dict)
    final_state: State | None = None
    states: list[State] | None = None
    jump_counts: np.ndarray | None = None
    jump_counts_stderr: np.ndarray | None = None
    jumps: np.ndarray | None = None
    outcomes: np.ndarray | None = None
    shots: np.ndarray | None = None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an HDF5 file for ``load``.

        Args:
            path: where. A file that is there is replaced whole or not at all.

        Raises:
            InputError: the path cannot be written, or ``info`` holds something that JSON cannot.
            OSError: writing fails, as on a full disk.

        Examples:
            >>> atom = tl.models.two_level()
            >>> tl.evolve(atom, tl.product_state(atom.chain, [1]), [0, 1]).save("atom.h5")
            >>> tl.load("atom.h5").times
            array([0., 1.])
        """
        save(self, path)

    def plot(self, names: str | Sequence[str] | None = None) -> Figure:
        """Draw all observables, or the named ones.

        A single operator gives a line with its error band, a sequence a space-time map, and a
        matrix its picture at the last time.

        Args:
            names: one name or several; ``None`` for all.

        Returns:
            A Matplotlib figure, to change, show or save.

        Raises:
            InputError: there is no such observable, or none at all.

        Examples:
            >>> atom = tl.models.two_level()
            >>> start, watch = tl.product_state(atom.chain, [1]), {"p": atom.chain.projector([1])}
            >>> tl.evolve(atom, start, [0, 1, 2], observables=watch).plot().axes[0].get_ylabel()
            'p'
        """
        from .plotting import plot

        return plot(self, names)

    def _summary(self) -> Summary:
        return summary(self)

    def __repr__(self) -> str:
        words = [str(self.info[key]) for key in ("solver", "backend") if key in self.info]
        if self.info.get("n"):
            words.append(f"n = {self.info['n']}")
        if len(self.times) == 1:
            words.append(f"t = {self.times[0]:g}")
        else:
            words.append(f"{len(self.times)} times from {self.times[0]:g} to {self.times[-1]:g}")
        return f"Result({', '.join(words)}, observables {list(self.expect)})"
