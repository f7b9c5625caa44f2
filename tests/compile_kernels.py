"""Fill the cache of kernels side by side, so that no two workers of the tests compile the same."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from tnlindblad._resources import usable_cores

# The slowest first.
KERNELS = [
    ("site", float, True),
    ("site", complex, False),
    ("site", float, False),
    ("split", complex, None),
    ("split", float, None),
    ("qr", complex, None),
    ("qr", float, None),
]


def compile_one(name, kind, has_environments):
    from tnlindblad.tn.kernels import decompositions, site

    if name == "site":
        site.compiled(np.dtype(kind), has_environments)
    else:
        decompositions.compiled(name, np.dtype(kind))


if __name__ == "__main__":
    with ProcessPoolExecutor(min(usable_cores(), len(KERNELS))) as pool:
        list(pool.map(compile_one, *zip(*KERNELS, strict=True)))
