"""A fermionic bath does without its string where parity allows."""

import numpy as np
import pytest

import tnlindblad as tl

WIRE = tl.models.fermion_wire(6, delta=0.5)
c, cdag, n = map(WIRE.chain.ops, ["c", "cdag", "n"])
EVEN = tl.product_state(WIRE.chain, "010110")
PAIRED = np.eye(64)[[0, 0b100001]].sum(axis=0) / 2**0.5


def changed(field=0, *jumps):
    return tl.Model(WIRE.hamiltonian + field, [*WIRE.jumps, *jumps])


@pytest.mark.parametrize(
    ("model", "start", "method"),
    [
        (WIRE, EVEN, "TEBD"),
        (WIRE, tl.thermal_state(WIRE.hamiltonian, 1.0), "TEBD"),
        (WIRE, PAIRED, "TEBD"),
        (changed(c[2] * c[3] + cdag[3] * cdag[2], c[4] + 0.5j * cdag[5], n[2]), EVEN, "TEBD"),
        (changed(0, c[5].modulated(np.cos) + cdag[5]), EVEN, "TEBD"),
        (changed(0, c[2]), EVEN, "TEBD"),
        (changed(0, WIRE.chain.op([[0, 1], [0, 0]], 2)), EVEN, "TEBD"),
        (changed(0, c[1], cdag[3]), PAIRED, "TEBD"),
        (changed(0, c[0] + n[0]), EVEN, "Taylor"),
        (changed(c[0] + cdag[0]), EVEN, "Taylor"),
        (WIRE, tl.product_state(WIRE.chain, [0, [0.6, 0.8], 0, 1, 1, 1]), "Taylor"),
        (WIRE, tl.thermal_state(WIRE.hamiltonian + c[0] + cdag[0], 1.0), "Taylor"),
        (WIRE, np.eye(64)[[1, 3]].sum(axis=0) / 2**0.5, "Taylor"),
    ],
)
def test_the_whole_state_is_that_of_the_dense_engine(model, start, method):
    mpdo, dense = (tl.evolve(model, start, [0, 0.6], backend=b) for b in ("mpdo", "dense"))
    assert mpdo.info["method"] == method
    assert abs(mpdo.final_state.to_dense() - dense.final_state.to_dense()).max() < 1e-6


@pytest.mark.parametrize("b", [c[1], n[1]], ids=["odd", "even"])
def test_correlations_keep_their_signs(b):
    mpdo, dense = (
        tl.correlation(WIRE, EVEN, [0, 0.5, 1], [cdag[3], cdag[5], n[4]], b, backend=backend)
        for backend in ("mpdo", "dense")
    )
    assert abs(dense).max() > 0.01
    assert abs(mpdo - dense).max() < 1e-5
