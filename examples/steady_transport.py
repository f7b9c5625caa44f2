"""Steady currents of spin chains between two baths, against their length.

At weak bias the current is constant, falls as 1 / sqrt(n), or falls as 1 / n. At full bias the
isotropic chain has the matrix-product solution of Prosen, PRL 107, 137201 (2011): its profile tends
to a cosine, and its current falls as 1 / n^2.

    python examples/steady_transport.py [--lengths 4 6 8 12] [--long 8 16 32] [--output FILE]
"""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import tnlindblad as tl

BIAS = 0.01
# The anisotropy, the rate of dephasing, and the exponent that is expected.
REGIMES = {
    "ballistic: XX": (0.0, 0.0, 0.0),
    "superdiffusive: XXX": (1.0, 0.0, -0.5),
    "diffusive: XX with dephasing": (0.0, 0.5, -1.0),
}


def weak_bias_current(
    n: int, delta: float, dephasing: float, accuracy: float
) -> tuple[float, float]:
    """Over the bias, with its estimated error. ``accuracy`` is in the same unit."""
    X, Y, Z, Sp, Sm = map(tl.Chain([tl.Spin()] * n).ops, ["X", "Y", "Z", "Sp", "Sm"])
    bonds = list(itertools.pairwise(range(n)))
    hamiltonian = sum(X[i] * X[j] + Y[i] * Y[j] + delta * Z[i] * Z[j] for i, j in bonds)
    jumps = [(1 + BIAS) ** 0.5 * x for x in (Sp[0], Sm[-1])]
    jumps += [(1 - BIAS) ** 0.5 * x for x in (Sm[0], Sp[-1])]
    jumps += [(dephasing / 2) ** 0.5 * z for z in Z if dephasing]
    current = sum(2 * (X[i] * Y[j] - Y[i] * X[j]) for i, j in bonds) / len(bonds) / BIAS
    model = tl.Model(hamiltonian, jumps)
    state = tl.steady_state(model, observables={"j": current}, accuracy=accuracy)
    value, error = state.expect(current), float(state.info["error_estimate"]["j"])
    how = f"bond {state.info.get('bond')}, {state.info['wall_time']:.0f} s"
    print(f"{n:3d} sites, delta {delta}, dephasing {dephasing}: {value:.4f} ± {error:.4f} ({how})")
    return value, error


def draw_scaling(lengths: Sequence[int]) -> Figure:
    figure = Figure(figsize=(5.5, 4), layout="constrained")
    axes, sizes = figure.subplots(), np.array(lengths)
    for label, (delta, dephasing, exponent) in REGIMES.items():
        # Dephasing keeps the bond small. Without it, a long chain takes far longer for more.
        accuracies = 0.5 / sizes if dephasing else np.maximum(0.04, sizes / 1600)
        points = [
            weak_bias_current(n, delta, dephasing, accuracy)
            for n, accuracy in zip(lengths, accuracies.tolist(), strict=True)
        ]
        values, errors = np.transpose(points)
        middle = values[len(sizes) // 2]
        colour = axes.errorbar(sizes, values, errors, fmt="o", label=label)[0].get_color()
        axes.loglog(sizes, middle * (sizes / sizes[len(sizes) // 2]) ** exponent, ":", color=colour)
    axes.set_xticks(sizes, labels=map(str, sizes))
    axes.set_xticks([], minor=True)
    axes.set(xlabel="sites", ylabel="current over bias", title="Dotted: exponents 0, −1/2, −1")
    axes.legend()
    return figure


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
    parser.add_argument("--long", type=int, nargs="+", default=[8, 16, 32, 64, 128])
    parser.add_argument("--output", type=Path, default=Path("figures/steady_transport.png"))
    arguments = parser.parse_args()
    arguments.output.parent.mkdir(parents=True, exist_ok=True)
    draw(arguments.lengths).savefig(arguments.output, dpi=150)
    scaling = arguments.output.with_stem(f"{arguments.output.stem}_scaling")
    draw_scaling(arguments.long).savefig(scaling, dpi=110)
    print(arguments.output, scaling)


if __name__ == "__main__":
    main()
