"""The fused Horner step against the paper's Algorithm 1 in plain quimb, one thread each.

9 sites from the Néel state to t = 2: order 10, step 0.2, bond 32, plain SVD.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import quimb.tensor as qtn

import tnlindblad as tl
from tests.cases import load

from .harness import Row, timed

ORDER, STEP, STEPS, BOND, CUTOFF = 10, 0.2, 10, 32, 1e-14
CASE = load("nine_sites")
SITES = len(CASE.chain)


def compressed(mpo: Any) -> Any:
    mpo.compress(max_bond=BOND, cutoff=CUTOFF, cutoff_mode="rsum2")
    return mpo


def theirs() -> np.ndarray:
    hamiltonian = CASE.model.hamiltonian.to_quimb()
    jumps = [(j.to_quimb(), j.dag().to_quimb(), (j.dag() * j).to_quimb()) for j in CASE.model.jumps]

    def lindbladian(rho: Any) -> Any:
        total = compressed(
            -1j * compressed(hamiltonian.apply(rho)) + 1j * compressed(rho.apply(hamiltonian))
        )
        for jump, adjoint, rate in jumps:
            total = compressed(total + jump.apply(rho).apply(adjoint))
            total = compressed(total - 0.5 * (rate.apply(rho) + rho.apply(rate)))
        return total

    levels = CASE.data["initial"]["product"]
    rho = qtn.MPO_product_operator([np.diag(np.eye(2)[level]).astype(complex) for level in levels])
    for _ in range(STEPS):
        term = rho
        for k in range(1, ORDER + 1):
            term = lindbladian(term) * (STEP / k)
            rho = compressed(rho + term)
    return (
        np.array([rho.apply(z.to_quimb()).trace() for z in CASE.chain.ops("Sz")]).real
        / rho.trace().real
    )


def ours() -> np.ndarray:
    result = tl.evolve(
        CASE.model,
        CASE.state,
        [0, STEPS * STEP],
        observables={"sz": CASE.chain.ops("Sz")},
        backend="mpdo",
        method=tl.Taylor(ORDER, STEP),
        truncation=tl.Truncation(CUTOFF, BOND, reweight=1),
    )
    return result.expect["sz"][-1]


def run() -> list[Row]:
    warnings.simplefilter("ignore", tl.AccuracyWarning)
    index = list(CASE.times).index(STEPS * STEP)
    exact = np.array([CASE.expect[f"Sz{site}"][index] for site in range(SITES)])
    our_time, our_values = timed(ours, 4)
    their_time, their_values = timed(theirs, 1)
    our_error, their_error = (abs(values - exact).max() for values in (our_values, their_values))
    return [
        Row(
            "Taylor MPDO, 9 sites, against plain quimb",
            their_time / our_time,
            "×",
            f"{our_time:.3g} s against {their_time:.3g} s",
            at_least=50,
        ),
        Row(
            "Our error over plain quimb's",
            our_error / their_error,
            "",
            f"{our_error:.1e} against {their_error:.1e}",
            at_most=1,
        ),
    ]
