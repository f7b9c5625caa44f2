"""A space-time map of <Sz> on a driven, dephased XXZ chain of 100 sites, with its error."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import tnlindblad as tl


def main(n: int = 100, stop: float = 10.0, bond: int = 48, folder: str | Path = "figures") -> Path:
    driven = tl.models.heisenberg(n, delta=0.5)
    chain = driven.chain
    model = tl.Model(driven.hamiltonian, [*driven.jumps, *(0.1**0.5 * z for z in chain.ops("Z"))])
    domains = "".join("du"[site * 10 // n % 2] for site in range(n))
    result = tl.evolve(
        model,
        tl.product_state(chain, domains),
        np.linspace(0, stop, 21),
        observables={"sz": chain.ops("Sz")},
        backend="mpdo",
        truncation=tl.Truncation(max_bond=bond),
        tol=1e-3,
        estimate_error=True,
    )
    values, errors = result.expect["sz"], result.error_estimate["sz"]

    figure = Figure(figsize=(11, 4), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    grid = np.arange(n), result.times
    figure.colorbar(left.pcolormesh(*grid, values, cmap="RdBu_r", vmin=-0.5, vmax=0.5))
    scale = LogNorm(errors.max() / 1e3, errors.max())
    figure.colorbar(right.pcolormesh(*grid, errors, norm=scale), extend="min")
    left.set(xlabel="site", ylabel="time", title=rf"$\langle S^z\rangle$ at bond {bond}")
    right.set(xlabel="site", title="estimated error")
    path = Path(folder) / "long_chain.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=150)
    print(f"largest estimated error {errors.max():.1e}, in {result.info['wall_time']:.0f} s")
    print(path)
    return path


if __name__ == "__main__":
    main()
