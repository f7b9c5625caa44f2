"""Objects of NumPy, SciPy, QuTiP and quimb going in and coming out."""

import functools
import math
import subprocess
import sys

import numpy as np
import pytest
import quimb
import quimb.tensor as qtn
import scipy.sparse

import tnlindblad as tl
from tests.setups import BACKENDS, over, qutip_values, random_density, random_ket

qutip = pytest.importorskip("qutip")

DIMS = [2, 3, 2]
CHAIN = tl.Chain([tl.Spin(), tl.Spin(1), tl.Spin()])
TIMES = [0, 0.3, 1]


def on(site, name):
    factors = [qutip.qeye(dim) for dim in DIMS]
    factors[site] = qutip.jmat((DIMS[site] - 1) / 2, name)
    return qutip.tensor(factors)


# Complex and without mirror symmetry, so that a transpose or a reversed order would show.
HAMILTONIAN = on(0, "x") * on(1, "y") + 0.7 * on(1, "z") * on(2, "y") + 0.4 * on(2, "x")
JUMPS = [0.6 * on(0, "-") + 0.3j * on(0, "z"), 0.5 * on(1, "+")]
OBSERVABLES = {"real": on(0, "y") * on(2, "z"), "complex": on(1, "+")}
KET = qutip.Qobj(random_ket(np.random.default_rng(1), 12), dims=[DIMS, [1] * 3])
DENSITY = qutip.Qobj(random_density(np.random.default_rng(2), 12), dims=[DIMS] * 2)


def as_network(qobj):
    kind = qtn.MatrixProductState if qobj.isket else qtn.MatrixProductOperator
    return kind.from_dense(qobj.full(), DIMS, cutoff=1e-28)


FORMS = {
    "numpy": lambda qobj: qobj.full(),
    "lists": lambda qobj: qobj.full().tolist(),
    "scipy array": lambda qobj: scipy.sparse.coo_array(qobj.full()),
    "scipy matrix": lambda qobj: scipy.sparse.csc_matrix(qobj.full()),
    "qutip": lambda qobj: qobj,
    "quimb array": lambda qobj: quimb.qarray(qobj.full()),
    "quimb network": as_network,
}


def exact(state, times=TIMES):
    return qutip_values(HAMILTONIAN, JUMPS, state, times, OBSERVABLES)


def model_in(form, **options):
    return tl.Model(FORMS[form](HAMILTONIAN), list(map(FORMS[form], JUMPS)), **options)


@over(BACKENDS)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("state", [KET, DENSITY], ids=["ket", "density"])
def test_every_argument_in_a_foreign_form(setup, form, state):
    observables = {name: FORMS[form](op) for name, op in OBSERVABLES.items()}
    model = model_in(form, chain=CHAIN)
    result = setup(model, FORMS[form](state), TIMES, observables=observables, n=20)
    setup.check(result, exact(state))
    assert [values.dtype for values in result.expect.values()] == [float, complex]


@pytest.mark.parametrize(
    ("form", "dims"), [("numpy", (12,)), ("qutip", (2, 3, 2)), ("quimb network", (2, 3, 2))]
)
@over(BACKENDS, lambda setup: not setup.samples)
def test_the_sites_are_inferred(setup, form, dims):
    model = model_in(form)
    assert model.chain.dims == dims
    setup.check(setup(model, KET, TIMES, observables=OBSERVABLES), exact(KET))


def test_the_most_telling_operator_settles_the_chain():
    bare, named = tl.operator(HAMILTONIAN.full()), CHAIN.op("Sm", 0)
    assert tl.Model(bare, JUMPS).chain.dims == CHAIN.dims
    assert tl.Model(bare, [named]).chain == CHAIN
    assert tl.Model(tl.operator(HAMILTONIAN), [named]).chain == CHAIN


@over(BACKENDS)
@pytest.mark.parametrize("form", ["numpy", "qutip", "quimb network"])
def test_thermal_states_and_drives_from_foreign_operators(setup, form):
    def drive(t):
        return math.cos(2 * t)

    gibbs = (-HAMILTONIAN).expm()
    hamiltonian = qutip.QobjEvo([HAMILTONIAN, [on(1, "x"), drive]])
    values = qutip_values(hamiltonian, JUMPS, gibbs / gibbs.tr(), TIMES, OBSERVABLES)
    still, driven = (tl.operator(FORMS[form](op)) for op in (HAMILTONIAN, on(1, "x")))
    model = tl.Model(still + driven.modulated(drive), JUMPS, chain=CHAIN)
    start = tl.thermal_state(FORMS[form](HAMILTONIAN), 1.0)
    setup.check(setup(model, start, TIMES, observables=OBSERVABLES), values)


@functools.cache
def state_from(source):
    model = model_in("qutip", chain=CHAIN)
    if isinstance(source, str):
        return tl.steady_state(model, backend=source)
    return source(model, KET, [0, 0.7], n=3, store_states=True).final_state


@over(BACKENDS)
@pytest.mark.parametrize("source", [*BACKENDS, "dense", "mpdo"], ids=str)
def test_a_state_from_any_solver_starts_any_other(setup, source):
    state = state_from(source)
    before = state.to_dense()
    result = setup(model_in("qutip"), state, TIMES, observables=OBSERVABLES, n=20)
    setup.check(result, exact(state.to_qutip()))
    np.testing.assert_array_equal(state.to_dense(), before)


@pytest.mark.parametrize("backend", ["dense", "mpdo"])
def test_states_pass_between_a_chain_and_its_bare_matrices(backend):
    bare, named = model_in("numpy"), model_in("qutip", chain=CHAIN)
    state = tl.product_state(CHAIN, [0, 1, 1])
    for model, times in ((bare, [0, 0.2]), (named, [0.2, 0.5]), (bare, [0.5, 1])):
        state = tl.evolve(model, state, times, backend=backend).final_state
    value = exact(qutip.basis(DIMS, [0, 1, 1]))["complex"][-1]
    assert state.expect(OBSERVABLES["complex"]) == pytest.approx(value, abs=1e-6)


def test_operators_go_back_to_qutip_and_quimb():
    ours = CHAIN.op("Sy", 0) * CHAIN.op("Sp", 1) + 2j * CHAIN.op("Sm", 2)
    theirs = on(0, "y") * on(1, "+") + 2j * on(2, "-")
    assert ours.to_qutip() == theirs
    applied = ours.to_quimb().apply(as_network(KET))
    np.testing.assert_allclose(applied.to_dense(), (theirs * KET).full(), atol=1e-12)


@over(BACKENDS, lambda setup: setup.backend in ("mpdo", "mps"))
def test_quimb_networks_on_forty_sites(setup):
    hamiltonian, neel = qtn.MPO_ham_heis(40, j=-1), qtn.MPS_neel_state(40)
    ours = tl.models.heisenberg(40, gamma=0)
    options = {"observables": {"sz": ours.chain.ops("Sz"), "H": hamiltonian}, "n": 2}
    # TEBD accepts the MPO only if its terms are recognised as those of neighbours.
    result = setup(tl.Model(hamiltonian), neel, [0, 0.1], method=tl.TEBD(), **options)
    native = setup(ours, tl.product_state(ours.chain, "ud" * 20), [0, 0.1], **options)
    setup.check(result, {"sz": native.expect["sz"], "H": 39 / 4})


def test_a_long_projector_and_a_stripped_exponent_come_through():
    chain = tl.Chain([tl.Spin()] * 40)
    state = tl.evolve(tl.Model(None, chain=chain), qtn.MPS_neel_state(40), [0]).final_state
    projector = 3 * chain.projector("ud" * 20).to_quimb()
    projector.equalize_norms_(1.0)
    assert state.expect(projector) == pytest.approx(3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tl.Model(qutip.liouvillian(HAMILTONIAN)), "type 'super'"),
        (lambda: tl.Model(HAMILTONIAN, [KET]), "jump 0.*type 'ket'"),
        (lambda: tl.Model([HAMILTONIAN, [on(0, "x"), math.cos]]), r"op\.modulated\(f\)"),
        (lambda: tl.Model(qutip.QobjEvo([HAMILTONIAN, lambda t: t])), r"op\.modulated\(f\)"),
        (lambda: tl.Model(HAMILTONIAN, [JUMPS[0].permute([1, 0, 2])]), r"\(3, 2, 2\)"),
        (lambda: tl.Model(HAMILTONIAN, [np.eye(2)]), r"chain\.op\(matrix, site\)"),
        (lambda: tl.Model(JUMPS[1]), "not Hermitian: the matrix element"),
        (lambda: tl.Model(np.diag([1, np.nan])), "finite"),
        (lambda: tl.Model(scipy.sparse.diags_array([1, np.inf])), "NaN or infinite"),
        (lambda: tl.Model(qtn.MPO_ham_heis(4, cyclic=True)), "cyclic"),
        (lambda: CHAIN.op("Sz", 0) + HAMILTONIAN, r"operator\(matrix, chain\)"),
        (lambda: tl.evolve(model_in("qutip"), KET.permute([1, 0, 2]), [0]), r"\(3, 2, 2\)"),
        (lambda: tl.evolve(model_in("qutip"), 2 * as_network(KET), [0]), "norm 2,"),
        (lambda: tl.evolve(model_in("qutip"), 2 * as_network(DENSITY), [0]), "trace 2,"),
        (lambda: tl.evolve(model_in("qutip"), as_network(JUMPS[1]), [0]), "not Hermitian"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(tl.InputError, match=message):
        call()


def test_a_matrix_changed_afterwards_does_not_change_the_model():
    matrices = HAMILTONIAN.full(), scipy.sparse.csr_array(JUMPS[0].full())
    model = tl.Model(matrices[0], matrices[1:])
    matrices[0][:], matrices[1].data[:] = 0, 0
    np.testing.assert_array_equal(model.hamiltonian.to_dense(), HAMILTONIAN.full())
    np.testing.assert_array_equal(model.jumps[0].to_dense(), JUMPS[0].full())


WITHOUT_QUTIP = """
import sys
sys.modules["qutip"] = None
import tnlindblad as tl
assert not {"quimb", "numba", "matplotlib", "torch"} & set(sys.modules)
model = tl.Model([[0, 1], [1, 0]], [[[0, 1], [0, 0]]])
tl.trajectories(model, [1, 0], [0, 1], n=2, workers=1)
state = tl.evolve(model, [1, 0], [0, 1]).final_state
try:
    state.to_qutip()
except ImportError as error:
    print(error)
"""


def test_qutip_is_optional():
    done = subprocess.run([sys.executable, "-c", WITHOUT_QUTIP], capture_output=True, text=True)
    assert "qutip" in done.stdout, done.stderr
