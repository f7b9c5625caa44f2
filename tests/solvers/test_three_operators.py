"""Correlations of three operators, and jumps from a matrix of rates, against QuTiP."""

import numpy as np
import pytest
import qutip

import tnlindblad as tl
from tests.setups import random_density

TIMES = np.linspace(0, 1.5, 4)
OPTIONS = {"atol": 1e-12, "rtol": 1e-10}


@pytest.mark.parametrize("backend", ["dense", "mpdo"])
def test_three_operators(backend):
    model = tl.models.ising(3, h=1.3, gamma=0.7, periodic=True)
    Sp, Sm, X = map(model.chain.ops, ["Sp", "Sm", "X"])
    rho = qutip.Qobj(random_density(np.random.default_rng(0), 8), dims=[[2] * 3] * 2)
    for c, a, b in ((Sp[0], Sp[2] * Sm[2], Sm[0]), (X[1] + 1j * Sp[2], Sm[0], sum(Sm))):
        jumps, three = ([op.to_qutip() for op in ops] for ops in (model.jumps, (c, a, b)))
        exact = qutip.correlation_3op_1t(
            model.hamiltonian.to_qutip(), rho, TIMES, jumps, *three, options=OPTIONS
        )
        found = tl.correlation(model, rho, TIMES, a, b, left=c, backend=backend)
        np.testing.assert_allclose(found, exact, atol=1e-6)


@pytest.mark.parametrize("backend", ["dense", "mpdo"])
def test_the_bath_of_another_mode_does_not_damp_a_fermion(backend):
    c, cdag, n = map(tl.Chain([tl.Fermion()] * 2).ops, ["c", "cdag", "n"])
    model, start = tl.Model(None, [c[0], cdag[0]]), tl.product_state(n[0].chain, "01")
    for left, a, b in ((n[1], cdag[1], c[1]), (cdag[1], c[1], n[1]), (cdag[1], 1 - n[1], c[1])):
        found = tl.correlation(model, start, TIMES, a, b, left=left, backend=backend)
        np.testing.assert_allclose(found, 1, atol=1e-6)


def test_correlated_jumps_give_the_equation_of_their_rates():
    rng, Sm = np.random.default_rng(0), tl.Chain([tl.Spin()] * 4).ops("Sm")
    root = rng.normal(size=(3, 2)) + 1j * rng.normal(size=(3, 2))
    rates = np.zeros((4, 4), complex)
    rates[:3, :3], rates[3, 3] = root @ root.conj().T, 1e-20
    jumps, ops = tl.correlated_jumps(Sm, rates), [op.to_qutip() for op in Sm]
    expected = 0
    for i, j in np.ndindex(4, 4):
        loss = ops[j].dag() * ops[i] / 2
        gain = qutip.sprepost(ops[i], ops[j].dag())
        expected += rates[i, j] * (gain - qutip.spre(loss) - qutip.spost(loss))
    found = sum(qutip.lindblad_dissipator(jump.to_qutip()) for jump in jumps)
    np.testing.assert_allclose(found.full(), expected.full(), atol=1e-12)
    assert len(jumps) == 3
    np.testing.assert_allclose(abs(jumps[2].to_dense()), 1e-10 * Sm[3].to_dense())


@pytest.mark.parametrize(
    ("rates", "words"),
    [([[1, 2], [2, 1]], "eigenvalue -1"), ([[1, 1j], [1j, 1]], "Hermitian"), (np.eye(3), "2 by 2")],
)
def test_bad_rates_are_refused(rates, words):
    with pytest.raises(tl.InputError, match=words):
        tl.correlated_jumps(tl.Chain([tl.Spin()] * 2).ops("Sm"), rates)
