"""The steady profile and current of the boundary-driven Heisenberg chain, against its length.

The exact values come from the matrix-product solution of Prosen, PRL 107, 137201 (2011). The
profile tends to a cosine, and the current falls as 1 / n^2.

    python examples/steady_transport.py [--lengths 4 6 8 12] [--output steady_transport.png]
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import tnlindblad as tl


def exact_profile(n: int, gamma: float = 1.0) -> np.ndarray:
    """<Sz> on each site for J = 1, by a transfer matrix on the levels of an auxiliary spin."""
    spin, k = 0.5j / gamma, np.arange(n // 2 + 2)
    up, down = np.diag((k[:-1] + 1.0) ** 2, 1), np.diag(abs(2 * spin - k[:-1]) ** 2, -1)
    transfer = np.diag(2 * abs(spin - k) ** 2) + up + down
    lefts, rights = [np.eye(len(k))[0]], [np.eye(len(k))[0]]
    for _ in range(n - 1):
        lefts.append(lefts[-1] @ transfer / (lefts[-1] @ transfer).sum())
        rights.append(transfer @ rights[-1] / (transfer @ rights[-1]).sum())
    pairs = zip(lefts, reversed(rights), strict=True)
    return np.array([a @ (up - down) @ b / (a @ transfer @ b) / 2 for a, b in pairs])


def exact_current(n: int, gamma: float = 1.0) -> float:
    """What the source puts in: its rate times the chance that the first spin is down."""
    return float(2 * gamma * (0.5 - exact_profile(n, gamma)[0]))


def solve(n: int) -> tuple[np.ndarray, float]:
    model = tl.models.heisenberg(n)
    Sx, Sy, Sz = map(model.chain.ops, ["Sx", "Sy", "Sz"])
    state = tl.steady_state(model, tol=1e-5)
    current = state.expect(Sy[0] * Sx[1] - Sx[0] * Sy[1])
    profile = state.expect(Sz)
    print(
        f"{n:3d} sites, {state.info['backend']:>5}: current {current:.6f} "
        f"(exact {exact_current(n):.6f}), error in <Sz> {abs(profile - exact_profile(n)).max():.0e}"
    )
    return profile, current


def draw(lengths: Sequence[int]) -> Figure:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    profiles, currents = figure.subplots(1, 2)
    found = []
    for index, n in enumerate(lengths):
        profile, current = solve(n)
        found.append(current)
        position = np.linspace(0, 1, n)
        profiles.plot(position, exact_profile(n), color=f"C{index}", linewidth=1)
        profiles.plot(position, profile, "o", color=f"C{index}", markersize=4, label=f"n = {n}")
    profiles.set(xlabel="position", ylabel=r"$\langle S^z \rangle$", title="Lines are exact")
    profiles.legend()
    every = range(min(lengths), 2 * max(lengths) + 1)
    currents.loglog(every, [exact_current(n) for n in every], "k", linewidth=1, label="exact")
    currents.loglog(lengths, found, "o", label="steady_state")
    currents.set_xticks([*lengths, every[-1]], labels=map(str, [*lengths, every[-1]]))
    currents.set_xticks([], minor=True)
    currents.set(xlabel="sites", ylabel="spin current")
    currents.legend()
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--lengths", type=int, nargs="+", default=[4, 6, 8, 12, 16])
    parser.add_argument("--output", type=Path, default=Path("figures/steady_transport.png"))
    arguments = parser.parse_args()
    arguments.output.parent.mkdir(parents=True, exist_ok=True)
    draw(arguments.lengths).savefig(arguments.output, dpi=150)
    print(arguments.output)


if __name__ == "__main__":
    main()
