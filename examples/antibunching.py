"""Photon blockade: a weakly driven Kerr cavity lets out one photon at a time."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import tnlindblad as tl

DELAYS = np.linspace(0, 10, 201)


def g2(kerr: float, drive: float = 0.1) -> np.ndarray:
    """At each of the delays, in units of the photons' lifetime."""
    cavity = tl.Chain([tl.Boson(8)])
    a, adag, n = (cavity.op(name, 0) for name in ("a", "adag", "n"))
    model = tl.Model(kerr / 2 * adag * adag * a * a + drive * (a + adag), [a])
    steady = tl.steady_state(model)
    return tl.correlation(model, steady, DELAYS, n, a, left=adag).real / steady.expect(n) ** 2


def main(folder: str | Path = "figures") -> Path:
    figure = Figure(figsize=(5, 3.6), layout="constrained")
    axes = figure.subplots()
    for kerr in (0, 0.5, 1.5, 5):
        axes.plot(DELAYS, g2(kerr), label=rf"$U = {kerr}\,\kappa$")
    axes.set(xlabel=r"delay $\kappa\tau$", ylabel=r"$g^{(2)}(\tau)$", ylim=(0, None))
    axes.legend()
    path = Path(folder) / "antibunching.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
    print(path)
    return path


if __name__ == "__main__":
    main()
