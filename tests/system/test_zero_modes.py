"""Majorana modes that a model leaves alone, against the commutant of its matrices."""

import itertools

import numpy as np
import pytest

import tnlindblad as tl
from tnlindblad.system.analysis.zero_modes import has_untouched_fermion


def dissipative_wire(size, angle):
    """Its jumps pump towards a p-wave superconductor, and leave a mode at each end alone."""
    c = tl.Chain([tl.Fermion()] * size).ops("c")
    pairs = itertools.pairwise(c)
    return tl.Model(
        None, [np.sin(angle) * (a.dag() + b.dag()) + np.cos(angle) * (a - b) for a, b in pairs]
    )


@pytest.mark.parametrize("spared", range(4))
@pytest.mark.parametrize("seed", range(3))
def test_random_interacting_models(seed, spared):
    rng = np.random.default_rng(seed)
    chain = tl.Chain([tl.Fermion(), tl.Spin(), tl.Fermion(), tl.Fermion()])
    c = [chain.op("c", site) for site in (0, 2, 3)]
    plain = [x for a in c for x in (a + a.dag(), 1j * (a - a.dag()))]
    rotation = np.linalg.qr(rng.normal(size=(6, 6)))[0]
    modes = [sum(w * x for w, x in zip(row, plain, strict=True)) for row in rotation]
    used = modes[spared:]
    hamiltonian = 1e9j * used[0] * used[1] * chain.op("X", 1)
    jumps = [used[0] * used[1] * used[2], *(1e-3 * (a + 0.5j * used[0]) for a in used[1:])]

    pair = (1j * modes[0] * modes[1]).to_dense()
    matrices = [op.to_dense() for op in (hamiltonian, *jumps)]
    is_conserved = all(abs(x @ pair - pair @ x).max() < 1e-12 * abs(x).max() for x in matrices)
    assert has_untouched_fermion([hamiltonian, *jumps]) == is_conserved == (spared > 1)


@pytest.mark.parametrize("angle", [np.pi / 4, 0.5])
@pytest.mark.parametrize(("size", "backend"), [(5, "dense"), (40, "mpdo")])
def test_the_ends_of_a_wire_give_it_several_steady_states(size, backend, angle):
    with pytest.raises(tl.InputError, match="not unique"):
        tl.steady_state(dissipative_wire(size, angle), backend=backend)


def test_a_weak_loss_at_one_end_leaves_one_steady_state():
    wire = dissipative_wire(12, np.pi / 4)
    c = wire.chain.ops("c")
    assert not has_untouched_fermion([*wire.jumps, 1e-9 * c[0]])
    state = tl.steady_state(tl.Model(None, [*wire.jumps, c[0]]), accuracy=1e-3)
    assert state.info["unique"]
    assert state.expect(c[6] * c[7]) == pytest.approx(0.25, abs=1e-3)
