"""Entanglement of trajectories under continuous measurement, which the mean state cannot show."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import tnlindblad as tl

RATES = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2)


def half_chain_entropy(length: int, rate: float, n: int) -> tuple[float, float]:
    """Of a chaotic Ising chain whose sites are each measured at this rate, with its error."""
    chain = tl.Chain([tl.Spin()] * length)
    X, Z = chain.ops("X"), chain.ops("Z")
    hamiltonian = sum(Z[i] * Z[i + 1] for i in range(length - 1)) + 1.05 * sum(X) + 0.5 * sum(Z)
    jumps = [rate**0.5 * (1 + sign * z) / 2 for z in Z for sign in (1, -1)]
    result = tl.trajectories(
        tl.Model(hamiltonian, jumps),
        tl.product_state(chain, [np.array([1, 1j]) / 2**0.5] * length),
        [0, length],
        observables={"entropy": lambda state: state.entropy(range(length // 2))},
        n=n,
        seed=1,
    )
    return result.expect["entropy"][-1], result.stderr["entropy"][-1]


def main(lengths: Sequence[int] = (6, 8, 10), n: int = 50, folder: str | Path = "figures") -> Path:
    figure = Figure(figsize=(5, 3.6), layout="constrained")
    axes = figure.subplots()
    for length in lengths:
        points = [half_chain_entropy(length, rate, n) for rate in RATES]
        axes.errorbar(RATES, *np.transpose(points), fmt="o-", label=f"{length} sites")
    axes.set(xscale="log", xlabel="measurement rate", ylabel="entropy of half the chain")
    axes.set_ylim(bottom=0)
    axes.legend()
    path = Path(folder) / "monitored_chain.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
    print(path)
    return path


if __name__ == "__main__":
    main()
