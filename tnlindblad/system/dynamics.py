"""A model over one time span, as a real combination of constant Lindbladians.

    L(t) = parts[0] + sum over k of schedule(t)[k] * parts[k + 1]

Every engine therefore only has to build constant generators and add them up.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..numerics.schedule import Schedule, scan
from .hermiticity import non_hermitian_part
from .model import Model, require_hermitian
from .operators import Operator
from .terms import Drive, drive_value
from .timeline import Timeline

_HERMITICITY_CHECKS = 8


@dataclass(frozen=True, eq=False)
class Part:
    """A constant Lindbladian. Its Hamiltonian is Hermitian and already divided by hbar."""

    hamiltonian: Operator
    jumps: tuple[Operator, ...] = ()

    def h_eff(self) -> Operator:
        """H - i sum(L†L)/2. Between jumps a ket obeys dx/dt = K x, with K = -i h_eff."""
        return sum((-0.5j * (jump.dag() * jump) for jump in self.jumps), self.hamiltonian)


def superoperator(hamiltonian: np.ndarray, jumps: Sequence[np.ndarray]) -> np.ndarray:
    """The Lindbladian of a few sites' matrices, acting on rho flattened row by row."""
    no_jump = -1j * hamiltonian - sum(jump.conj().T @ jump for jump in jumps) / 2
    identity = np.eye(len(no_jump))
    sandwiches = sum(np.kron(jump, jump.conj()) for jump in jumps)
    return np.asarray(np.kron(no_jump, identity) + np.kron(identity, no_jump.conj()) + sandwiches)


@dataclass(frozen=True, eq=False)
class Dynamics:
    model: Model
    parts: tuple[Part, ...]
    schedule: Schedule | None = None
    """The weights of ``parts[1:]``, which can be negative; ``None`` for a constant model."""
    timeline: Timeline = field(default_factory=Timeline)


_Weight = Callable[[dict[Drive, np.ndarray]], np.ndarray]


def _hamiltonian_parts(drive: Drive, operator: Operator) -> list[tuple[Part, _Weight]]:
    """The Hermitian part of f(t) A. Its other part cancels against other terms."""
    return [
        (Part((operator + operator.dag()) / 2), lambda values: values[drive].real),
        (Part((operator - operator.dag()) * 0.5j), lambda values: values[drive].imag),
    ]


def _cross_parts(
    first: tuple[Drive, Operator], second: tuple[Drive, Operator]
) -> list[tuple[Part, _Weight]]:
    """What D[fA + gB] has beyond |f|^2 D[A] + |g|^2 D[B], by polarisation."""
    (f, a), (g, b) = first, second

    def part(phase: complex) -> tuple[Part, _Weight]:
        return (
            Part(Operator(a.chain), (a + phase * b,)),
            lambda values: (phase * values[f] * values[g].conjugate()).real / 2,
        )

    return [part(phase) for phase in (1, -1, 1j, -1j)]


def _driven_parts(model: Model) -> tuple[list[tuple[Part, _Weight]], set[Drive]]:
    weighted: list[tuple[Part, _Weight]] = []
    drives: set[Drive] = {()}
    for drive, operator in (model.hamiltonian / model.hbar)._by_drive().items():
        drives.add(drive)
        weighted += _hamiltonian_parts(drive, operator) if drive else []
    jumps_by_drive: dict[Drive, list[Operator]] = {}
    for jump in model.jumps:
        if not jump._is_constant:
            for drive, operator in jump._by_drive().items():
                jumps_by_drive.setdefault(drive, []).append(operator)
            for pair in itertools.combinations(jump._by_drive().items(), 2):
                weighted += _cross_parts(*pair)

    def rate(drive: Drive) -> _Weight:
        return lambda values: abs(values[drive]) ** 2

    for drive, jumps in jumps_by_drive.items():
        weighted.append((Part(Operator(model.chain), tuple(jumps)), rate(drive)))
    return weighted, drives | set(jumps_by_drive)


def _size(part: Part) -> float:
    """The order of magnitude of a part's rates."""

    def largest(operator: Operator) -> float:
        return max((abs(term.coefficient) for term in operator._terms), default=0.0)

    return max([largest(part.hamiltonian), *(largest(jump) ** 2 for jump in part.jumps)])


def _require_hermitian_throughout(hamiltonian: Operator, schedule: Schedule) -> None:
    """Check wherever the drives point in a new direction; linearity covers all other times."""
    if hamiltonian._is_constant:
        return
    fractions = np.arange(1, _HERMITICITY_CHECKS + 1) * 0.618034 % 1
    times = (schedule.edges[:-1, None] + np.diff(schedule.edges)[:, None] * fractions).ravel()
    drives = list(hamiltonian._by_drive())
    values = np.array([[drive_value(drive, t) for drive in drives] for t in times])
    scale = np.abs(values).max() * max(abs(term.coefficient) for term in hamiltonian._terms)
    directions = np.hstack([values.real, values.imag])
    for _ in range(directions.shape[1]):
        lengths = np.linalg.norm(directions, axis=1)
        if lengths.max() <= 1e-12 * np.abs(values).max():
            return
        t, unit = times[lengths.argmax()], directions[lengths.argmax()] / lengths.max()
        require_hermitian(hamiltonian.at(t), f" at t = {t:g}", scale)
        directions = directions - np.outer(directions @ unit, unit)


def dynamics_of(model: Model, start: float = 0.0, stop: float = 0.0) -> Dynamics:
    """Decompose a model, scanning its drives between two times."""
    constant = model.hamiltonian._by_drive().get((), Operator(model.chain)) / model.hbar
    jumps = tuple(jump for jump in model.jumps if jump._is_constant and not jump._is_zero)
    if model._is_constant or start == stop:
        return Dynamics(model, (Part(constant, jumps),))
    if non_hermitian_part(constant) is not None:
        constant = (constant + constant.dag()) / 2
    weighted, drives = _driven_parts(model)
    # The scan compares the functions with each other, so it gets them as rates. A part that is
    # zero is scanned too: its weight shows where the Hamiltonian may fail to be Hermitian.
    sizes = np.array([_size(part) for part, _ in weighted])
    units = np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=1.0))

    def rates(times: np.ndarray) -> np.ndarray:
        table = np.array([[drive_value(drive, t) for drive in drives] for t in times.tolist()])
        values = dict(zip(drives, table.T, strict=True))
        return np.asarray(np.transpose([weight(values) for _, weight in weighted]) * units)

    breakpoints = {t for drive in drives for envelope, _ in drive for t in envelope.breakpoints}
    schedule = scan(rates, start, stop, breakpoints)
    _require_hermitian_throughout(model.hamiltonian, schedule)
    active = np.flatnonzero(schedule.largest.max(axis=0) * sizes > 0)
    parts = (Part(constant, jumps), *(weighted[k][0] for k in active))
    if len(parts) == 1:
        return Dynamics(model, parts)
    weights = (schedule.coefficients / units)[:, :, active]
    return Dynamics(model, parts, Schedule(schedule.edges, weights))
