"""A line of Rydberg atoms, swept from the ground level through resonance."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import tnlindblad as tl

BLOCKADE, KNOTS = 4 * np.pi, [0, 0.5, 2.1, 3.1]


def omega(t: float) -> float:
    return np.interp(t, KNOTS, [0, 2, 2, 0]) * BLOCKADE


def delta(t: float) -> float:
    return np.interp(t, KNOTS, [-6, -6, 2, 2]) * BLOCKADE


def main(atoms: int = 20, accuracy: float = 3e-3, folder: str | Path = "figures") -> Path:
    model = tl.models.rydberg(range(atoms), omega, delta, C6=BLOCKADE, gamma=0.1, breakpoints=KNOTS)
    n, middle = model.chain.ops(np.diag([1, 0])), atoms // 2
    result = tl.evolve(
        model,
        tl.product_state(model.chain, "d" * atoms),
        np.linspace(0, KNOTS[-1], 32),
        observables={"n": n, "pairs": [n[middle] * x for x in n[middle + 1 : middle + 4]]},
        backend="mpdo",
        accuracy=accuracy,
    )
    times, density = result.times, result.expect["n"]
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    pulses, atoms_in_time, order = figure.subplots(1, 3)
    for label, pulse in ((r"Rabi frequency $\Omega$", omega), (r"detuning $\Delta$", delta)):
        pulses.plot(times, [pulse(t) / BLOCKADE for t in times], label=label)
    pulses.set(xlabel="time", ylabel="in units of the neighbours' repulsion")
    figure.colorbar(atoms_in_time.pcolormesh(times, np.arange(atoms), density.T, vmin=0, vmax=1))
    atoms_in_time.set(xlabel="time", ylabel="atom", title=r"Rydberg population $\langle n\rangle$")
    atoms_in_time.yaxis.get_major_locator().set_params(integer=True)
    for distance, pairs in enumerate(result.expect["pairs"].T, 1):
        connected = pairs - density[:, middle] * density[:, middle + distance]
        order.plot(times, connected, label=f"r = {distance}")
    order.set(xlabel="time", title=r"connected $\langle n_i n_{i+r}\rangle$ in the middle")
    pulses.legend()
    order.legend()
    path = Path(folder) / "rydberg_sweep.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=150)
    error = max(errors.max() for errors in result.error_estimate.values())
    print(f"largest estimated error {error:.1e}, in {result.info['wall_time']:.0f} s")
    print(path)
    return path


if __name__ == "__main__":
    main()
