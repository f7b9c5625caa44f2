"""How fast the master equation comes to rest."""

from __future__ import annotations

import math

from ..errors import InputError
from ..methods import Truncation
from ..runs.checks import announce
from ..runs.reporting import progress_bar
from ..runs.selection import load_engine
from ..system.model import Model
from .steady_route import PROGRESS_UNITS, checked_problem, engine_for, in_rotating_frame


def gap(
    model: Model,
    *,
    backend: str = "auto",
    truncation: Truncation | None = None,
    progress: bool | None = None,
) -> float:
    """The slowest decay rate that is not zero: the least -Re(lambda) of the Lindbladian.

    Modes of every frequency and symmetry sector count. The dense backend examines them all. The
    MPDO backend searches by sweeps from several starts, and can overlook a slower mode.

    Args:
        model: a constant Hamiltonian and jump operators.
        backend: ``"dense"``, ``"mpdo"``, or ``"auto"`` to choose by size.
        truncation: how an MPDO's bonds are cut.
        progress: show a bar; ``None`` shows one on a terminal or in a notebook.

    Returns:
        The rate. A doubtful one comes with an ``AccuracyWarning``.

    Raises:
        InputError: the model is driven, nothing in it decays, or the MPDO backend finds several
            steady states.
        ConvergenceError: the search does not settle, or rounding hides the slowest decay.

    Examples:
        An atom's coherence decays at half the rate of its population.

        >>> round(tl.gap(tl.models.two_level(omega=0, gamma=1)), 6)
        0.5
    """
    problem, backend, rate = checked_problem("gap", model, backend, truncation, None, 1e-6)
    value, messages = math.inf, []
    if rate:
        problem = in_rotating_frame(problem, rate)[0]
        engine = engine_for("gap", backend, problem)
        with progress_bar(progress, None, "gap", PROGRESS_UNITS[engine]) as bar:
            value, messages = load_engine("gap", engine)(problem, rate, bar.update)
    if value == math.inf:
        raise InputError("nothing in this model decays, so it has no gap; add a jump operator.")
    announce(messages)
    return float(value)
