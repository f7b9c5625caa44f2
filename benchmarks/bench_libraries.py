"""What is written by hand, against quimb's algorithms and opt_einsum. 30 sites of 4 levels."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import quimb.tensor

from tnlindblad.tn.arrays import contract
from tnlindblad.tn.evolution.tdvp import _projected
from tnlindblad.tn.evolution.tebd.bond_term import MatrixGate
from tnlindblad.tn.evolution.tebd.layers import apply_layers
from tnlindblad.tn.measure import QuadraticMeter
from tnlindblad.tn.mps import MPS
from tnlindblad.tn.product import MPO, Summand, compressed_sum
from tnlindblad.tn.to_quimb import quimb_mpo, quimb_mps
from tnlindblad.tn.truncation.svd import TruncationRule

from .harness import Row, in_turns

SITES, DIM, BOND, MPO_BOND = 30, 4, 32, 6
Work = Callable[[], object]


def pairs() -> dict[str, tuple[Work, Work]]:
    rng, cut = np.random.default_rng(0), TruncationRule(max_bond=BOND)
    ends = [1, *[0] * (SITES - 1), 1]

    def tensors(bond: int, *legs: int) -> list[np.ndarray]:
        return [
            rng.normal(size=(ends[k] or bond, *legs, ends[k + 1] or bond)) for k in range(SITES)
        ]

    mps, operator = MPS.from_tensors(tensors(BOND, DIM)), tensors(MPO_BOND, DIM, DIM)
    mps.move_centre(0)
    theirs, their_mpo = quimb_mps(mps.tensors), quimb_mpo(operator)
    gate, matrix = np.linalg.qr(rng.normal(size=(DIM**2,) * 2))[0], np.diag(np.arange(1.0, DIM + 1))
    meter = QuadraticMeter([[(1.0, ((site, matrix),))] for site in range(SITES)], [DIM] * SITES)
    environment = rng.normal(size=(BOND, MPO_BOND, BOND))
    pair, middle = rng.normal(size=(BOND, DIM, DIM, BOND)), operator[1:3]

    def their_layer() -> None:
        state, centre = theirs.copy(), {"cur_orthog": (0, 0)}
        for bond in range(0, SITES - 1, 2):
            state.canonicalize_((bond, bond + 1), info=centre)
            state.gate_split_(gate, (bond, bond + 1), max_bond=BOND, absorb="right")
            centre["cur_orthog"] = (bond + 1, bond + 1)

    def their_product() -> None:
        network = theirs.gate_with_op_lazy(their_mpo)
        quimb.tensor.tensor_network_1d_compress(network, max_bond=BOND, method="zipup-first")

    layer = dict.fromkeys(range(0, SITES - 1, 2), MatrixGate(gate))
    terms = {(site,): matrix for site in range(SITES)}
    return {
        "a layer of gates, against quimb's gate_split": (
            lambda: apply_layers(mps.copy(), [layer], cut),
            their_layer,
        ),
        "an MPO on an MPS, against quimb's zip-up with oversampling": (
            lambda: compressed_sum([Summand(1.0, MPO(operator), mps)], cut),
            their_product,
        ),
        "a sweep of truncations, against quimb's left_compress": (
            lambda: mps.copy().compress(cut),
            lambda: theirs.copy().left_compress(max_bond=BOND),
        ),
        "all single-site values, against quimb's compute_local_expectation": (
            lambda: meter.of_mps(mps),
            lambda: theirs.compute_local_expectation(terms, return_all=True),
        ),
        "TDVP's product on two sites, against opt_einsum": (
            lambda: _projected(environment, middle, environment, pair),
            lambda: contract(
                "bwa,apsA,wqpW,WtsV,BVA->bqtB", environment, pair, *middle, environment
            ),
        ),
    }


def run() -> list[Row]:
    rows = []
    for name, works in pairs().items():
        (ours, _), (theirs, _) = in_turns(works, 20)
        detail = f"{1e3 * ours:.3g} ms against {1e3 * theirs:.3g} ms"
        rows.append(Row(f"By hand: {name}", theirs / ours, "× faster", detail))
    return rows
