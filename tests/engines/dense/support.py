"""Exact answers from plain matrices, and direct access to the dense engines."""

import math

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

import tnlindblad as tl
from tnlindblad.engines.base import Problem
from tnlindblad.engines.dense.liouvillian.assembly import lindbladians_of
from tnlindblad.engines.dense.liouvillian.initial import start_of
from tnlindblad.system.dynamics import dynamics_of

IGNORE_FULL_BOSONS = "ignore:the top level of a boson"


def superoperator(model):
    """Acts on a matrix flattened row by row."""
    hamiltonian = model.hamiltonian.to_sparse() / model.hbar
    one, kron = scipy.sparse.eye_array(hamiltonian.shape[0]), scipy.sparse.kron
    total = -1j * (kron(hamiltonian, one) - kron(one, hamiltonian.T))
    for jump in (jump.to_sparse() for jump in model.jumps):
        decay = jump.conj().T @ jump
        total = total + kron(jump, jump.conj()) - (kron(decay, one) + kron(one, decay.T)) / 2
    return scipy.sparse.csr_array(total)


def exact_state(model, rho, t):
    vector = scipy.sparse.linalg.expm_multiply(t * superoperator(model), rho.ravel() + 0j)
    return vector.reshape(rho.shape)


def problem_of(model, initial, times, operators=(), **options):
    times = np.array(times, dtype=float)
    dynamics = dynamics_of(model, times[0], times[-1])
    return Problem(dynamics, initial, times, tuple(operators), **options)


def action_of(model, initial=None):
    """The Lindbladian on the blocks that a state reaches; by default, on all diagonal ones."""
    initial = initial or tl.product_state(model.chain, [np.eye(d) / d for d in model.chain.dims])
    return lindbladians_of(dynamics_of(model).parts, start_of(initial), lambda size: 3, 1e9)[0]


def unpadded(layout):
    """Ones, with zeros on the padding."""
    return layout.pack_real(lambda rows, columns: np.ones((len(rows), len(columns))), None)


def neel(model):
    return tl.product_state(model.chain, [site % 2 for site in range(len(model.chain))])


def basis_ket(chain, *patterns):
    """The equal superposition of some product states, with a phase between them."""
    ket = np.zeros(math.prod(chain.dims), dtype=complex)
    for count, pattern in enumerate(patterns):
        ket[np.ravel_multi_index([int(level) for level in pattern], chain.dims)] = 1j**count
    return ket / np.linalg.norm(ket)


def driven_chain(sites):
    """A drive that breaks the symmetry, a pulse, and a jump with two different amplitudes."""
    model = tl.models.heisenberg(sites)
    Sx, Sz, Sm = map(model.chain.ops, ["Sx", "Sz", "Sm"])
    hamiltonian = model.hamiltonian + Sx[1].modulated(lambda t: math.cos(3 * t))
    hamiltonian += Sz[0].modulated(lambda t: 4.0 * (0.3 <= t < 0.5), [0.3, 0.5])
    jump = Sm[0].modulated(math.sin) + Sm[1].modulated(lambda t: np.exp(2j * t))
    return tl.Model(hamiltonian, [*model.jumps, jump])
