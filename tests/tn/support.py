import functools

import numpy as np


def random_tensors(rng, dims, bond, legs=1):
    bonds = [1, *[bond] * (len(dims) - 1), 1]
    return [rng.normal(size=(bonds[i], *[d] * legs, bonds[i + 1])) for i, d in enumerate(dims)]


def full(tensors):
    return functools.reduce(lambda a, b: np.tensordot(a, b, 1), tensors)[0, ..., 0]
