"""Random nearest-neighbour chains, long enough for the compiled sweep, against exact ones."""

import numpy as np
import pytest

import tnlindblad as tl

TIMES = [0, 0.4, 1]


def random_chain(rng, length, has_jumps):
    """Hopping, with now and then a missing bond, a drive, pair creation or a transverse field."""
    chain = tl.Chain([tl.Qudit(3 if rng.random() < 0.2 else 2) for _ in range(length)])
    down = [chain.op(np.eye(dim, k=1), site) for site, dim in enumerate(chain.dims)]
    number = [lowering.dag() * lowering for lowering in down]
    pairing, field, drive = rng.random(3) < 0.3
    half = rng.normal() * number[0]
    for a, b, m, n in zip(down, down[1:], number, number[1:], strict=False):
        if rng.random() < 0.9:
            half += complex(*rng.normal(size=2)) / 3 * a.dag() * b + rng.normal() / 3 * m * n
            half += 0.2 * pairing * a * b + 0.2 * field * a
    hamiltonian = half + half.dag()
    if drive:
        hamiltonian += number[1].modulated(lambda t: np.sin(3 * t))
    kinds = (down, [lowering.dag() for lowering in down], number)
    jumps = [0.7 * kinds[rng.integers(3)][rng.integers(length)] for _ in range(3 * has_jumps)]
    levels = [int(rng.integers(dim)) for dim in chain.dims]
    if rng.random() < 0.3:
        levels[2] = np.ones(chain.dims[2]) / chain.dims[2] ** 0.5
    start = tl.product_state(chain, levels)
    if has_jumps and rng.random() < 0.3:
        start = tl.thermal_state(half + half.dag(), 0.5)
    return tl.Model(hamiltonian, jumps), start, {"n": number, "hop": down[1].dag() * down[3]}


def largest_difference(a, b):
    return max(abs(a.expect[name] - b.expect[name]).max() for name in a.expect)


@pytest.mark.filterwarnings("ignore:truncation discarded")
@pytest.mark.parametrize("seed", range(10))
def test_the_mpdo(seed):
    model, start, watch = random_chain(np.random.default_rng(seed), 6, has_jumps=True)
    truncation = tl.Truncation(locality=1 + seed % 2)
    mpdo = tl.evolve(model, start, TIMES, observables=watch, truncation=truncation, tol=1e-6)
    assert mpdo.info["method"] == "TEBD"
    assert largest_difference(mpdo, tl.evolve(model, start, TIMES, observables=watch)) < 2e-5


@pytest.mark.parametrize("seed", range(10))
def test_the_mps(seed):
    model, start, watch = random_chain(np.random.default_rng(seed), 11, has_jumps=False)
    mps, dense = (
        tl.trajectories(model, start, TIMES, n=1, observables=watch, backend=backend, workers=1)
        for backend in ("mps", "dense")
    )
    assert largest_difference(mps, dense) < 2e-6
