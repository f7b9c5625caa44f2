"""The truncated split and the QR, against NumPy's SVD."""

import numpy as np
import pytest
import scipy.linalg

import tnlindblad as tl
from tnlindblad.tn.truncation import svd


def with_spectrum(rng, shape, values, dtype):
    def frame(size):
        draws = rng.normal(size=(size, len(values), 2)) @ [1, 1j]
        return np.linalg.qr(draws if dtype is complex else draws.real)[0]

    return (frame(shape[0]) * values) @ frame(shape[1]).T


def rebuilt(result):
    return result.norm * np.sqrt(1 - result.discarded) * result.isometry @ result.rest


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("blocks", [True, False])
@pytest.mark.parametrize("shape", [(6, 8), (96, 96), (300, 40), (40, 300)])
@pytest.mark.parametrize(
    ("cutoff", "cap"), [(1e-14, 1000), (2e-6, 1000), (1e-14, 5), (2e-22, 1000)]
)
def test_a_split_discards_what_the_svd_would(dtype, blocks, shape, cutoff, cap):
    values = 3 * np.logspace(0, -13, min(shape))
    matrix = with_spectrum(np.random.default_rng(1), shape, values, dtype)
    result = svd.split(matrix, cutoff, cap, blocks)
    tails = np.append(np.cumsum(values[::-1] ** 2)[::-1], 0) / (values**2).sum()
    rank = result.isometry.shape[1]
    assert abs(rank - min(cap, np.argmax(tails <= cutoff))) <= (cutoff == 1e-14)
    assert np.allclose(result.isometry.conj().T @ result.isometry, np.eye(rank), atol=1e-12)
    lost = np.linalg.norm(matrix - rebuilt(result)) ** 2 / (values**2).sum()
    rounding = 2e-15 if cutoff >= 1e-14 else 1e-28
    assert lost == pytest.approx(tails[rank], rel=0.02, abs=rounding)
    assert result.discarded == pytest.approx(lost, rel=1e-3, abs=rounding)


@pytest.mark.parametrize("cutoff", [1e-12, 1e-24])
def test_blocks_stay_exactly_apart(cutoff):
    rng = np.random.default_rng(2)
    sizes = [(30, 20), (3, 9), (25, 25)]
    matrix = scipy.linalg.block_diag(*(rng.normal(size=size) for size in sizes), np.zeros((2, 1)))
    order = rng.permutation(len(matrix))
    matrix = matrix[order][:, rng.permutation(matrix.shape[1])]
    labels = np.repeat([0, 1, 2, 3], [30, 3, 25, 2])[order]
    result, (q, r) = svd.split(matrix, cutoff), svd.qr(matrix)
    for isometry, product in ((result.isometry, rebuilt(result)), (q, q @ r)):
        assert np.allclose(product, matrix, atol=1e-10)
        assert isometry.shape[1] == 20 + 3 + 25
        assert all(len(set(labels[column != 0])) == 1 for column in isometry.T)


@pytest.mark.parametrize("blocks", [True, False])
def test_zero_and_overflowed_matrices(blocks):
    result = svd.split(np.zeros((4, 6)), 1e-14, blocks=blocks)
    assert (result.norm, result.discarded, result.rest.any()) == (0, 0, False)
    for value in (np.nan, np.inf, 1e200):
        with pytest.raises(tl.ConvergenceError, match="overflowed"):
            svd.split(np.full((30, 30), value), 1e-14, blocks=blocks)
        with pytest.raises(tl.ConvergenceError, match="overflowed"):
            svd.split(scipy.linalg.block_diag(value, np.ones((60, 60))), 1e-14, blocks=blocks)


@pytest.mark.parametrize("n", [4, 7], ids=["plain LAPACK", "compiled"])
def test_the_slower_driver_takes_over_when_the_fast_one_fails(monkeypatch, n):
    model = tl.models.heisenberg(n)
    start, watch = tl.product_state(model.chain, ("ud" * n)[:n]), {"z": model.chain.ops("Sz")}

    def solve():
        return tl.evolve(model, start, [0, 0.3], observables=watch, backend="mpdo").expect["z"]

    expected, used = solve(), []
    lapack, kernel = svd._lapack, svd._kernel

    def unreliable_lapack(name, dtype):
        used.append(name)
        if name == "gesdd" and used.count(name) % 5 == 0:
            return lambda matrix, **_: (matrix * np.nan, None, None, 1)
        return lapack(name, dtype)

    def unreliable_kernel(name, dtype):
        used.append(name)
        if name == "split" and used.count(name) % 3 == 0:
            raise np.linalg.LinAlgError("Eigenvalues did not converge")
        return kernel(name, dtype)

    monkeypatch.setattr(svd, "_lapack", unreliable_lapack)
    monkeypatch.setattr(svd, "_kernel", unreliable_kernel)
    assert np.allclose(solve(), expected, atol=1e-6)
    assert "gesvd" in used
