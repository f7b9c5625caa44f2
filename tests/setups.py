"""Every way to solve a model in time, and QuTiP's answer to compare them with."""

import dataclasses

import numpy as np
import pytest

import tnlindblad as tl

IGNORE_FULL_BOSONS = pytest.mark.filterwarnings("ignore:the top level of a boson")


@dataclasses.dataclass(frozen=True)
class Setup:
    solver: object
    backend: str
    method: object = None

    def __str__(self):
        method = "default" if self.method is None else type(self.method).__name__
        return f"{self.solver.__name__}-{self.backend}-{method}"

    @property
    def samples(self):
        return self.solver is tl.trajectories

    @property
    def needs_neighbours(self):
        return self.backend == "lpdo"

    @property
    def needs_pairs(self):
        return self.needs_neighbours or isinstance(self.method, tl.TEBD)

    @property
    def needs_flat_drives(self):
        return isinstance(self.method, tl.Krylov | tl.VectorizedExpm)

    @property
    def accuracy(self):
        """What default settings must reach, apart from sampling."""
        if self.backend == "lpdo":
            return 1e-4
        return 1e-6 if self.backend == "dense" and not self.samples else 1e-5

    def __call__(self, model, state, times, *, observables=None, n=40, **options):
        defaults = {"backend": self.backend, "method": self.method}
        if self.backend == "lpdo":
            defaults["tol"] = 1e-5
        if self.samples:
            defaults |= {"n": n, "seed": 1, "workers": 1}
        return self.solver(model, state, times, observables=observables, **defaults | options)

    def check(self, result, exact):
        """Compare with a dict of exact values: within four standard errors, if there are any."""
        for name, values in exact.items():
            allowed = self.accuracy
            if self.samples and (result.stderr[name].any() or result.jump_counts.any()):
                # A jump too rare to be drawn leaves no scatter, yet shifts the mean by about 1/n.
                allowed = 4 * result.stderr[name] + 2 / result.info["n"]
            assert result.expect[name].shape[0] == len(result.times)
            np.testing.assert_array_less(abs(result.expect[name] - values), allowed, err_msg=name)


_DENSE_METHODS = (None, tl.Taylor(), tl.Krylov(), tl.RK4(), tl.VectorizedExpm())
_MPS_METHODS = (None, tl.Taylor(), tl.TEBD(), tl.TDVP())
SETUPS = [
    *(Setup(tl.evolve, "dense", method) for method in _DENSE_METHODS),
    *(Setup(tl.evolve, "mpdo", method) for method in _MPS_METHODS),
    Setup(tl.evolve, "lpdo"),
    Setup(tl.trajectories, "dense"),
    *(Setup(tl.trajectories, "mps", method) for method in _MPS_METHODS),
]
BACKENDS = [setup for setup in SETUPS if setup.method is None]


def over(setups, condition=lambda setup: True):
    return pytest.mark.parametrize("setup", list(filter(condition, setups)), ids=str)


def random_ket(rng, dim):
    ket = rng.normal(size=dim) + 1j * rng.normal(size=dim)
    return ket / np.linalg.norm(ket)


def random_density(rng, dim, rank=2):
    kets = np.array([random_ket(rng, dim) for _ in range(rank)])
    return (kets.T * rng.dirichlet([2] * rank)) @ kets.conj()


def qutip_values(hamiltonian, jumps, state, times, observables):
    """``mesolve`` at tight tolerances, on QuTiP's own objects."""
    qutip = pytest.importorskip("qutip")
    options = {"method": "vern9", "rtol": 1e-11, "atol": 1e-12}
    solved = qutip.mesolve(hamiltonian, state, times, jumps, e_ops=observables, options=options)
    return {name: np.array(values) for name, values in solved.e_data.items()}
