"""A tensor train in mixed canonical form, and the account of what it has lost."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .arrays import Array, concatenate, convert, like, norm, permute, to_numpy
from .linalg import Cut, Split, qr, split

EXACT = Cut(cutoff=1e-28)
"""Removes only what is rounding error."""
_MOST_STEPS_UNCHECKED = 16


@dataclass
class Ledger:
    """Errors so far, and what a step-size control remembers. It travels with its train."""

    discarded: float = 0.0
    """The sum of the discarded shares of all splits."""
    capped: float = 0.0
    """The part of ``discarded`` from splits at which the bond cap bound."""
    step_error: float = 0.0
    capped_rate: float = 0.0
    """What the last step added to ``capped``, per bond and unit time."""
    steps: int = 0
    trusted_step: float = 0.0
    trusted_error: float = 0.0
    """The error that a step of ``trusted_step`` was found to make."""
    next_check: int = 0

    @property
    def check_is_due(self) -> bool:
        return self.steps >= self.next_check

    def trust(self, step: float, error: float) -> None:
        """Record a measured error. Checks thin out as a run goes on, since each costs a step."""
        self.trusted_step, self.trusted_error = step, error
        self.next_check = self.steps + min(max(self.steps, 1), _MOST_STEPS_UNCHECKED)

    def errors_only(self) -> Ledger:
        """The ledger with which a prepared state starts its run."""
        return Ledger(self.discarded, self.capped, self.step_error)

    def add_losses(self, other: Ledger, weight: float = 1.0) -> None:
        self.discarded += weight * other.discarded
        self.capped += weight * other.capped


def log_or_minus_infinity(value: float) -> float:
    return math.log(value) if value else -math.inf


@dataclass(eq=False)
class Train:
    cores: list[Array]
    centre: int
    log_norm: float = 0.0
    ledger: Ledger = field(default_factory=Ledger)

    @classmethod
    def from_cores(cls, cores: Sequence[Array]) -> Train:
        """Bring any cores into canonical form, with the centre on the last site."""
        train = cls(list(cores), 0)
        train.normalise_centre()
        train.restore_gauge(len(cores) - 1)
        return train

    def copy(self) -> Train:
        return Train(list(self.cores), self.centre, self.log_norm, dataclasses.replace(self.ledger))

    def become(self, other: Train) -> None:
        """Take over the tensors of a train computed from this one, and add its losses."""
        self.cores, self.centre, self.log_norm = other.cores, other.centre, other.log_norm
        self.ledger.add_losses(other.ledger)

    def converted(self, library: str, dtype: type) -> Train:
        cores = [convert(to_numpy(core), library, dtype) for core in self.cores]
        return dataclasses.replace(self.copy(), cores=cores)

    @property
    def bonds(self) -> list[int]:
        return [core.shape[2] for core in self.cores[:-1]]

    @property
    def largest_bond(self) -> int:
        return max(core.shape[2] for core in self.cores)

    def numpy_cores(self) -> list[np.ndarray]:
        """The cores of the normalised train."""
        return [to_numpy(core) for core in self.cores]

    def scaled_cores(self) -> list[np.ndarray]:
        """The cores with the scale spread evenly over them, so that no product overflows."""
        factor = math.exp(self.log_norm / len(self.cores))
        return [factor * core for core in self.numpy_cores()]

    def normalise_centre(self) -> None:
        length = norm(self.cores[self.centre])
        self.log_norm += log_or_minus_infinity(length)
        self.cores[self.centre] = self.cores[self.centre] / (length or 1.0)

    def restore_gauge(self, last: int) -> None:
        """Move the centre right to ``last``, over cores that need not be isometries."""
        for site in range(self.centre, last):
            self.move_centre(site + 1)
            self.normalise_centre()

    def move_centre(self, site: int) -> None:
        cores = self.cores
        for here in range(self.centre, site):
            left, dim, right = cores[here].shape
            isometry, rest = qr(cores[here].reshape(left * dim, right))
            self._shift_right(here, isometry, rest)
        for here in range(self.centre, site, -1):
            isometry, rest = qr(cores[here].reshape(cores[here].shape[0], -1).T)
            self._shift_left(here, isometry, rest)
        self.centre = site

    def _shift_right(self, site: int, isometry: Array, rest: Array) -> None:
        here, after = self.cores[site : site + 2]
        self.cores[site] = isometry.reshape(*here.shape[:2], -1)
        self.cores[site + 1] = (rest @ after.reshape(len(after), -1)).reshape(-1, *after.shape[1:])

    def _shift_left(self, site: int, isometry: Array, rest: Array) -> None:
        before, here = self.cores[site - 1 : site + 1]
        self.cores[site] = isometry.T.reshape(-1, *here.shape[1:])
        merged = before.reshape(-1, before.shape[2]) @ rest.T
        self.cores[site - 1] = merged.reshape(*before.shape[:2], -1)

    def _split(self, matrix: Array, cut: Cut) -> Split:
        result = split(matrix, cut.cutoff, cut.max_bond)
        self.log_norm += log_or_minus_infinity(result.norm)
        if result.discarded:
            self.ledger.discarded += result.discarded
            if result.discarded > cut.cutoff:
                self.ledger.capped += result.discarded
            if not cut.keep_norm:
                self.log_norm += math.log1p(-result.discarded) / 2
        return result

    def pair(self, bond: int) -> Array:
        """The two cores at a bond as one tensor with legs (left, both physical legs, right)."""
        first, second = self.cores[bond : bond + 2]
        merged = first.reshape(-1, len(second)) @ second.reshape(len(second), -1)
        return merged.reshape(len(first), -1, second.shape[2])

    def set_pair(self, bond: int, pair: Array, cut: Cut, rightward: bool) -> None:
        """Split a new ``pair`` that held the centre, which ends on the right or the left site."""
        left, dim = self.cores[bond].shape[:2]
        matrix = pair.reshape(left * dim, -1)
        if rightward:
            first, second, _, _ = self._split(matrix, cut)
        else:
            second, first, _, _ = self._split(matrix.T, cut)
            first, second = first.T, second.T
        self.cores[bond] = first.reshape(left, dim, -1)
        self.cores[bond + 1] = second.reshape(len(second), -1, pair.shape[2])
        self.centre = bond + rightward

    def compress(self, cut: Cut) -> None:
        """One sweep of splits, from the end nearer to the centre to the other end."""
        last = len(self.cores) - 1
        if 2 * self.centre <= last:
            self.move_centre(0)
            for site in range(last):
                core = self.cores[site]
                self._shift_right(site, *self._split(core.reshape(-1, core.shape[2]), cut)[:2])
            self.centre = last
        else:
            self.move_centre(last)
            for site in range(last, 0, -1):
                core = self.cores[site]
                self._shift_left(site, *self._split(core.reshape(len(core), -1).T, cut)[:2])
            self.centre = 0

    def mirror(self) -> None:
        """Reverse the order of the sites."""
        self.cores = [permute(core, 2, 1, 0) for core in reversed(self.cores)]
        self.centre = len(self.cores) - 1 - self.centre

    def arrays(self) -> dict[str, np.ndarray]:
        """Everything, as named arrays. The names are part of the checkpoint format."""
        scalars = {"centre": self.centre, "log_norm": self.log_norm, **vars(self.ledger)}
        return core_arrays(self.numpy_cores()) | {k: np.array(v) for k, v in scalars.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Train:
        ledger = Ledger(**{key: arrays[key].item() for key in vars(Ledger()) if key in arrays})
        return cls(cores_from(arrays), int(arrays["centre"]), float(arrays["log_norm"]), ledger)


def core_arrays(cores: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    """Cores as two arrays: their shapes, and their entries in C order, one core after another."""
    shapes = np.array([core.shape for core in cores], dtype=np.int64)
    return {"shapes": shapes, "entries": np.concatenate([core.ravel() for core in cores])}


def cores_from(arrays: Mapping[str, np.ndarray]) -> list[np.ndarray]:
    shapes = arrays["shapes"]
    chunks = np.split(arrays["entries"], np.cumsum(shapes.prod(axis=1))[:-1])
    return [chunk.reshape(shape) for chunk, shape in zip(chunks, shapes, strict=True)]


def decompose(tensor: np.ndarray) -> list[np.ndarray]:
    """The cores of a full tensor, exact up to rounding."""
    cores, rest, scale = [], tensor.reshape(1, -1), 1.0
    for dim in tensor.shape[:-1]:
        isometry, next_rest, length, _ = split(rest.reshape(len(rest) * dim, -1), EXACT.cutoff)
        cores.append(isometry.reshape(len(rest), dim, -1))
        rest, scale = next_rest, scale * length
    return [*cores, scale * rest.reshape(len(rest), -1, 1)]


def direct_sum(trains: Sequence[Sequence[Array]]) -> list[Array]:
    """The cores of a sum of trains, with bonds as large as all of theirs together."""
    summed = []
    for site, cores in enumerate(zip(*trains, strict=True)):
        widths = np.cumsum([0, *(core.shape[2] for core in cores)])
        placement = like(np.eye(widths[-1]), cores[0])
        if site < len(trains[0]) - 1:
            cores = tuple(c @ placement[widths[k] : widths[k + 1]] for k, c in enumerate(cores))
        summed.append(concatenate(cores, 0) if site else sum(cores))
    return summed


def relative_distance(reference: Train, other: Train) -> float:
    """|other - reference| / |reference|, without the cancellation that overlaps would suffer."""
    scaled = [-math.exp(other.log_norm - reference.log_norm) * other.cores[0], *other.cores[1:]]
    return math.exp(Train.from_cores(direct_sum([reference.cores, scaled])).log_norm)


def schmidt_values(cores: Sequence[np.ndarray], cut: int) -> np.ndarray:
    """The normalised singular values across a cut."""
    train = Train.from_cores(cores)
    train.move_centre(cut)
    centre = train.cores[cut]
    return np.asarray(np.linalg.svd(centre.reshape(len(centre), -1), compute_uv=False))


def real_part(cores: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Real cores, of twice the bond, for the real part of a complex train."""
    doubled = [
        np.concatenate([np.dstack([c.real, c.imag]), np.dstack([-c.imag, c.real])]) for c in cores
    ]
    doubled[0] = doubled[0][:1]
    doubled[-1] = doubled[-1][:, :, :1]
    return doubled
