"""The values and times of a spread of runs in every engine, to hold a change against.

    python -m benchmarks.spread before.npz    # records, if the file is not there
    python -m benchmarks.spread before.npz    # after the change: compares

It uses public names only, so it runs on any release. Set OMP_NUM_THREADS=1 for the times.
"""

from __future__ import annotations

import functools
import math
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import tnlindblad as tl


def _driven(n: int) -> tl.Model:
    base = tl.models.heisenberg(n)
    drive = base.chain.op("Sx", 1).modulated(lambda t: math.cos(2 * t))
    return tl.Model(base.hamiltonian + drive, base.jumps)


def _call(model: tl.Model, stop: float, beta: float | None) -> tuple[tl.Model, Any, np.ndarray]:
    start = tl.product_state(model.chain, [site % 2 for site in range(len(model.chain))])
    thermal = None if beta is None else tl.thermal_state(model.hamiltonian, beta)
    return model, thermal or start, np.linspace(0, stop, 5)


def _levels(model: tl.Model) -> list[tl.Operator]:
    return [model.chain.op(np.diag(range(dim)), site) for site, dim in enumerate(model.chain.dims)]


def _evolve(model: tl.Model, stop: float, beta: float | None = None, **options: Any) -> np.ndarray:
    result = tl.evolve(*_call(model, stop, beta), observables={"n": _levels(model)}, **options)
    return result.expect["n"]


def _sample(model: tl.Model, stop: float, beta: float | None = None, **options: Any) -> np.ndarray:
    options |= {"observables": {"n": _levels(model)}, "seed": 1, "workers": 1}
    return tl.trajectories(*_call(model, stop, beta), **options).expect["n"]


def _steady(model: tl.Model, **options: Any) -> np.ndarray:
    return tl.steady_state(model, **options).expect(_levels(model))


def _correlate(model: tl.Model, **options: Any) -> np.ndarray:
    return tl.correlation(*_call(model, 2, None), _levels(model), _levels(model)[1], **options)


def runs() -> dict[str, Callable[[], Any]]:
    chain, ising, cap = tl.models.heisenberg, tl.models.ising, tl.Truncation
    bosons, wire = tl.models.bose_hubbard(4, 3, drive=0.3), tl.models.fermion_wire(8)
    table: dict[str, tuple[Any, ...]] = {
        "dense": (_evolve, chain(9), 5, {}),
        "dense, driven": (_evolve, _driven(7), 3, {}),
        "dense, fixed order": (_evolve, _driven(6), 2, {"method": tl.Taylor(5)}),
        "dense, RK4": (_evolve, chain(6), 2, {"method": tl.RK4()}),
        "dense, Krylov": (_evolve, chain(8), 4, {"method": tl.Krylov()}),
        "dense, thermal bosons": (_evolve, bosons, 2, {"beta": 1}),
        "TEBD": (_evolve, chain(32), 4, {"truncation": cap(max_bond=48)}),
        "TEBD, no cap": (_evolve, chain(14), 1.5, {}),
        "TEBD, tiny": (_evolve, _driven(4), 3, {"backend": "mpdo"}),
        "TEBD, fine": (_evolve, chain(7), 1, {"truncation": cap(1e-18), "method": tl.TEBD(0.1)}),
        "TEBD, long": (_evolve, ising(60), 2, {"truncation": cap(max_bond=12)}),
        "TEBD, thermal": (_evolve, chain(16), 1, {"beta": 1, "truncation": cap(max_bond=32)}),
        "TEBD, bosons": (_evolve, bosons, 1, {"truncation": cap(max_bond=24)}),
        "TEBD, fermions": (_evolve, wire, 2, {"truncation": cap(max_bond=32)}),
        "Taylor": (_evolve, ising(10, alpha=2), 2, {"truncation": cap(max_bond=24)}),
        "Taylor, fixed": (_evolve, chain(5), 9, {"backend": "mpdo", "method": tl.Taylor(10, 0.2)}),
        "TDVP": (_evolve, chain(8), 1, {"truncation": cap(max_bond=16), "method": tl.TDVP()}),
        "accuracy": (_evolve, chain(20), 3, {"accuracy": 1e-3}),
        "LPDO": (_evolve, chain(10), 2, {"truncation": cap(max_bond=12, max_kraus=4), "tol": 1e-3}),
        "LPDO, exact": (_evolve, _driven(4), 1, {"backend": "lpdo", "tol": 1e-4}),
        "LPDO, thermal": (_evolve, chain(4), 1, {"beta": 1, "backend": "lpdo", "tol": 1e-4}),
        "kets": (_sample, chain(10), 3, {"n": 200}),
        "kets, driven": (_sample, _driven(8), 3, {"n": 100}),
        "MPS": (_sample, chain(20), 3, {"n": 4, "truncation": cap(max_bond=24)}),
        "MPS, METTS": (_sample, chain(5), 3, {"n": 20, "beta": 1, "backend": "mps"}),
        "steady, dense": (_steady, chain(8), {}),
        "steady, MPDO": (_steady, chain(8), {"backend": "mpdo", "tol": 1e-6}),
        "gap, dense": (tl.gap, chain(5), {}),
        "gap, MPDO": (tl.gap, ising(7, gamma=1), {"truncation": cap(max_bond=8)}),
        "correlation, dense": (_correlate, chain(8), {}),
        "correlation, MPDO": (_correlate, chain(12), {"truncation": cap(max_bond=24)}),
    }
    return {name: functools.partial(f, *rest, **last) for name, (f, *rest, last) in table.items()}


def measured(run: Callable[[], Any]) -> tuple[np.ndarray, float]:
    """The values, and the least processor time of three runs; the first may have to compile."""
    seconds = []
    for _ in range(3):
        started = time.process_time()
        values = run()
        seconds.append(time.process_time() - started)
    return np.asarray(values), min(seconds)


def main(path: Path, *words: str) -> None:
    """With ``words``, only the runs whose names have one of them."""
    warnings.simplefilter("ignore", tl.AccuracyWarning)
    before, found = dict(np.load(path)) if path.exists() else {}, {}
    for name, run in runs().items():
        if words and not any(word in name for word in words):
            continue
        values, seconds = found[name], found[f"{name}: seconds"] = measured(run)
        line = f"{name:24}{seconds:7.3f} s"
        if name in before:
            line += f"{seconds / before[f'{name}: seconds']:6.2f} of before"
            line += f", values differ by {abs(values - before[name]).max():.0e}"
        print(line, flush=True)
    if not before:
        np.savez(path, **found)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
