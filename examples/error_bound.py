"""The bound on the error of one Taylor step against the order, beside the true error."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import tnlindblad as tl


def one_step(model: tl.Model, dt: float, method: tl.Taylor | tl.VectorizedExpm) -> np.ndarray:
    start = tl.product_state(model.chain, [site % 2 for site in range(len(model.chain))])
    state = tl.evolve(model, start, [0, dt], backend="dense", method=method).final_state
    assert state is not None
    return state.to_dense()


def main(sites: int = 4, highest_order: int = 25, folder: str | Path = "figures") -> Path:
    print("The low orders are here to show their error, and will warn of it.", flush=True)
    model, orders = tl.models.heisenberg(sites), range(1, highest_order + 1)
    # For a short step of first order the bound is (dt ||L||)^2 / 2.
    norm = np.sqrt(2 * tl.taylor_error_bound(model, 1e-9, 1)) / 1e-9
    figure = Figure(figsize=(6.4, 4.6), layout="constrained")
    axes = figure.subplots()
    for reach in (0.5, 1, 2, 4):
        dt = reach / norm
        bounds = [tl.taylor_error_bound(model, dt, order) for order in orders]
        exact = one_step(model, dt, tl.VectorizedExpm())
        # The initial state is pure, so its Frobenius norm is 1.
        errors = [np.linalg.norm(one_step(model, dt, tl.Taylor(n, dt)) - exact) for n in orders]
        (line,) = axes.semilogy(orders, bounds, label=f"Δ = {reach}")
        axes.semilogy(orders, errors, "o", color=line.get_color(), markersize=4)
    axes.axhspan(1e-17, 1e-15, color="0.9", zorder=0, label="rounding")
    axes.set(xlabel="order $n$", ylabel="relative error of one step", ylim=(1e-17, 1e3))
    axes.set_title(f"{sites} sites: bound (lines) and true error (dots)")
    axes.legend(title=rf"Δ = {norm:.2f} δt $\geq \|\mathcal{{L}}\|$ δt")
    path = Path(folder) / "error_bound.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=150)
    print(path)
    return path


if __name__ == "__main__":
    main()
