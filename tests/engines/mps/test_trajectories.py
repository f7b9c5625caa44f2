"""MPS trajectories: their statistics, and the METTS that they start from."""

import numpy as np
import pytest
import scipy.linalg

import tnlindblad as tl
from tests.cases import load
from tests.chains import from_neel, xxz
from tnlindblad.engines.mps import metts

MPS = {"backend": "mps", "workers": 1}


def thermal_sigmas(model, beta, n):
    hamiltonian = model.hamiltonian
    Sx, Sz = model.chain.ops("Sx"), model.chain.ops("Sz")
    watch = [hamiltonian, Sx[0] * Sx[-1], Sz[0] * Sz[-1], sum(Sx) ** 2]
    start = tl.thermal_state(hamiltonian, beta)
    result = tl.trajectories(
        model, start, [0], observables={"o": watch}, n=n, seed=2, tol=1e-4, **MPS
    )
    rho = scipy.linalg.expm(-beta * hamiltonian.to_dense())
    exact = [np.trace(rho @ op.to_dense()).real / np.trace(rho).real for op in watch]
    return abs(result.expect["o"][0] - exact) / result.stderr["o"][0], result.info["settings"]


@pytest.mark.parametrize("beta", [1.0, -2.0, 6.0])
@pytest.mark.slow
def test_metts_drawn_directly_average_to_the_gibbs_state(beta):
    sigmas, settings = thermal_sigmas(xxz(5), beta, 1500)
    assert settings["metts_burn_in"] == 0
    assert sigmas.max() < 4


@pytest.mark.slow
def test_metts_from_a_chain_are_ergodic_although_total_spin_is_conserved(monkeypatch):
    monkeypatch.setattr(metts, "_OPERATOR_BOND", 1)
    sigmas, settings = thermal_sigmas(xxz(5), 1.0, 300)
    assert settings["metts_burn_in"] > 0
    assert sigmas.max() < 4


@pytest.mark.slow
def test_the_shared_first_stretch_changes_no_trajectory():
    def run(**options):
        arguments = {"n": 12, "seed": 5, "record_jumps": True, **MPS, **options}
        return from_neel(xxz(6), np.linspace(0, 2, 9), tl.trajectories, **arguments)

    together, apart = run(), tl.merge([run(shard=(k, 12)) for k in range(12)])
    assert np.array_equal(together.jumps, apart.jumps)
    assert np.allclose(together.expect["sz"], apart.expect["sz"], atol=1e-13)


@pytest.mark.parametrize("method", [tl.Taylor(10, 0.1), tl.TEBD(0.5), tl.TDVP()], ids=repr)
def test_a_jump_comes_when_the_norm_meets_its_threshold_whatever_the_step(method):
    def jumps(**options):
        arguments = {"n": 6, "seed": 3, "record_jumps": True, **MPS, **options}
        return from_neel(xxz(4), [0, 3], tl.trajectories, **arguments).jumps

    fine, given = jumps(method=tl.Taylor(12, 0.02), tol=1e-10), jumps(method=method)
    assert len(fine) > 6
    assert np.array_equal(fine["channel"], given["channel"])
    assert np.allclose(fine["time"], given["time"], atol=1e-3)


@pytest.mark.slow
def test_deviations_over_forty_seeds_are_standard_normal():
    case, scores = load("five_sites"), []
    for seed in range(40):
        result = tl.trajectories(
            case.model,
            case.state,
            case.times[:16:5],
            observables=case.observables,
            method=tl.Taylor(10, 0.1),
            n=150,
            seed=seed,
            **MPS,
        )
        scores += [(result.expect[k] - v[:16:5]) / result.stderr[k] for k, v in case.expect.items()]
    spread = np.sqrt(np.mean(np.square(scores)))
    print(f"root mean square deviation: {spread:.3f} standard errors")
    assert 0.85 < spread < 1.15


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:truncation discarded:tnlindblad.AccuracyWarning")
def test_thirty_sites_against_free_fermions():
    case = load("xx_30_boundary")
    truncation = tl.Truncation(max_bond=48)
    result = case.solve(tl.trajectories, backend="mps", truncation=truncation, n=200, seed=1)
    # In the bulk, which no jump has reached, only time stepping and truncation are left.
    print(f"largest deviation: {case.sigmas(result, floor=2e-5):.2f} standard errors")
    assert case.sigmas(result, floor=2e-5) < 4
