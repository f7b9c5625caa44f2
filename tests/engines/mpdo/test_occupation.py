"""Steps that are fitted to the occupied levels of large sites."""

import numpy as np
import pytest

import tnlindblad as tl
from tnlindblad.engines.mpdo.occupation import Occupation, occupation_of
from tnlindblad.states.basis import coefficients_of
from tnlindblad.tn.mps import MPS

pytestmark = pytest.mark.filterwarnings("ignore:the top level of a boson")


def occupation(*populations):
    tensors = [coefficients_of(np.diag(p)).real[None, :, None] for p in populations]
    return occupation_of(MPS.from_tensors(tensors), [np.ones(len(p) ** 2) for p in populations])


def test_each_level_counts_as_on_its_fullest_site():
    found = occupation([0.95, 0.05, 0, 0], [0.5, 0.5], [0, 0, 0.005, 0.995])
    assert found == Occupation(((0, 1, 2, 0),))
    assert occupation([1, 0, 0, 0], [1, 0, 0, 0]) == Occupation(((0, 2, 4, 6),))
    assert found | Occupation(((1, 0, 3, 1),)) == Occupation(((0, 0, 2, 0),))


def test_its_matrix_scales_each_entry_by_the_roots_of_two_populations():
    rho, roots = np.arange(9.0).reshape(3, 3), np.array([1, 0.1, 0.01])
    scaled = Occupation(((0, 2, 4),)).matrix(9) @ coefficients_of(rho)
    assert np.allclose(scaled, coefficients_of(rho * np.outer(roots, roots)))


def solve(model, levels, stop, **options):
    start, watch = tl.product_state(model.chain, levels), {"n": model.chain.ops("n")}
    return tl.evolve(model, start, [0, stop / 2, stop], observables=watch, **options)


def test_empty_levels_allow_longer_steps():
    model = tl.models.bose_hubbard(4, dim=3, U=2, gamma=0.5, drive=0.05)
    options = {"tol": 1e-7, "truncation": tl.Truncation(cutoff=1e-20)}
    empty, full = (solve(model, levels, 2, **options) for levels in ([0] * 4, [0, 1, 2, 1]))
    assert empty.diagnostics["steps"][-1] < 0.75 * full.diagnostics["steps"][-1]
    assert abs(empty.expect["n"] - solve(model, [0] * 4, 2).expect["n"]).max() < 1e-7


@pytest.mark.parametrize("filler", ["drive", "two-photon pump", "pulse"])
def test_levels_that_fill_within_a_step_cost_no_accuracy(filler):
    base = tl.models.bose_hubbard(4, dim=3, U=4, gamma=0.1, drive=3.0 * (filler == "drive"))
    hamiltonian, jumps, a = base.hamiltonian, list(base.jumps), base.chain.op("a", 1)
    if filler == "two-photon pump":
        jumps.append(2 * a.dag() * a.dag())
    if filler == "pulse":
        hamiltonian += (a + a.dag()).modulated(lambda t: 8.0 * (0.3 < t < 0.5))
    model = tl.Model(hamiltonian, jumps)
    result = solve(model, [0] * 4, 1, backend="mpdo", tol=1e-5)
    error = abs(result.expect["n"] - solve(model, [0] * 4, 1).expect["n"]).max()
    assert error <= min(1e-5, 2 * result.diagnostics["step_error"][-1] + 1e-7)
