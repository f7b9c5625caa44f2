"""Rings, ladders, lattices, long range and fermion baths, with default settings at bond 32."""

from __future__ import annotations

import functools
import math
import tracemalloc
import warnings

import tnlindblad as tl

from . import emu_peer
from .geometry_cases import REFERENCES, fermion_strip, hubbard, reference, rydberg_sweep
from .harness import Row, timed

CAP = {"truncation": tl.Truncation(max_bond=32)}
ONE_TRAJECTORY = {"solver": tl.trajectories, "n": 1, "seed": 1, "workers": 1, **CAP}
# Its step in nanoseconds and its precision: a quick pair, and its defaults.
EMU_SETTINGS = ((25, 1e-4), (10, 1e-5))


def reference_rows() -> list[Row]:
    rows = []
    for name in REFERENCES:
        call, exact = reference(name)
        seconds, values = timed(functools.partial(call.values, **CAP), 2)
        sampled = timed(functools.partial(call.values, **ONE_TRAJECTORY), 1)[0]
        detail = f"error {abs(values - exact).max():.1e}; one trajectory {sampled:.2g} s"
        rows.append(Row(f"MPDO, {name}", seconds, " s", detail))
    call, exact = reference("ladder_24")
    seconds, values = timed(lambda: call.values(truncation=tl.Truncation(max_bond=128)), 1)
    error = abs(values - exact).max()
    return [
        *rows,
        Row("MPDO, ladder_24, bond 128: error", error, "", f"{seconds:.2g} s", at_most=3e-3),
    ]


def interacting_rows() -> list[Row]:
    rows = []
    for name, build, large, small in (
        ("Hubbard", hubbard, 10, 4),
        ("Rydberg", rydberg_sweep, 20, 8),
    ):
        seconds, sampled = (
            timed(functools.partial(build(large).values, **options), 1)[0]
            for options in (CAP, ONE_TRAJECTORY)
        )
        error = abs(build(small).values(**CAP) - build(small).values()).max()
        detail = f"error {error:.1e} on {small} sites; one trajectory {sampled:.2g} s"
        rows.append(Row(f"MPDO, {name}, {large} sites", seconds, " s", detail))
    return rows


def scaling_row(name: str, size: int) -> Row:
    seconds, peaks = [], []
    for sites in (size, 10 * size):
        work = functools.partial(fermion_strip(sites, name == "ring").values, **CAP)
        seconds.append(timed(work, 1)[0])
        tracemalloc.start()
        work()
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    detail = "{:.2g} s and {:.3g} s; {:.2g} MB and {:.3g} MB".format(*seconds, *peaks)
    return Row(
        f"MPDO, {name}: time of {10 * size} over {size} sites", seconds[1] / seconds[0], "×", detail
    )


def against_emu() -> list[Row]:
    """Without decay nothing is random, and on 8 atoms a state vector can judge both."""
    small, large = rydberg_sweep(8, 0.0), rydberg_sweep(20, 0.0)
    exact = small.values(tl.trajectories, n=1, seed=1, tol=1e-9)[-1]
    ours = {}
    for tol in (1e-1, 1e-2, 1e-3, 1e-4):
        options = ONE_TRAJECTORY | {"tol": tol, "truncation": tl.Truncation(tol * 1e-7, 32)}
        error = abs(small.values(**options)[-1] - exact).max()
        ours[error] = timed(functools.partial(large.values, **options), 1)[0]
    rows = []
    for settings in EMU_SETTINGS:
        error = abs(emu_peer.solve(8, *settings) - exact).max()
        theirs = timed(functools.partial(emu_peer.solve, 20, *settings), 1)[0]
        seconds, own = min(((s, e) for e, s in ours.items() if e <= error), default=(math.inf, 0))
        detail = f"{seconds:.2g} s at {own:.1e}, against {theirs:.3g} s at {error:.1e}"
        rows.append(
            Row(
                f"Rydberg, 20 atoms, against emu-mps at {settings[0]} ns",
                theirs / seconds,
                "×",
                detail,
            )
        )
    return rows


def run() -> list[Row]:
    warnings.simplefilter("ignore", tl.AccuracyWarning)
    for options in (CAP, ONE_TRAJECTORY):
        hubbard(6).values(**options)
    scaling = [scaling_row("ring", 32), scaling_row("ladder", 24)]
    return [*reference_rows(), *interacting_rows(), *scaling, *against_emu()]
