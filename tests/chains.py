"""Chains, and their solutions from elsewhere, for the tests of the tensor-network engines."""

import numpy as np
import scipy.integrate

import tnlindblad as tl


def xxz(n, delta=1.0, dephasing=0.0):
    driven = tl.models.heisenberg(n, delta=delta)
    noise = [dephasing**0.5 * z for z in driven.chain.ops("Z")] if dephasing else []
    return tl.Model(driven.hamiltonian, [*driven.jumps, *noise])


def from_neel(model, times, solver=tl.evolve, observables=None, **options):
    chain = model.chain
    start = tl.product_state(chain, [site % 2 for site in range(len(chain))])
    return solver(
        model, start, times, observables=observables or {"sz": chain.ops("Sz")}, **options
    )


def free_fermion_sz(n, dephasing, times):
    """`xxz(n, 0, dephasing)` from the Néel state, by the closed equation for <c†c>."""
    hopping = -(np.eye(n, k=1) + np.eye(n, k=-1)) / 2
    edges = np.isin(np.arange(n), [0, n - 1]) * 1.0
    damping = edges[:, None] + edges + 4 * dephasing * (1 - np.eye(n))
    source = 2 * np.diag(np.eye(n)[0])

    def slope(_, flat):
        c = flat.reshape(n, n)
        return (1j * (hopping @ c - c @ hopping) - damping * c + source).ravel()

    start = np.diag(1.0 - np.arange(n) % 2).astype(complex).ravel()
    span = times[0], times[-1]
    solution = scipy.integrate.solve_ivp(slope, span, start, t_eval=times, rtol=1e-10, atol=1e-12)
    return solution.y[:: n + 1].real.T - 0.5
