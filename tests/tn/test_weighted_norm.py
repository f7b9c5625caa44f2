"""The weighted norm, tile by tile against the plain version. The tiles run as Python here."""

import itertools

import numpy as np
import pytest
import scipy.linalg

from tnlindblad.tn.kernels import tile_norm
from tnlindblad.tn.kernels.tiles import facing_blocks
from tnlindblad.tn.norm_constants import SHORT
from tnlindblad.tn.truncation.svd import split
from tnlindblad.tn.truncation.weighted_norm import NormEnvironment, Stretch, restore_marginals

LOCALITY, DIM = 1.7, 3
BLANK = slice(None, None, DIM)


@pytest.fixture(params=[SHORT, SHORT + 1], ids=["short", "long"])
def length(request):
    return request.param


@pytest.fixture(params=[1, 2], ids=["no charge", "parity"])
def site(request, length):
    """An environment, the next tensor as a matrix, and that tensor's tiles and blocks."""
    rng, environment = (
        np.random.default_rng(0),
        NormEnvironment.at_edge(LOCALITY, length, np.ones(1)),
    )
    charges = [np.sort(np.arange(bond) % request.param) for bond in (1, 3, 6, 4)]
    matrix = None
    for left, right in itertools.pairwise(charges):
        if matrix is not None:
            environment = Stretch(environment, BLANK).next_environment(matrix)
        allowed = np.equal.outer(np.add.outer(left, range(DIM)).ravel() % request.param, right)
        matrix = 0.4 * rng.normal(size=allowed.shape) * allowed
    tensor = matrix.reshape(-1, DIM, matrix.shape[1])
    side, blocks, _, _ = facing_blocks(tensor, tensor, environment.entries, environment.entries)
    assert len(blocks) == request.param
    assert environment.is_long == (length > SHORT)
    return environment, matrix, side, blocks


@pytest.mark.parametrize("axis", [0, 1])
def test_both_stretches_give_one_norm_and_can_be_undone(site, axis):
    environment, matrix, side, blocks = site
    stretched = Stretch(environment, BLANK).apply(matrix)
    factors = tile_norm.stretches(environment.entries, side, LOCALITY)
    given = [block.T if axis else block for block in blocks]
    tiled = [block.copy() for block in given]
    tile_norm.stretch(tiled, factors, axis, False)
    # The two take different square roots of the metric, so only the overlaps agree.
    grams = [block @ block.T if axis else block.T @ block for block in tiled]
    assert np.allclose(scipy.linalg.block_diag(*grams), stretched.T @ stretched)
    assert not np.allclose(stretched, matrix)
    tile_norm.stretch(tiled, factors, axis, True)
    assert all(map(np.allclose, tiled, given))
    assert np.allclose(Stretch(environment, BLANK).undo(stretched), matrix)


def test_both_read_the_same_marginal(site):
    environment, matrix, side, blocks = site
    stretched = Stretch(environment, BLANK).apply(matrix)
    home, reader = tile_norm.reader(environment.entries, side)
    found = [reader @ block if b == home else 0 * block[0] for b, block in enumerate(blocks)]
    assert np.allclose(
        np.concatenate(found), Stretch(environment, BLANK).reader(stretched) @ stretched
    )


def test_both_find_the_same_next_environment(site):
    environment, matrix, side, blocks = site
    bases = [block.T.copy() for block in blocks]
    found = tile_norm.next_environment(environment.entries, side, bases, matrix.shape[1], LOCALITY)
    np.testing.assert_allclose(
        found, Stretch(environment, BLANK).next_environment(matrix).entries, atol=1e-14
    )


@pytest.mark.parametrize("is_traceless", [False, True])
def test_both_make_the_same_repairs(is_traceless):
    rng = np.random.default_rng(1)
    matrix = rng.normal(size=(7, 3)) @ rng.normal(size=(3, 6)) + 0.01 * rng.normal(size=(7, 6))
    cut = split(matrix, 0.0, 3, blocks=False)
    u, _, vh = np.linalg.svd(matrix)
    rows, columns = u[:, 3] + (not is_traceless) * u[:, 0], vh[3] + (not is_traceless) * vh[0]
    basis, rest, unrepaired = cut.isometry.T.copy(), cut.rest.copy(), cut.rest.copy()
    scale = 1 / (cut.norm * (1 - cut.discarded) ** 0.5)
    tile_norm.restore_marginal(basis, rest, columns, matrix @ columns, scale, cut.discarded)
    tile_norm.restore_marginal(rest, basis, rows, rows @ matrix, scale, cut.discarded)
    restore_marginals(matrix, cut, rows, columns)
    assert np.allclose(basis.T, cut.isometry) and np.allclose(rest, cut.rest)
    assert np.array_equal(rest, unrepaired) == is_traceless
