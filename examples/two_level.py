"""Damped Rabi oscillations: Taylor of order 10 and RK4 at two steps, against the exponential."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import tnlindblad as tl


def populations(
    method: tl.Taylor | tl.RK4 | tl.VectorizedExpm, dt: float, stop: float
) -> tuple[np.ndarray, np.ndarray]:
    model, times = tl.models.two_level(), np.arange(0, stop + dt / 2, dt)
    watch = {"p": [model.chain.projector([level]) for level in (0, 1)]}
    start = tl.product_state(model.chain, [1])
    result = tl.evolve(model, start, times, observables=watch, method=method)
    return times, result.expect["p"]


def main(stop: float = 10.0, folder: str | Path = "figures") -> Path:
    print("The longer steps are meant to fall short, and will warn that they do.", flush=True)
    figure = Figure(figsize=(10, 4), layout="constrained")
    times, exact = populations(tl.VectorizedExpm(), 0.1, stop)
    for axes, dt in zip(figure.subplots(1, 2, sharey=True), (0.5, 1.0), strict=True):
        for level in (0, 1):
            axes.plot(times, exact[:, level], label=rf"$\rho_{{{level}{level}}}$, exponential")
        runge_kutta = axes.plot(*populations(tl.RK4(dt), dt, stop), "o", color="0.6")
        taylor = axes.plot(*populations(tl.Taylor(10, dt), dt, stop), "k*")
        runge_kutta[0].set_label("RK4")
        taylor[0].set_label("Taylor, order 10")
        axes.set(xlabel="time", title=f"δt = {dt}")
    figure.axes[0].set_ylabel("population")
    figure.axes[0].legend(ncols=2)
    path = Path(folder) / "two_level.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=150)
    print(path)
    return path


if __name__ == "__main__":
    main()
