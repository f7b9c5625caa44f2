"""Fill the cache of kernels side by side, so that no two workers of the tests compile the same.

Kernels of one type have most of their parts in common, which a process compiles only once.
"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from tnlindblad._resources import usable_cores
from tnlindblad.tn.kernels import decompositions, site
from tnlindblad.tn.to_quimb import quimb_tensor


def compile_for(kind, environments):
    for has_environments in environments:
        site.compiled(np.dtype(kind), has_environments)
    for name in ("split", "qr"):
        decompositions.compiled(name, np.dtype(kind))


def compile_quimb():
    """Returns nothing, since a module cannot be sent back from a worker."""
    quimb_tensor()


if __name__ == "__main__":
    with ProcessPoolExecutor(min(usable_cores(), 3)) as pool:
        tasks = [
            pool.submit(compile_for, float, (True, False)),
            pool.submit(compile_for, complex, (False,)),
            pool.submit(compile_quimb),
        ]
    for task in tasks:
        task.result()
