"""Large dense runs: memory bandwidth, threads and memory."""

from __future__ import annotations

import functools
import math
import subprocess
import sys

import numpy as np
from scipy.linalg.blas import daxpy

import tnlindblad as tl
from tests.engines.dense.support import action_of, unpadded
from tnlindblad._resources import thread_limit, usable_cores
from tnlindblad.states.blocks import aligned_zeros

from .harness import Row, timed

_MEASURED_RUN = """
import resource, time
import tnlindblad as tl
model = tl.models.heisenberg(14)
started = time.perf_counter()
result = tl.evolve(model, tl.product_state(model.chain, "ud" * 7), [0, 0.25, 0.5], backend="dense",
                   observables={"sz": model.chain.ops("Sz")})
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def _bandwidth() -> Row:
    """A Taylor term reads one vector, writes the next, and reads and writes their sum."""
    x, y = np.ones((2, 2**25))
    bandwidth = 3 * x.nbytes / timed(lambda: daxpy(x, y), 7)[0]
    lindbladian = action_of(tl.models.heisenberg(12))
    term, following, total = aligned_zeros(3, lindbladian.layout.size)
    term[:] = unpadded(lindbladian.layout)
    seconds = timed(lambda: lindbladian.apply_into(term, following, 0.1, False, total), 20)[0]
    rate = 4 * term.nbytes / seconds
    detail = (
        f"{1e3 * seconds:.3g} ms a term, {rate / 1e9:.3g} GB/s counting each vector once; "
        f"BLAS axpy on 268 MB vectors {bandwidth / 1e9:.3g} GB/s; one thread"
    )
    return Row(
        "Dense kernel, 12 sites, share of memory bandwidth", 100 * rate / bandwidth, "%", detail
    )


def _two_threads(sites: int, stop: float) -> Row:
    model = tl.models.heisenberg(sites)
    start = tl.product_state(model.chain, [site % 2 for site in range(sites)])
    solve = functools.partial(tl.evolve, model, start, [0, stop], backend="dense")
    seconds = []
    for threads in (1, 2):
        with thread_limit(threads):
            seconds.append(timed(solve)[0])
    detail = f"{seconds[0]:.3g} s and {seconds[1]:.3g} s to t = {stop:g}; {usable_cores()} cores"
    return Row(f"Dense, {sites} sites, two threads over one", seconds[0] / seconds[1], "×", detail)


def _memory() -> list[Row]:
    seconds, peak = map(
        float, subprocess.check_output([sys.executable, "-c", _MEASURED_RUN]).split()
    )
    peak *= 1 if sys.platform == "darwin" else 1024

    def needed(sites: int) -> int:
        return 8 * (3 * math.comb(2 * sites, sites) + math.comb(sites, sites // 2) ** 2)

    largest = max(sites for sites in range(14, 20) if needed(sites) < 23e9)
    detail = (
        f"by the formula in dense.md, not run: {needed(largest) / 1e9:.3g} GB; "
        f"one more site needs {needed(largest + 1) / 1e9:.3g} GB"
    )
    return [
        Row(
            "Dense, 14 sites, peak memory",
            peak / 1e9,
            " GB",
            f"{seconds:.3g} s to t = 0.5",
            at_most=4,
        ),
        Row("Dense, longest chain within 24 GB", largest, " sites", detail),
    ]


def run() -> list[Row]:
    # First, since a child's peak memory starts from that of its parent.
    memory = _memory()
    return [_bandwidth(), _two_threads(9, 10.0), _two_threads(12, 2.0), *memory]
