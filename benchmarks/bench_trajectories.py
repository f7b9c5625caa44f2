"""MPS trajectories of the paper's chain against YAQS, one thread each.

Both start from the Néel state and give 51 outputs to t = 5 at bond 32 and cutoff 1e-10. Sampling
noise would hide any difference in accuracy, so errors are compared where there is none: on the same
chain without jumps, against an exact solution. On 30 sites that needs free fermions, so the Sz Sz
coupling is left out there. This spares YAQS the error of its one jump decision per step.
"""

from __future__ import annotations

import functools
import warnings

import numpy as np
import scipy.linalg
from mqt import yaqs

import tnlindblad as tl

from .harness import Row, in_turns

TIMES = np.linspace(0, 5, 51)
BOND, CUTOFF = 32, 1e-10


def ours(n: int, count: int, gamma: float = 1.0, delta: float = 1.0) -> np.ndarray:
    model = tl.models.heisenberg(n, gamma=gamma, delta=delta)
    result = tl.trajectories(
        model,
        tl.product_state(model.chain, ("ud" * n)[:n]),
        TIMES,
        observables={"sz": model.chain.ops("Sz")},
        backend="mps",
        truncation=tl.Truncation(cutoff=CUTOFF, max_bond=BOND),
        tol=1e-4,
        n=count,
        seed=1,
        workers=1,
    )
    return result.expect["sz"]


def theirs(n: int, count: int, gamma: float = 1.0, delta: float = 1.0) -> np.ndarray:
    # Its couplings multiply Pauli matrices, and its "lowering" leads to level 0, our spin up.
    hamiltonian = yaqs.Hamiltonian.heisenberg(n, 0.25, 0.25, 0.25 * delta)
    channels = [("lowering", 0), ("raising", n - 1)]
    noise = [{"name": name, "sites": [site], "strength": 2 * gamma} for name, site in channels]
    settings = yaqs.AnalogSimParams(
        [yaqs.Observable("z", site) for site in range(n)],
        elapsed_time=5.0,
        dt=0.1,
        num_traj=count,
        max_bond_dim=BOND,
        svd_threshold=CUTOFF,
        order=2,
        random_seed=1,
    )
    state = yaqs.State(n, initial="basis", basis_string=("01" * n)[:n])
    simulator = yaqs.Simulator(parallel=False, show_progress=False)
    result = simulator.run(state, hamiltonian, settings, yaqs.NoiseModel(noise) if gamma else None)
    return np.real(result.expectation_values).T / 2


def exact_closed(n: int, delta: float) -> np.ndarray:
    if delta == 0:
        hopping = -(np.eye(n, k=1) + np.eye(n, k=-1)) / 2
        spread = [abs(scipy.linalg.expm(-1j * t * hopping)) ** 2 for t in TIMES]
        return np.array(spread)[:, :, ::2].sum(axis=2) - 0.5
    model = tl.models.heisenberg(n, delta=delta)
    start = model.chain.projector(("ud" * n)[:n]).to_dense().diagonal()
    kets = [scipy.linalg.expm(-1j * t * model.hamiltonian.to_dense()) @ start for t in TIMES]
    return (
        abs(np.array(kets)) ** 2
        @ np.array([z.to_dense().diagonal().real for z in model.chain.ops("Sz")]).T
    )


def run() -> list[Row]:
    warnings.simplefilter("ignore", tl.AccuracyWarning)
    rows = []
    for n, our_count, their_count, delta, target in ((5, 200, 8, 1.0, 100), (30, 8, 2, 0.0, 100)):
        exact = exact_closed(n, delta)
        our_error, their_error = (
            abs(solve(n, 1, 0.0, delta) - exact).max() for solve in (ours, theirs)
        )
        works = [functools.partial(ours, n, our_count), functools.partial(theirs, n, their_count)]
        (our_total, _), (their_total, _) = in_turns(works, 2)
        our_time, their_time = our_total / our_count, their_total / their_count
        detail = f"{1e3 * our_time:.3g} ms against {their_time:.3g} s per trajectory"
        rows.append(
            Row(
                f"MPS trajectories, {n} sites, against YAQS",
                their_time / our_time,
                "×",
                detail,
                at_least=target,
            )
        )
        detail = f"{our_error:.1e} against {their_error:.1e}, without jumps"
        rows.append(
            Row(f"Our error over YAQS's, {n} sites", our_error / their_error, "", detail, at_most=1)
        )
    return rows
