"""Layers of gates, compiled and not, against the full tensor."""

import math

import numpy as np
import pytest
import scipy.linalg

import tnlindblad as tl
from tnlindblad.tn.evolution.tebd.bond_term import MatrixGate
from tnlindblad.tn.evolution.tebd.layers import apply_layers
from tnlindblad.tn.evolution.tebd.splitting import SCHEMES
from tnlindblad.tn.mps import MPS
from tnlindblad.tn.truncation.svd import TruncationRule

from .support import full, random_tensors

DIMS = [3, 2, 4, 3, 2, 3, 4, 2]


def random_layers(rng, dims, dtype, modulus, count=7):
    """Gates that keep the sum of the levels modulo ``modulus``; some bonds have none."""

    def gate(p, q):
        charges = np.add.outer(range(p), range(q)).ravel() % modulus
        noise = rng.normal(size=(p * q, p * q, 2)) @ [1, 1j]
        noise = noise if dtype is complex else noise.real
        return MatrixGate(np.eye(p * q) + 0.3 * noise * np.equal.outer(charges, charges))

    return [
        {b: gate(*dims[b : b + 2]) for b in range(k % 2, len(dims) - 1, 2) if rng.random() < 0.9}
        for k in range(count)
    ]


def uncompiled(layers):
    return [{bond: gate.matrix.__matmul__ for bond, gate in layer.items()} for layer in layers]


def applied(layers, tensor):
    dims = tensor.shape
    for bond, gate in (entry for layer in layers for entry in layer.items()):
        tensor = gate(tensor.reshape(math.prod(dims[:bond]), dims[bond] * dims[bond + 1], -1))
    return tensor.reshape(dims)


def one_level_each(levels, dtype):
    return [np.eye(d, dtype=dtype)[k][None, :, None] for d, k in zip(DIMS, levels, strict=True)]


def check_exact(dtype, modulus, locality):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        levels = rng.integers(DIMS) * (seed % 4 > 0)
        tensors, layers = one_level_each(levels, dtype), random_layers(rng, DIMS, dtype, modulus)
        mps, expected = MPS.from_tensors(tensors, locality), applied(layers, full(tensors))
        mps.move_centre(seed)
        apply_layers(mps, layers[:3], TruncationRule())
        apply_layers(mps, layers[3:], TruncationRule())
        found = full(mps.scaled_tensors())
        assert np.linalg.norm(found - expected) < 1e-4 * np.linalg.norm(expected)
        assert not found[(np.indices(DIMS).sum(axis=0) - levels.sum()) % modulus != 0].any()


@pytest.mark.parametrize("modulus", [1, 2, 100], ids=["no charge", "parity", "number"])
def test_real_layers_are_exact_and_keep_a_charge_sharp(modulus, locality):
    check_exact(float, modulus, locality)


@pytest.mark.parametrize("modulus", [1, 3, 100])
def test_complex_layers_are_exact_and_keep_a_charge_sharp(modulus):
    check_exact(complex, modulus, 1.0)


@pytest.mark.parametrize("modulus", [1, 2])
def test_the_compiled_sweep_truncates_as_the_general_one(modulus, locality):
    rng = np.random.default_rng(4)
    layers = random_layers(rng, DIMS, float, modulus, 5)
    states = [MPS.from_tensors(one_level_each([0] * 8, float), locality) for _ in range(2)]
    for mps, gates in zip(states, (layers, uncompiled(layers)), strict=True):
        apply_layers(mps, gates, TruncationRule(max_bond=8))
    compiled, general = (full(mps.scaled_tensors()) for mps in states)
    truncation = np.linalg.norm(general - applied(layers, full(one_level_each([0] * 8, float))))
    assert states[0].budget.capped == pytest.approx(states[1].budget.capped, rel=0.02)
    assert states[0].budget.capped > 1e-5
    assert np.linalg.norm(compiled - general) < 0.1 * truncation


def test_a_gate_that_annihilates_or_overflows(locality):
    tensors = random_tensors(np.random.default_rng(5), DIMS, 4)
    mps = MPS.from_tensors(tensors, locality)
    apply_layers(mps, [{0: MatrixGate(np.zeros((6, 6)))}], TruncationRule())
    assert mps.log_norm == -math.inf
    for value in (np.nan, np.inf, 1e200):
        layers = [{2: MatrixGate(np.diag(np.full(12, value)))}]
        with np.errstate(all="ignore"), pytest.raises(tl.ConvergenceError, match="overflowed"):
            apply_layers(MPS.from_tensors(tensors, locality), layers, TruncationRule())


@pytest.mark.parametrize("scheme", SCHEMES, ids=lambda scheme: scheme.name)
def test_a_scheme_has_its_order(scheme):
    parts = np.random.default_rng(6).normal(size=(2, 4, 4))

    def error(dt):
        product = np.eye(4)
        for k, share in enumerate(scheme.shares):
            product = scipy.linalg.expm(share * dt * parts[k % 2]) @ product
        return np.linalg.norm(product - scipy.linalg.expm(dt * parts.sum(axis=0)))

    assert np.log2(error(0.1) / error(0.05)) == pytest.approx(scheme.order + 1, abs=0.2)
