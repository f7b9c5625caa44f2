"""Small models of many kinds, and their answers from QuTiP's superoperator."""

import numpy as np
import qutip
import scipy.linalg

import tnlindblad as tl


def spins(n):
    chain = tl.Chain([tl.Spin()] * n)
    return chain, *map(chain.ops, ["X", "Y", "Z", "Sp", "Sm"])


def exceptional_point():
    """The no-jump part is a Jordan block."""
    _, X, _, _, _, Sm = spins(1)
    return tl.Model(X[0] / 4, [Sm[0]])


def one_dark_state():
    _, _, _, _, Sp, Sm = spins(3)
    return tl.Model(sum(Sp[i] * Sm[i + 1] + Sm[i] * Sp[i + 1] for i in range(2)), [Sm[2]])


def distant_coupling():
    _, X, _, Z, Sp, Sm = spins(4)
    hamiltonian = X[0] * X[3] + 0.4 * Z[3] + 0.5 * X[1] * X[3] + 0.3 * Z[1] + 0.2 * X[2]
    return tl.Model(hamiltonian, [Sm[0], Sp[1] + 0.5 * Sm[3], Sm[2]])


def cavity():
    chain = tl.Chain([tl.Spin(), tl.Boson(4), tl.Spin(1)])
    a, Sm, Lm = chain.op("a", 1), chain.op("Sm", 0), chain.op("Sm", 2)
    coupling = a.dag() * (Sm + 0.4j * Lm)
    return tl.Model(coupling + coupling.dag(), [2 * a, 0.2 * Sm.dag(), 0.5 * Lm], hbar=2.0)


UNIQUE = {
    "two_level": tl.models.two_level,
    "exceptional_point": exceptional_point,
    "one_dark_state": one_dark_state,
    "distant_coupling": distant_coupling,
    "cavity": cavity,
    "fermion_wire": lambda: tl.models.fermion_wire(4, delta=0.5),
    "long_range_ising": lambda: tl.models.ising(4, gamma=0.5, alpha=1.5),
}


def dephased_chain():
    _, X, Y, Z, _, _ = spins(3)
    return tl.Model(sum(X[i] * X[i + 1] + Y[i] * Y[i + 1] for i in range(2)), Z)


def tilted_dephasing():
    """The conserved quantity is neither diagonal nor a parity."""
    _, X, Y, Z, _, Sm = spins(2)
    return tl.Model(X[1], [X[0] + 0.7 * Z[0] + 0.2 * Y[0], Sm[1]])


def flipping():
    """The two steady states differ only between the blocks of the parity."""
    return tl.Model(None, [spins(1)[1][0]])


def two_dark_states():
    chain = tl.Chain([tl.Qudit(3)])
    return tl.Model(None, [chain.ketbra([0], [2]), 2 * chain.ketbra([1], [2])])


def collective_decay():
    """The singlet is dark."""
    Sm = spins(2)[5]
    return tl.Model(None, [Sm[0] + Sm[1]])


SEVERAL = {
    model.__name__: model
    for model in (dephased_chain, tilted_dephasing, flipping, two_dark_states, collective_decay)
}


def superoperator(model):
    """It acts on matrices stacked column by column."""
    hamiltonian = (model.hamiltonian / model.hbar).to_qutip()
    return qutip.liouvillian(hamiltonian, [jump.to_qutip() for jump in model.jumps]).full()


def evolved(model, matrix, t):
    vector = scipy.linalg.expm(t * superoperator(model)) @ matrix.ravel(order="F")
    return vector.reshape(matrix.shape, order="F")


def null_state(model):
    (vector,) = scipy.linalg.null_space(superoperator(model), rcond=1e-13).T
    matrix = vector.reshape((np.prod(model.chain.dims),) * 2, order="F")
    return matrix / matrix.trace()


def slowest_rate(model):
    rates = -np.linalg.eigvals(superoperator(model)).real
    return rates[rates > 1e-9].min()


def random_state(model, seed=0):
    dim = np.prod(model.chain.dims)
    root = np.random.default_rng(seed).normal(size=(dim, 2 * dim)).view(complex)
    return root @ root.conj().T / np.vdot(root, root).real
