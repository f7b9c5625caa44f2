"""How the MPDO's time and memory grow with the length of a chain, and with the size of a site."""

from __future__ import annotations

import functools
import resource
import tracemalloc
import warnings

import tnlindblad as tl

from .harness import Row, timed


def solve(model: tl.Model, levels: str, name: str, stop: float) -> tl.Result:
    return tl.evolve(
        model,
        tl.product_state(model.chain, levels),
        [0, stop / 2, stop],
        observables={name: model.chain.ops(name)},
        backend="mpdo",
        truncation=tl.Truncation(max_bond=32),
    )


def cost_per_site(n: int) -> tuple[float, float]:
    work = functools.partial(solve, tl.models.heisenberg(n), "ud" * (n // 2), "Sz", 3.0)
    seconds = timed(work, 2)[0]
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds / n, peak / n


def run() -> list[Row]:
    warnings.simplefilter("ignore", tl.AccuracyWarning)
    short, long = cost_per_site(50), cost_per_site(500)
    bosons = functools.partial(solve, tl.models.bose_hubbard(20, dim=5), "12" * 10, "n", 1.0)
    seconds, result = timed(bosons, 1)
    # The peak of the whole process, which Linux gives in kilobytes.
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return [
        Row(
            "MPDO, bond 32: time per site, 500 over 50 sites",
            long[0] / short[0],
            "×",
            f"{500 * long[0]:.3g} s and {50 * short[0]:.3g} s to t = 3",
        ),
        Row(
            "MPDO, bond 32: memory per site, 500 over 50 sites",
            long[1] / short[1],
            "×",
            f"{500e-6 * long[1]:.3g} MB and {50e-6 * short[1]:.3g} MB",
        ),
        Row(
            "MPDO, Bose–Hubbard, 20 sites of 5 levels, bond 32",
            peak,
            " GB",
            f"{seconds:.3g} s to t = 1, bond {result.diagnostics['bond'].max():g}",
            at_most=2,
        ),
    ]
