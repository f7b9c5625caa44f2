"""Fill the cache of kernels side by side, so that no two workers of the tests compile the same."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from tnlindblad._resources import usable_cores

# Kernels of one type have most of their parts in common, which a process compiles only once.
REAL = [("site", float, True), ("site", float, False), ("split", float, None)]
OTHERS = [
    ("site", complex, False),
    ("split", complex, None),
    ("qr", complex, None),
    ("qr", float, None),
]


def compile_group(kernels):
    from tnlindblad.tn.kernels import decompositions, site

    for name, kind, has_environments in kernels:
        if name == "site":
            site.compiled(np.dtype(kind), has_environments)
        else:
            decompositions.compiled(name, np.dtype(kind))


if __name__ == "__main__":
    with ProcessPoolExecutor(min(usable_cores(), 2)) as pool:
        list(pool.map(compile_group, [REAL, OTHERS]))
