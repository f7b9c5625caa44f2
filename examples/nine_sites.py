"""Taylor against RK4 on the 9-site chain: at equal cost, at lower costs, and with adaptive RK4."""

from __future__ import annotations

import itertools
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import tnlindblad as tl


def solve(
    sites: int, stop: float, dt: float, method: tl.Taylor | tl.RK4, tol: float = 1e-8
) -> tl.Result:
    """The populations of the two alternating states, every ``dt``."""
    model = tl.models.heisenberg(sites)
    patterns = [("ud" * sites)[:sites], ("du" * sites)[:sites]]
    start, watch = tl.product_state(model.chain, patterns[0]), map(model.chain.projector, patterns)
    times = np.arange(0, stop + dt / 2, dt)
    return tl.evolve(model, start, times, observables={"p": [*watch]}, method=method, tol=tol)


def draw(axes: Axes, title: str, runge_kutta: tl.Result, taylor: tl.Result) -> None:
    axes.plot(runge_kutta.times, runge_kutta.expect["p"], "k.-", markersize=3, linewidth=0.7)
    for column, name in enumerate((r"$\rho_{11}$", r"$\rho_{22}$")):
        axes.plot(taylor.times, taylor.expect["p"][:, column], "*", markersize=8, label=name)
    note = f"estimated error {taylor.diagnostics['step_error'][-1]:.0e}"
    if (peak := np.abs(taylor.expect["p"]).max()) > 1.5:
        note += f"\noff the scale, up to {peak:.0e}"
    axes.text(0.97, 0.95, note, ha="right", va="top", transform=axes.transAxes)
    # The populations soon fall to a few thousandths, and failing steps make them negative.
    axes.set_yscale("symlog", linthresh=1e-3, linscale=0.5)
    axes.set(title=title, ylim=(-0.1, 1.5))


def main(sites: int = 9, stop: float = 10.0, folder: str | Path = "figures") -> Path:
    print("The cheaper panels are meant to fall short, and will warn that they do.", flush=True)
    figure = Figure(figsize=(11, 11), layout="constrained")
    panels = figure.subplot_mosaic("abc;def;ghi;jjj", sharey=True)
    fixed = solve(sites, stop, 0.1, tl.RK4(0.1))
    settings = itertools.product((40, 14, 12), (0.5, 1.0, 2.0))
    for name, (cost, dt) in zip("abcdefghi", settings, strict=True):
        taylor = solve(sites, stop, dt, tl.Taylor(round(cost * dt), dt))
        draw(panels[name], f"({name}) Δt = {dt}, n = {round(cost * dt)}", fixed, taylor)

    taylor = solve(sites, stop, 0.5, tl.Taylor(10, 0.5))
    adaptive = solve(sites, stop, 0.25, tl.RK4(), tol=taylor.diagnostics["step_error"][-1])
    costs = [f"{run.diagnostics['applications'][-1]:.0f}" for run in (taylor, adaptive)]
    title = f"(j) Δt = 0.5, n = 10: {costs[0]} applications of the Lindbladian; "
    draw(panels["j"], title + f"adaptive RK4 at that error: {costs[1]}", adaptive, taylor)
    panels["j"].legend(title="Taylor (stars); RK4 in black", loc="upper center", ncols=2)
    figure.supxlabel("time")
    figure.supylabel("population")
    path = Path(folder) / "nine_sites.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=120)
    print(path)
    return path


if __name__ == "__main__":
    main()
