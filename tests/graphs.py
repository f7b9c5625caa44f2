"""Seeded models on random graphs of mixed sites, with their sites numbered at random."""

import numpy as np

import tnlindblad as tl

KINDS = {
    "spins": [tl.Spin()],
    "fermions": [tl.Fermion()],
    "mixed": [tl.Fermion(), tl.Spin(), tl.Fermion(), tl.Boson(3), tl.Fermion()],
}
LOWERING = {tl.Spin: "Sm", tl.Fermion: "c", tl.Boson: "a"}


def lowering_operators(chain):
    return [chain.op(LOWERING[type(kind)], site) for site, kind in enumerate(chain.sites)]


def random_model(seed, kind, size=5, is_driven=False):
    """A ring with a chord. Like sites exchange quanta, and all repel; baths sit anywhere."""
    rng = np.random.default_rng([seed, size])
    chain = tl.Chain(KINDS[kind][k % len(KINDS[kind])] for k in rng.permutation(size))
    a, names = lowering_operators(chain), rng.permutation(size).tolist()
    n = [x.dag() * x for x in a]
    is_fermion = [site == tl.Fermion() for site in chain.sites]
    half = sum(rng.normal() / 2 * number for number in n)
    for i, j in [*zip(names, names[1:] + names[:1], strict=True), (names[0], names[2])]:
        half += rng.normal() / 3 * n[i] * n[j]
        if is_fermion[i] == is_fermion[j]:
            hopping = complex(*rng.normal(size=2)) / 3 * a[i].dag() * a[j]
            half += hopping.modulated(np.cos) if is_driven and i == names[0] else hopping
            half += rng.normal() / 5 * a[i] * a[j]
    i, j = [site for site in names if is_fermion[site] == is_fermion[names[1]]][:2]
    jumps = [
        0.5 * a[names[0]],
        0.4 * a[names[3]].dag(),
        0.3 * n[names[2]],
        0.4 * (a[i] + 1j * a[j]),
    ]
    return tl.Model(half + half.dag(), jumps)


def observables_of(chain):
    """Densities, coherences with their strings, and a bare matrix that has none."""
    a, last = lowering_operators(chain), len(chain) - 1
    bare = chain.op(np.ones((chain.dims[1],) * 2), 1) * chain.op(
        np.ones((chain.dims[last],) * 2), last
    )
    return {
        "n": [x.dag() * x for x in a],
        "coherences": [a[0].dag() * x for x in a[1:]] + [a[1] * a[last]],
        "four": a[last].dag() * a[0].dag() * a[2] * a[1],
        "bare": bare,
    }


def levels_of(chain):
    return tl.product_state(chain, [site % 2 for site in range(len(chain))])


def largest_difference(result, exact):
    return max(abs(result.expect[name] - values).max() for name, values in exact.expect.items())
