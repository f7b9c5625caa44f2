import numpy as np
import pytest

from tnlindblad.tn.truncation.svd import split


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("shape", [(95, 120), (96, 120), (131, 100)])
def test_a_split_by_one_triangle_of_the_gram_matrix_is_that_of_the_svd(dtype, shape):
    rng = np.random.default_rng(0)
    left, right = (rng.normal(size=(size, 60)).view(dtype)[:, :30] for size in shape)
    matrix = left * 0.5 ** np.arange(30) @ right.T
    weights, found = np.linalg.svd(matrix, compute_uv=False) ** 2, split(matrix, 1e-14, 12)
    rest = matrix - found.isometry @ found.isometry.conj().T @ matrix
    assert np.linalg.norm(rest) ** 2 == pytest.approx(weights[12:].sum(), rel=1e-2)
    assert found.discarded == pytest.approx(weights[12:].sum() / weights.sum(), rel=1e-2)
