"""MPSs, their products and their norms, against full tensors."""

import functools

import numpy as np
import pytest

from tnlindblad.tn.evolution.exponential import exponential_action
from tnlindblad.tn.measure import LinearMeter, QuadraticMeter
from tnlindblad.tn.mps import MPS, relative_distance
from tnlindblad.tn.product import MPO, Summand, compressed_sum
from tnlindblad.tn.tensors import decompose
from tnlindblad.tn.truncation.svd import TruncationRule

from .support import full, random_tensors


def matrix_of(tensors):
    tensor = full(tensors)
    tensor = tensor.transpose([*range(0, tensor.ndim, 2), *range(1, tensor.ndim, 2)])
    return tensor.reshape(round(tensor.size**0.5), -1)


@pytest.mark.parametrize("dims", [[3], [2, 3], [4, 2, 3, 4, 4, 3, 2]])
def test_a_compressed_sum_is_the_sum(dims, locality):
    rng = np.random.default_rng(0)
    x, y, mpo = (
        random_tensors(rng, dims, 5),
        random_tensors(rng, dims, 2),
        random_tensors(rng, dims, 6, 2),
    )
    first, second = MPS.from_tensors(x, locality), MPS.from_tensors(y, locality)
    # The true bond is far above those of the summands, so the sketch has to grow.
    total = compressed_sum(
        [Summand(0.5, MPO(mpo), first), Summand(-3, None, second)], TruncationRule(1e-26)
    )
    expected = 0.5 * matrix_of(mpo) @ full(x).ravel() - 3 * full(y).ravel()
    assert np.allclose(
        full(total.scaled_tensors()).ravel(), expected, atol=1e-9 * abs(expected).max()
    )


def test_the_budget_reports_what_a_cap_costs():
    tensor = np.random.default_rng(1).normal(size=[3] * 6)
    exact = MPS.from_tensors(decompose(tensor))
    mps = exact.copy()
    mps.compress(TruncationRule(1e-14, 20))
    error = np.linalg.norm(full(mps.scaled_tensors()) - tensor) / np.linalg.norm(tensor)
    assert mps.largest_bond == 20
    assert mps.budget.capped == pytest.approx(error**2)
    assert relative_distance(exact, mps) == pytest.approx(error)
    assert exact.budget.discarded == 0


def span_weights(length, locality):
    """The weight of each string on one side of a cut, with the site at the cut as the last axis."""
    non_identity = np.indices([3] * length) > 0
    reach = (non_identity * np.arange(length, 0, -1).reshape(-1, *[1] * length)).max(axis=0)
    return locality ** -reach.astype(float)


def test_a_locality_truncates_in_its_norm_and_keeps_the_marginals():
    tensor = np.random.default_rng(2).normal(size=[3] * 6)
    tensor[(0,) * 6] = 20
    mps = MPS.from_tensors(decompose(tensor), locality=2.0)
    mps.move_centre(2)
    mps.set_pair(2, mps.pair(2), TruncationRule(1e-14, 8), rightward=True)

    weights = np.outer(span_weights(3, 2.0), span_weights(3, 2.0).T)
    before, after = tensor.reshape(27, 27), full(mps.scaled_tensors()).reshape(27, 27)
    values = np.linalg.svd(weights * before, compute_uv=False)
    assert mps.budget.discarded == pytest.approx((values[8:] ** 2).sum() / (values**2).sum(), 1e-2)
    assert np.linalg.norm(weights * (after - before)) < 1.01 * np.linalg.norm(values[8:])
    assert np.allclose(after[0], before[0], atol=1e-4)
    assert np.allclose(after[:, 0], before[:, 0], atol=1e-4)
    assert abs(after - before).max() > 1


def test_meters_share_environments_without_mixing_them_up():
    rng = np.random.default_rng(4)
    dims = [2, 3, 2, 3, 2]
    tensors = [
        a + 1j * b for a, b in zip(*(random_tensors(rng, dims, 3) for _ in "ab"), strict=True)
    ]
    vector = full(tensors).ravel()
    stock = [rng.normal(size=(2, d, d, 2)) @ [1, 1j] for d in dims]
    stock = [[(matrix, matrix[0].copy()) for matrix in pair] for pair in stock]
    choices = [{i: rng.integers(2) for i in range(5) if rng.random() < 0.5} for _ in range(40)]

    def sums(kind):
        return [[(2j, tuple((i, stock[i][k][kind]) for i, k in c.items()))] for c in choices]

    def whole(choice, kind, identity):
        factors = [
            stock[i][choice[i]][kind] if i in choice else identity(d) for i, d in enumerate(dims)
        ]
        return 2j * functools.reduce(np.kron, factors)

    quadratic = [vector.conj() @ whole(c, 0, np.eye) @ vector for c in choices]
    linear = [whole(c, 1, lambda d: np.eye(d)[0]) @ vector for c in choices]
    assert np.allclose(QuadraticMeter(sums(0), dims)(tensors), quadratic)
    assert np.allclose(LinearMeter(sums(1), dims)(tensors), linear)


@pytest.mark.parametrize(("dims", "centre"), [([3], 0), *(([2, 3, 4, 2], k) for k in range(4))])
def test_single_site_values_hold_wherever_the_centre_is(dims, centre):
    rng = np.random.default_rng(5)
    tensors = [
        a + 1j * b for a, b in zip(*(random_tensors(rng, dims, 3) for _ in "ab"), strict=True)
    ]
    vector = full(tensors).ravel() / np.linalg.norm(full(tensors))
    factors = [np.triu(rng.normal(size=(d, d, 2)) @ [1, 1j]) for d in dims]
    expected = []
    for site, factor in enumerate(factors):
        whole = [factor if i == site else np.eye(d) for i, d in enumerate(dims)]
        expected.append(2j * vector.conj() @ functools.reduce(np.kron, whole) @ vector)
    singles = [(2j, ((site, factor),)) for site, factor in enumerate(factors)]
    nothing = (1.0, ((0, np.zeros_like(factors[0])),))
    meter = QuadraticMeter([*([one] for one in singles), [*singles, (3.0, ())], [nothing]], dims)
    mps = MPS.from_tensors(tensors)
    mps.move_centre(centre)
    assert np.allclose(meter.of_mps(mps), [*expected, sum(expected) + 3, 0], rtol=0, atol=1e-13)


def test_a_long_exponential_does_not_cancel_its_digits():
    rates = np.array([-60.0, -1 + 80j, 0.0])
    result = exponential_action(lambda x: rates * x, np.ones(3, complex), 1.0, 1e-14)
    assert np.allclose(result, np.exp(rates), atol=1e-10)
