"""The tensor networks on PyTorch give what they give on NumPy."""

import importlib.util
import math
import os

import numpy as np
import pytest

import tnlindblad as tl
from tests.setups import SETUPS, over

pytestmark = pytest.mark.skipif(
    importlib.util.find_spec("torch") is None and os.environ.get("CI") != "true",
    reason="needs the torch extra",
)
networks = over(SETUPS, lambda setup: setup.backend in ("mpdo", "mps") and setup.method)


def both(setup, model, state, **options):
    chain = model.chain
    observables = {"sz": chain.ops("Sz"), "hop": chain.op("Sp", 0) * chain.op("Sm", 2)}
    options |= {"observables": observables, "n": 3, "store_states": True}
    return [
        setup(model, state, [0, 0.3, 0.8], array_library=library, **options)
        for library in ("numpy", "torch")
    ]


def assert_same(results, tolerance):
    ours, theirs = results
    for name, values in ours.expect.items():
        assert type(theirs.expect[name]) is np.ndarray
        np.testing.assert_allclose(theirs.expect[name], values, atol=tolerance)
    matrices = [result.final_state.reduced([1, 2]) for result in results]
    np.testing.assert_allclose(*matrices, atol=tolerance)


@networks
@pytest.mark.parametrize("start", ["product", "thermal"])
@pytest.mark.slow
def test_the_same_numbers(setup, start, monkeypatch):
    import torch

    products = []
    monkeypatch.setattr(
        torch.Tensor, "__matmul__", lambda a, b: products.append(1) or torch.matmul(a, b)
    )
    model = tl.models.heisenberg(4)
    state = tl.product_state(model.chain, "dudu")
    if start == "thermal":
        state = tl.thermal_state(model.hamiltonian, 1.0)
    assert_same(both(setup, model, state), 1e-5)
    assert products


@networks
@pytest.mark.slow
def test_a_drive_and_a_distant_coupling(setup):
    chain = tl.Chain([tl.Spin(), tl.Spin(1), tl.Spin()])
    Sx, Sy, Sm = map(chain.ops, ["Sx", "Sy", "Sm"])
    partner = 1 if setup.needs_neighbours else 2
    hamiltonian = Sx[0] * Sy[partner] + (Sx[1] * Sx[2]).modulated(math.cos)
    model = tl.Model(hamiltonian, [Sm[1] + 0.5j * Sm[2]])
    assert_same(both(setup, model, tl.product_state(chain, "uuu")), 1e-5)


@networks
@pytest.mark.filterwarnings("ignore::tnlindblad.AccuracyWarning")
@pytest.mark.slow
def test_a_bond_cap(setup):
    # The fields lift degeneracies, which the two libraries could cut differently.
    model = tl.models.heisenberg(6, delta=0.6)
    fields = sum(0.1 * (k + 1) ** 0.5 * sx for k, sx in enumerate(model.chain.ops("Sx")))
    model = tl.Model(model.hamiltonian + fields, model.jumps)
    cap = 3 if setup.samples else 12
    options = {"truncation": tl.Truncation(max_bond=cap), "method": type(setup.method)(dt=0.1)}
    results = both(setup, model, tl.product_state(model.chain, "duuddu"), **options)
    assert [result.diagnostics["bond"].max() for result in results] == [cap, cap]
    assert_same(results, 1e-4)


def test_the_dense_engine_refuses_another_library():
    with pytest.raises(tl.InputError, match=r'does not take array_library.*backend="mpdo"'):
        tl.evolve(tl.models.two_level(), [1, 0], [0, 1], backend="dense", array_library="torch")
