"""Random small models give QuTiP's answer in every backend and method.

Each model is built twice from one recipe: from the package's operators, and from QuTiP's.
"""

import functools
import math

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import tnlindblad as tl
from tests.setups import IGNORE_FULL_BOSONS, SETUPS, qutip_values, random_density, random_ket

qutip = pytest.importorskip("qutip")

SITES = {
    tl.Spin(): {"Sx": qutip.jmat(0.5, "x"), "Y": qutip.sigmay(), "Sm": qutip.sigmam()},
    tl.Spin(1): {"Sz": qutip.jmat(1, "z"), "Sp": qutip.jmat(1, "+")},
    tl.Boson(3): {"a": qutip.destroy(3), "adag": qutip.create(3), "n": qutip.num(3)},
    tl.Fermion(): {"c": qutip.destroy(2), "cdag": qutip.create(2), "n": qutip.num(2)},
    tl.Qudit(2): {},
}
DRIVES = [
    lambda t: math.cos(3 * t),
    lambda t: np.exp(-2j * t),
    lambda t: 2 * math.exp(-20 * (t - 0.5) ** 2),
    lambda t: 1 - t,
]


class Recipe:
    def __init__(self, sites, seed, is_local, is_driven, start):
        self.rng, self.chain = np.random.default_rng(seed), tl.Chain(sites)
        self.is_local, self.is_driven = is_local, is_driven
        self.hbar = self.rng.choice([1, 1.7])
        self.times = self.rng.choice([0, -0.3]) + np.array([0, 0.13, 0.8])
        self.terms = [self._term(2 if is_local else 3) for _ in range(len(sites) + 1)]
        self.jumps = [
            [self._term(1 if is_local else 2) for _ in range(1 if is_local else 2)]
            for _ in range(self.rng.integers(3))
        ]
        self.observables = {f"o{k}": self._product(k) for k in (1, 2, 3)}
        self.start = getattr(self, start)()

    def _factor(self, site):
        sites, rng = self.chain.sites, self.rng
        named = SITES[sites[site]]
        factors = [qutip.qeye(kind.dim) for kind in sites]
        name = str(rng.choice([*named, "matrix"]))
        if name == "matrix" or (self.is_local and name in ("c", "cdag")):
            matrix = random_ket(rng, sites[site].dim ** 2).reshape(sites[site].dim, -1)
            factors[site] = qutip.Qobj(matrix)
            return self.chain.op(matrix, site), qutip.tensor(factors)
        factors[site] = named[name]
        if name in ("c", "cdag"):
            for k in range(site):
                factors[k] = qutip.sigmaz() if sites[k] == tl.Fermion() else factors[k]
        return self.chain.op(name, site), qutip.tensor(factors)

    def _product(self, width):
        count = len(self.chain)
        if self.is_local:
            first = self.rng.integers(max(count - width, 0) + 1)
            sites = range(first, min(first + width, count))
        else:
            sites = self.rng.integers(count, size=width)
        ours, theirs = zip(*map(self._factor, sites), strict=True)
        # Of norm 1 at most, so that one tolerance suits every model.
        scale = 1 / max(np.linalg.norm(math.prod(theirs).full(), 2), 1)
        return scale * math.prod(ours), scale * math.prod(theirs)

    def _term(self, widest):
        ours, theirs = self._product(self.rng.integers(max(widest - 1, 1), widest + 1))
        number = complex(*self.rng.uniform(-0.8, 0.8, 2))
        if self.is_driven and self.rng.random() < 0.5:
            drive = DRIVES[self.rng.integers(len(DRIVES))]
            return number * ours.modulated(drive), qutip.QobjEvo([number * theirs, drive])
        return number * ours, qutip.QobjEvo(number * theirs)

    def _given(self, array):
        dims = list(self.chain.dims)
        return array, qutip.Qobj(array, dims=[dims, dims if array.ndim == 2 else [1] * len(dims)])

    def ket(self):
        return self._given(random_ket(self.rng, math.prod(self.chain.dims)))

    def matrix(self):
        return self._given(random_density(self.rng, math.prod(self.chain.dims)))

    def product(self):
        factors = [random_density(self.rng, d, self.rng.integers(1, 3)) for d in self.chain.dims]
        whole = functools.reduce(np.kron, factors)
        return tl.product_state(self.chain, factors), self._given(whole)[1]

    def thermal(self):
        ours, theirs = map(sum, zip(*(self._product(2) for _ in self.chain.dims), strict=True))
        gibbs = (-0.7 * (theirs + theirs.dag())).expm()
        return tl.thermal_state(ours + ours.dag(), 0.7), gibbs / gibbs.tr()

    def side(self, k):
        """The Hamiltonian, jumps, state, times and observables: ours for k = 0, else QuTiP's."""
        half = sum(term[k] for term in self.terms)
        jumps = [sum(term[k] for term in jump) for jump in self.jumps]
        observables = {name: pair[k] for name, pair in self.observables.items()}
        return half + half.dag(), jumps, self.start[k], self.times, observables


recipes = given(
    sites=st.lists(st.sampled_from(list(SITES)), min_size=1, max_size=4).filter(
        lambda sites: math.prod(site.dim for site in sites) <= 24
    ),
    seed=st.integers(0, 2**32),
    is_local=st.booleans(),
    is_driven=st.booleans(),
    start=st.sampled_from(["ket", "matrix", "product", "thermal"]),
)


def compare_with_qutip(**ingredients):
    recipe = Recipe(**ingredients)
    hamiltonian, *rest = recipe.side(1)
    exact = qutip_values(hamiltonian / recipe.hbar, *rest)
    hamiltonian, jumps, state, times, observables = recipe.side(0)
    model = tl.Model(hamiltonian, jumps, recipe.hbar)
    for setup in SETUPS:
        if setup.needs_pairs and not recipe.is_local:
            continue
        if setup.needs_flat_drives and recipe.is_driven:
            continue
        count = 1000 if setup.backend == "dense" else 12 if setup.method else 30
        result = setup(model, state, times, observables=observables, n=count)
        if setup.samples and jumps:
            # Even if no jump was drawn, one could have been.
            reference = tl.Result(times=times, expect=exact)
            assert tl.cross_validate(reference, result).ok, setup
        else:
            setup.check(result, exact)


def _examples(count):
    phases = [Phase.generate]
    return settings(max_examples=count, derandomize=True, deadline=None, phases=phases)


@IGNORE_FULL_BOSONS
@_examples(10)
@recipes
@pytest.mark.slow
def test_a_few_models(**ingredients):
    compare_with_qutip(**ingredients)


@IGNORE_FULL_BOSONS
@pytest.mark.slow
@_examples(40)
@recipes
def test_many_models(**ingredients):
    compare_with_qutip(**ingredients)
