"""The time of one step against the number of sites, for Taylor, RK4 and the vectorised methods."""

from __future__ import annotations

import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import tnlindblad as tl

Method = tl.Taylor | tl.RK4 | tl.VectorizedExpm | tl.VectorizedTaylor
DT = 0.01


def scrambled(model: tl.Model) -> tl.Model:
    """The same model in a random basis, where its matrices are dense and conserve nothing."""
    hamiltonian = model.hamiltonian.to_dense()
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=hamiltonian.shape))[0]
    jumps = [basis.T @ jump.to_dense() @ basis for jump in model.jumps]
    return tl.Model(basis.T @ hamiltonian @ basis, jumps, chain=model.chain)


def seconds_per_step(model: tl.Model, method: Method, enough: float) -> float:
    start = tl.product_state(model.chain, [site % 2 for site in range(len(model.chain))])

    def seconds(times: list[float]) -> float:
        started = time.perf_counter()
        tl.evolve(model, start, times, backend="dense", method=method, progress=False)
        return time.perf_counter() - started

    setup, steps = min(seconds([0]) for _ in range(3)), 1
    # Further steps would reuse the exponential, whose cost is the point.
    if isinstance(method, tl.VectorizedExpm):
        return seconds([0, DT])
    while (spent := min(seconds([0, steps * DT]) for _ in range(2)) - setup) < max(enough, setup):
        steps *= 4
    return spent / steps


def curve(
    method: Method, dense: bool, most_sites: int, patience: float
) -> tuple[range, list[float]]:
    """Add sites until memory runs out or a step takes longer than ``patience`` seconds."""
    found: list[float] = []
    for sites in range(2, most_sites + 1):
        model = tl.models.heisenberg(sites)
        try:
            model = scrambled(model) if dense else model
            found.append(seconds_per_step(model, method, patience / 100))
        except tl.InputError as refusal:
            print(refusal)
            break
        if found[-1] > patience:
            break
    return range(2, 2 + len(found)), found


def main(most_sites: int = 13, patience: float = 5.0, folder: str | Path = "figures") -> Path:
    panels: list[list[tuple[str, Method, bool]]] = [
        [
            ("vectorised #1: exponential", tl.VectorizedExpm(), False),
            ("vectorised #2: Taylor, order 10", tl.VectorizedTaylor(10, DT), False),
            ("Taylor, order 10, dense operators", tl.Taylor(10, DT), True),
            ("Taylor, order 10, charge blocks", tl.Taylor(10, DT), False),
        ],
        [
            ("RK4, dense operators", tl.RK4(DT), True),
            ("RK4, charge blocks", tl.RK4(DT), False),
            ("Taylor, order 4, dense operators", tl.Taylor(4, DT), True),
            ("Taylor, order 4, charge blocks", tl.Taylor(4, DT), False),
        ],
    ]
    figure = Figure(figsize=(10, 4.5), layout="constrained")
    for axes, lines in zip(figure.subplots(1, 2, sharey=True), panels, strict=True):
        for label, method, dense in lines:
            sites = min(most_sites, 10) if dense else most_sites
            axes.semilogy(*curve(method, dense, sites, patience), "o-", label=label)
        axes.set_xlabel("sites")
        axes.legend(loc="upper left", fontsize="small")
    figure.axes[0].set(ylabel="seconds per step", ylim=(None, 1e4))
    path = Path(folder) / "step_timing.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=150)
    print(path)
    return path


if __name__ == "__main__":
    main()
