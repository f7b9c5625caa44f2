"""The choice of "auto" between an MPDO and the dense backend, with its limit moved to few sites."""

import numpy as np
import pytest

import tnlindblad as tl
from tnlindblad.engines.dense.liouvillian import assembly
from tnlindblad.runs import selection


@pytest.fixture(autouse=True)
def lower_limit(monkeypatch):
    monkeypatch.setitem(selection._LARGEST_DENSE, "evolve", 2**5)


def solve(model, stop, **options):
    start = tl.product_state(model.chain, [site % 2 for site in range(len(model.chain))])
    return tl.evolve(model, start, [0, stop], observables={"z": model.chain.ops("Z")}, **options)


def test_a_bond_that_grows_gives_way_to_the_dense_backend():
    result, exact = (solve(tl.models.heisenberg(8), 5, backend=b) for b in ("auto", "dense"))
    assert result.info["backend"] == "dense"
    assert np.array_equal(result.expect["z"], exact.expect["z"])


def test_a_small_bond_does_not():
    assert solve(tl.models.ising(11), 1).info["backend"] == "mpdo"


@pytest.mark.parametrize("option", ["checkpoint", "accuracy", "method"])
def test_options_that_are_meant_for_an_mpdo_keep_it(option, tmp_path):
    value = {"checkpoint": tmp_path / "run.h5", "accuracy": 1e-2, "method": tl.TEBD()}[option]
    assert solve(tl.models.heisenberg(6), 5, **{option: value}).info["backend"] == "mpdo"


def test_the_mpdo_goes_on_where_memory_is_short(monkeypatch):
    refused = []

    def refuse(*arguments):
        refused.append(arguments)
        raise tl.InputError("no memory")

    monkeypatch.setattr(assembly, "require_memory", refuse)
    assert solve(tl.models.heisenberg(6), 5).info["backend"] == "mpdo" and refused
