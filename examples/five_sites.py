"""The paper's 5-site figure: a Taylor MPDO, cross-checked by METTS quantum trajectories."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import tnlindblad as tl

ELEMENTS = {"uuudd": "↑↑↑↓↓", "udddd": "↑↓↓↓↓"}


def draw(mpdo: tl.Result, jumps: tl.Result, path: Path) -> None:
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for colour, (name, arrows) in zip(("C0", "C3"), ELEMENTS.items(), strict=True):
        mean, spread = jumps.expect[name], jumps.stderr[name]
        axes.fill_between(jumps.times, mean - spread, mean + spread, color=colour, alpha=0.25, lw=0)
        axes.plot(jumps.times, mean, color=colour, label=f"{arrows}, trajectories ± standard error")
        axes.plot(mpdo.times, mpdo.expect[name], "*", color=colour, ms=5, label=f"{arrows}, MPDO")
    axes.set(xlabel="time", ylabel="diagonal element of ρ", xlim=jumps.times[[0, -1]])
    axes.set_ylim(bottom=0)
    axes.set_title(f"5 sites, J = Γ = ħ = β = 1, {jumps.info['n']:,} trajectories")
    axes.legend(loc="center right")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=150)


def main(n: int = 1000, stop: float = 10.0, folder: str | Path = "figures") -> tl.Comparison:
    model = tl.models.heisenberg(5, J=1.0, gamma=1.0)
    start = tl.thermal_state(model.hamiltonian, beta=1.0)
    watch = {name: model.chain.projector(name) for name in ELEMENTS}
    times = np.linspace(0, stop, 2 * round(stop / 0.2) + 1)
    truncation = tl.Truncation(cutoff=1e-14)

    mpdo = tl.evolve(
        model,
        start,
        times[::2],
        observables=watch,
        backend="mpdo",
        method=tl.Taylor(order=10, dt=0.2),
        truncation=truncation,
    )
    jumps = tl.trajectories(
        model,
        start,
        times,
        observables=watch,
        backend="mps",
        method=tl.Taylor(order=10, dt=0.1),
        truncation=truncation,
        n=n,
        seed=1,
    )
    comparison = tl.cross_validate(mpdo, jumps)
    path = Path(folder) / "five_sites.png"
    draw(mpdo, jumps, path)
    print(comparison)
    print(path)
    return comparison


if __name__ == "__main__":
    raise SystemExit(0 if main().ok else "the two methods disagree")
