"""Ground states against NumPy and free fermions, and runs that start from them."""

import numpy as np
import pytest

import tnlindblad as tl
from tests.cases import load
from tests.graphs import KINDS, random_model

OVER_METHODS = pytest.mark.parametrize("truncation", [None, tl.Truncation()], ids=["exact", "DMRG"])


# The first complex DMRG waits for quimb to compile its kernels.
@pytest.mark.parametrize(
    "truncation",
    [None, pytest.param(tl.Truncation(), marks=pytest.mark.slow)],
    ids=["exact", "DMRG"],
)
@pytest.mark.parametrize("kind", KINDS)
def test_random_graphs(kind, truncation):
    hamiltonian = 1e9 * random_model(3, kind, size=6).hamiltonian
    energies, vectors = np.linalg.eigh(hamiltonian.to_dense())
    state = tl.ground_state(hamiltonian, truncation=truncation)
    assert state.info["energy"] == pytest.approx(energies[0], rel=1e-9)
    assert state.fidelity(vectors[:, 0]) == pytest.approx(1, abs=1e-7)
    assert state.info["converged"] and not state.info["degenerate"]


@OVER_METHODS
def test_initial_picks_the_sector_of_every_conserved_number(truncation):
    model = tl.models.hubbard(6, U=0)
    start = tl.product_state(model.chain, "111010000000")
    state = tl.ground_state(model.hamiltonian, initial=start, truncation=truncation)
    modes = -2 * np.cos(np.pi * np.arange(1, 7) / 7)
    assert state.info["energy"] == pytest.approx(modes[:3].sum() + modes[0], abs=1e-8)
    assert sum(state.expect(model.chain.ops("n")[1::2])) == pytest.approx(1)


@pytest.mark.slow
@OVER_METHODS
@pytest.mark.parametrize(
    "hamiltonian",
    [
        tl.models.ising(10, h=0.01).hamiltonian,
        tl.models.heisenberg(9, J=-1).hamiltonian,
        tl.models.heisenberg(10).hamiltonian,
    ],
    ids=["two wells", "a doublet", "a multiplet"],
)
def test_a_degeneracy_is_reported(hamiltonian, truncation):
    with pytest.warns(tl.AccuracyWarning, match="degenerate"):
        state = tl.ground_state(hamiltonian, truncation=truncation)
    assert state.info["degenerate"]
    assert state.info["energy"] == pytest.approx(
        np.linalg.eigvalsh(hamiltonian.to_dense())[0], abs=1e-7
    )


def test_a_search_that_has_not_converged_says_how_far_it_is():
    hamiltonian = tl.models.heisenberg(12, J=-1).hamiltonian
    with pytest.warns(tl.AccuracyWarning, match="not converged.*raise max_bond above 4"):
        state = tl.ground_state(hamiltonian, truncation=tl.Truncation(max_bond=4))
    error = state.info["energy"] - tl.ground_state(hamiltonian).info["energy"]
    assert error / 3 < state.info["energy_error"] < 10 * error


def test_a_run_with_a_bath_of_fermions_starts_from_it():
    model = tl.models.fermion_wire(10, J=-1)
    c, n = map(model.chain.ops, ["c", "n"])
    lossy, values = tl.Model(model.hamiltonian, [c[4]]), []
    for truncation, backend in ((None, "dense"), (None, "mpdo"), (tl.Truncation(), "mpdo")):
        start = tl.ground_state(
            model.hamiltonian + 0.8 * (sum(n[::2]) - sum(n[1::2])), truncation=truncation
        )
        options = {"accuracy": 1e-3, "method": tl.TEBD()} if backend == "mpdo" else {}
        values.append(
            tl.evolve(
                lossy, start, [0, 0.5], observables={"n": n}, backend=backend, **options
            ).expect["n"]
        )
    assert np.ptp(values, axis=0).max() < 1e-3


# The run's own account, 2e-4, is far above its error.
@pytest.mark.filterwarnings("ignore:truncation discarded")
@pytest.mark.slow
def test_the_quench_of_forty_sites():
    case = load("quench_40")
    assert case.state.info["energy"] == pytest.approx(case.data["ground_energy"], abs=1e-7)
    assert case.error(case.solve(truncation=tl.Truncation(max_bond=64))) < 1e-5


def test_one_site_and_bad_input():
    assert tl.ground_state(np.diag([2.0, -1, 3])).info["energy"] == pytest.approx(-1)
    model = tl.models.heisenberg(4, J=-1)
    hamiltonian, X = model.hamiltonian, model.chain.ops("X")
    for call, words in (
        (lambda: tl.thermal_state(hamiltonian, np.inf), "ground_state"),
        (lambda: tl.ground_state(hamiltonian.modulated(np.cos)), "constant"),
        (lambda: tl.ground_state(1j * hamiltonian), "Hermitian"),
        (lambda: tl.ground_state(hamiltonian, truncation=tl.Truncation(reweight=2)), "reweight"),
        (lambda: tl.ground_state(hamiltonian + X[0], initial=np.eye(16)[0]), "there is none"),
        (lambda: tl.ground_state(hamiltonian, initial=np.ones(16) / 4), "sharp"),
    ):
        with pytest.raises(tl.InputError, match=words):
            call()


@pytest.mark.parametrize("sites", [6, 10])
def test_degenerate_fermions_have_one_parity(sites):
    """Kitaev's chain at its sweet spot, where each bond has the energy -1."""
    chain = tl.Chain([tl.Fermion()] * sites)
    c = chain.ops("c")
    half = sum(-c[i].dag() * c[i + 1] + c[i] * c[i + 1] for i in range(sites - 1))
    with pytest.warns(tl.AccuracyWarning, match=r"degenerate.*by a small field\.$"):
        state = tl.ground_state(half + half.dag())
    assert state.info["energy"] == pytest.approx(1 - sites)
    assert abs(state.expect(np.prod(list(chain.ops(np.diag([1, -1])))))) == pytest.approx(1)
