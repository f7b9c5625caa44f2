"""Swap networks: every pair meets once, and the sites come home."""

import itertools

import numpy as np
import pytest

import tnlindblad as tl
from tnlindblad.tn.evolution.tebd.network import backwards, swap_network


@pytest.mark.parametrize("seed", range(40))
def test_every_edge_acts_once_between_neighbours(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(3, 14))
    pairs = list(itertools.combinations(range(size), 2))
    edges = {pairs[k] for k in rng.permutation(len(pairs))[: rng.integers(1, len(pairs) + 1)]}
    opening, first, middle, last = swap_network(size, edges)
    sites = list(range(size))
    for layer in (*opening, first, *middle, last, *backwards(middle), first, *backwards(opening)):
        assert len({site for slot in layer for site in slot.edge}) == 2 * len(layer)
        for slot in layer:
            assert sites[slot.bond : slot.bond + 2] == [slot.left, slot.right]
            if slot.swaps:
                sites[slot.bond : slot.bond + 2] = slot.right, slot.left
    assert sites == list(range(size))
    acting = [slot.edge for layer in (first, *middle, last) for slot in layer if slot.acts]
    assert sorted(acting) == sorted(edges)
    assert not any(slot.swaps for slot in first + last)


@pytest.mark.parametrize("width", [2, 3, 4])
def test_the_cost_of_a_strip_is_linear_in_its_length(width):
    short, long = (
        swap_network(width * length, tl.models.lattice_bonds("square", length, width)).cost / length
        for length in (10, 100)
    )
    assert long < 1.2 * short < 1.2 * width**2
