"""Sites, chains and the operator algebra, against QuTiP and plain matrices."""

import itertools
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tnlindblad as tl
from tnlindblad.system import terms
from tnlindblad.system.sites import site_from_label

qutip = pytest.importorskip("qutip")

CHAIN = tl.Chain([tl.Spin(), tl.Boson(3), tl.Spin(1)])
A = CHAIN.op("Sp", 0) * CHAIN.op("a", 1) + 0.5j * CHAIN.op("Sy", 2) - 2
B = CHAIN.op("adag", 1) * CHAIN.op(np.arange(9).reshape(3, 3), 2) + CHAIN.op("Y", 0)
SPIN_NAMES = {"Sx": "x", "Sy": "y", "Sz": "z", "Sp": "+", "Sm": "-"}


@pytest.mark.parametrize(
    ("site", "named"),
    [
        *(
            (tl.Spin(s), {name: qutip.jmat(s, axis) for name, axis in SPIN_NAMES.items()})
            for s in (0.5, 1, 2.5)
        ),
        (tl.Spin(), {"X": qutip.sigmax(), "Y": qutip.sigmay(), "Z": qutip.sigmaz()}),
        (tl.Boson(5), {"a": qutip.destroy(5), "adag": qutip.create(5), "n": qutip.num(5)}),
        (tl.Fermion(), {"c": qutip.destroy(2), "cdag": qutip.create(2), "n": qutip.num(2)}),
        (tl.Qudit(3), {}),
    ],
)
def test_sites(site, named):
    assert site_from_label(site.label) == site
    chain = tl.Chain([tl.Qudit(2), site, tl.Qudit(3)])
    for name, matrix in named.items():
        assert chain.op(name, 1).to_qutip() == qutip.tensor(qutip.qeye(2), matrix, qutip.qeye(3))


@pytest.mark.parametrize("as_matrices", [False, True])
@pytest.mark.parametrize(
    ("ours", "plain"),
    [
        (lambda a, b: a + b - 1j, lambda a, b, one: a + b - 1j * one),
        (lambda a, b: 3 - a / 2j, lambda a, b, one: 3 * one - a / 2j),
        (lambda a, b: a * b - b @ a, lambda a, b, one: a @ b - b @ a),
        (lambda a, b: (-a * b).dag(), lambda a, b, one: -(a @ b).conj().T),
        (lambda a, b: a**3 + b**0, lambda a, b, one: a @ a @ a + one),
        (lambda a, b: np.float64(2) * a * np.array(1j), lambda a, b, one: 2j * a),
        (lambda a, b: np.dot([1, 2], [a, b]) + sum([a, b]), lambda a, b, one: 2 * a + 3 * b),
        (lambda a, b: (a + b) - a - b, lambda a, b, one: 0 * one),
        (lambda a, b: (a.modulated(np.exp) * b).at(1), lambda a, b, one: math.e * a @ b),
        (
            lambda a, b: (a.modulated(lambda t: 1j * t).modulated(abs) + b).dag().at(2),
            lambda a, b, one: (4j * a + b).conj().T,
        ),
    ],
)
def test_the_algebra_is_that_of_matrices(ours, plain, as_matrices):
    matrices = A.to_dense(), B.to_dense()
    operands = [tl.operator(m, CHAIN) for m in matrices] if as_matrices else [A, B]
    assert_allclose(ours(*operands).to_dense(), plain(*matrices, np.eye(18)), atol=1e-11)
    assert_allclose(operands[0].to_dense(), matrices[0])


def test_projectors_and_ketbras():
    ket, bra = qutip.basis([2, 3, 3], [1, 2, 0]), qutip.basis([2, 3, 3], [0, 1, 2])
    assert CHAIN.ketbra("d2u", [0, 1, 2]).to_qutip() == ket * bra.dag()
    assert CHAIN.projector("u1d").to_qutip() == bra.proj()


def test_fermions_follow_jordan_wigner():
    c = tl.Chain([tl.Fermion()] * 4).ops("c")
    for site in range(4):
        assert_allclose(c[site].to_dense(), qutip.fdestroy(4, site).full())


def test_fermions_anticommute_across_other_sites_and_commute_with_them():
    chain = tl.Chain([tl.Fermion(), tl.Spin(), tl.Fermion(), tl.Boson(3), tl.Fermion()])
    modes = [chain.op("c", site) for site in (0, 2, 4)]
    for a, b in itertools.product(modes, repeat=2):
        assert not (a * b + b * a).to_dense().any()
        assert_allclose((a * b.dag() + b.dag() * a).to_dense(), (a is b) * np.eye(48))
    for a, b in itertools.product(modes, [chain.op("X", 1), chain.op("a", 3)]):
        assert not (a * b - b * a).to_dense().any()


def test_the_strings_of_a_hop_cancel_outside_it():
    c = tl.Chain([tl.Fermion()] * 50).ops("c")
    assert repr(c[40].dag() * c[42]) == "Operator(cdag[40]*parity[41]*c[42])"


@pytest.mark.slow
def test_a_sum_of_ten_thousand_terms_touches_each_once(monkeypatch):
    Z = tl.Chain([tl.Spin()] * 150).ops("Z")
    products = [Z[i] * Z[j] for i, j in itertools.combinations(range(150), 2)][:10_000]
    touched, collect = [], terms.collect
    monkeypatch.setattr(terms, "collect", lambda found: touched.extend(found) or collect(found))
    total = pickle.loads(pickle.dumps(sum(products)))
    assert "(10000 terms)" in repr(total)
    assert len(touched) <= 10_001
    up = tl.product_state(total.chain, "u" * 150)
    result = tl.evolve(tl.Model(None, chain=total.chain), up, [0], observables={"o": total})
    assert result.expect["o"] == pytest.approx([10_000])


def test_a_sum_that_is_added_to_itself_does_not_explode():
    total = A
    for _ in range(60):
        total = total + total
    assert_allclose(total.to_dense(), 2.0**60 * A.to_dense())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tl.Spin(0.7), "multiple of 1/2"),
        (lambda: tl.Boson(1), "at least 2"),
        (lambda: tl.Qudit(2.5), "integer"),
        (lambda: site_from_label("bosn:4"), "did you mean 'boson:DIM'"),
        (lambda: tl.Chain([]), "at least one site"),
        (lambda: tl.Chain([tl.Spin]), r"site 0 must be Spin\(\)"),
        (lambda: tl.Chain(5), "list of sites"),
        (lambda: CHAIN.op("sx", 0), "did you mean 'Sx'"),
        (lambda: CHAIN.op("X", 2), "no operator 'X'"),
        (lambda: CHAIN.ops("Sz"), "site 1 is Boson"),
        (lambda: CHAIN.op("Sz", 3), "sites are 0 to 2"),
        (lambda: CHAIN.op(np.eye(2), 1), "3 by 3"),
        (lambda: CHAIN.op([[0, np.nan], [0, 0]], 0), "finite"),
        (lambda: CHAIN.projector("uu"), "each of 3 sites"),
        (lambda: CHAIN.projector("uuu"), "is for spins"),
        (lambda: CHAIN.projector("030"), "levels 0 to 2"),
        (lambda: A * math.inf, "not finite"),
        (lambda: A / 0, "divided by zero"),
        (lambda: A**-1, "power"),
        (lambda: np.eye(18) * A, "bare matrix"),
        (lambda: A * math.cos, r"op\.modulated\(f\)"),
        (lambda: A.modulated(2), "function of time"),
        (lambda: A.modulated(lambda t, args: t), "time alone"),
        (lambda: A.modulated(math.cos, 1.0), "sequence of times"),
        (lambda: A.modulated(math.cos).to_dense(), r"\.at\(t\)"),
        (lambda: tl.Chain([tl.Spin()] * 25).op("X", 0).to_dense(), "18 PB.*to_sparse"),
        (lambda: tl.Chain([tl.Spin()] * 2000).op("X", 0).to_sparse(), "to_quimb"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(tl.InputError, match=message):
        call()
