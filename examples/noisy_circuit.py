"""How noise wears down a circuit: random layers, then the same layers undone."""

from __future__ import annotations

import itertools
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import unitary_group

import tnlindblad as tl

PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
ERROR_RATES = (0.003, 0.01, 0.03)


def mirrored_circuit(qubits: int, depth: int, error_rate: float) -> list[tl.Channel]:
    """Without noise it does nothing. After each layer, every qubit has an error at this rate."""
    rng, events = np.random.default_rng(1), []
    for layer in range(depth):
        for site in range(layer % 2, qubits - 1, 2):
            gate, pair = unitary_group.rvs(4, random_state=rng), [site, site + 1]
            events.append(tl.Gate(1 + layer, gate, pair))
            events.append(tl.Gate(2 * depth - layer, gate.conj().T, pair))
    noise = [(1 - error_rate) ** 0.5 * np.eye(2), *((error_rate / 3) ** 0.5 * PAULIS)]
    return events + [tl.Channel(range(1, 2 * depth + 1), noise, [site]) for site in range(qubits)]


def main(qubits: int = 16, deepest: int = 5, n: int = 100, folder: str | Path = "figures") -> Path:
    chain = tl.Chain([tl.Spin()] * qubits)
    model, start = tl.Model(None, chain=chain), tl.product_state(chain, "u" * qubits)
    watch, depths = {"z": sum(chain.ops("Z")) / qubits}, np.arange(1, deepest + 1)
    figure = Figure(figsize=(5, 3.6), layout="constrained")
    axes, seeds = figure.subplots(), itertools.count(1)
    for rate in ERROR_RATES:
        means, sampled = [], []
        for depth in depths:
            call = model, start, [0, 2 * depth]
            options = {"observables": watch, "events": mirrored_circuit(qubits, depth, rate)}
            means.append(tl.evolve(*call, accuracy=1e-2, **options).expect["z"][-1])
            runs = tl.trajectories(*call, backend="mps", n=n, seed=next(seeds), **options)
            sampled.append((runs.expect["z"][-1], runs.stderr["z"][-1]))
        (line,) = axes.plot(2 * depths, means, label=f"error rate {rate}")
        axes.errorbar(2 * depths, *np.transpose(sampled), fmt="o", color=line.get_color())
    axes.set(xlabel="layers", ylabel=r"mean $\langle Z\rangle$ at the end", xticks=2 * depths)
    axes.set_title(f"{qubits} qubits: evolve (lines), trajectories (dots)", fontsize="medium")
    axes.legend()
    path = Path(folder) / "noisy_circuit.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
    print(path)
    return path


if __name__ == "__main__":
    main()
