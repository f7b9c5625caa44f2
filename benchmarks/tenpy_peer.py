"""The paper's chain in TeNPy: TEBD on the vectorised density matrix, with its U(1) charge."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Sequence

import numpy as np
from tenpy.algorithms.tebd import TEBDEngine
from tenpy.linalg import np_conserved as npc
from tenpy.models.lattice import Chain
from tenpy.models.model import NearestNeighborModel
from tenpy.networks.mps import MPS
from tenpy.networks.site import Site

ONE, Z = np.eye(2), np.diag([1.0, -1.0])
RAISE = np.diag([1.0], 1)
TRACE, SZ = ONE.ravel(), Z.ravel() / 2


def _dissipator(jump: np.ndarray) -> np.ndarray:
    rate = jump.T @ jump
    return np.kron(jump, jump) - (np.kron(rate, ONE) + np.kron(ONE, rate)) / 2


def _bond_generators(n: int, dephasing: float, delta: float) -> list[np.ndarray]:
    hopping = np.zeros((16, 16), complex)
    for a, b in ((RAISE, RAISE.T), (RAISE.T, RAISE)):
        hopping += 0.5j * np.kron(np.kron(a, ONE), np.kron(b, ONE))
        hopping -= 0.5j * np.kron(np.kron(ONE, a.T), np.kron(ONE, b.T))
    hopping += 0.25j * delta * np.kron(np.kron(Z, ONE), np.kron(Z, ONE))
    hopping -= 0.25j * delta * np.kron(np.kron(ONE, Z), np.kron(ONE, Z))
    local = [dephasing * _dissipator(Z) / 2 for _ in range(n)]
    local[0] = 2 * local[0] + 2 * _dissipator(RAISE)
    local[-1] = 2 * local[-1] + 2 * _dissipator(RAISE.T)
    unit = np.eye(4)
    return [hopping + np.kron(local[i], unit) + np.kron(unit, local[i + 1]) for i in range(n - 1)]


def _magnetisation(state: MPS, order: np.ndarray) -> np.ndarray:
    cores = [state.get_B(i).transpose(["vL", "p", "vR"]).to_ndarray() for i in range(state.L)]
    traced = [np.tensordot(core, TRACE[order], (1, 0)) for core in cores]
    rights = [np.ones(1)]
    for matrix in traced[::-1]:
        rights.append(matrix @ rights[-1])
    left, values = np.ones(1), []
    for core, matrix, right in zip(cores, traced, rights[-2::-1], strict=True):
        values.append(left @ (core @ right) @ SZ[order])
        left = left @ matrix
    return (np.array(values) / rights[-1][0]).real


def solve(
    n: int,
    dephasing: float,
    delta: float,
    times: Sequence[float],
    bond: int,
    dt: float,
    order: int | str,
) -> np.ndarray:
    """<Sz> with axes (time, site) from the Néel state, divided by the trace."""
    logging.getLogger("tenpy").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    leg = npc.LegCharge.from_qflat(npc.ChargeInfo([1]), [0, 1, -1, 0])
    site = Site(leg, ["uu", "ud", "du", "dd"], sort_charge=True)
    legs = [site.leg, site.leg, site.leg.conj(), site.leg.conj()]
    # TeNPy applies exp(-i H dt), so H is i times the Lindbladian.
    bonds = [
        npc.Array.from_ndarray(
            1j * matrix.reshape(4, 4, 4, 4)[np.ix_(*[site.perm] * 4)],
            legs,
            labels=["p0", "p1", "p0*", "p1*"],
        )
        for matrix in _bond_generators(n, dephasing, delta)
    ]
    model = NearestNeighborModel(Chain(n, site, bc="open", bc_MPS="finite"), [None, *bonds])
    state = MPS.from_product_state(
        [site] * n, (["uu", "dd"] * n)[:n], dtype=complex, unit_cell_width=n
    )
    options = {
        "dt": dt,
        "order": order,
        "N_steps": round((times[1] - times[0]) / dt),
        "max_trunc_err": None,
        "max_delta_t": None,
        "trunc_params": {"chi_max": bond, "svd_min": 1e-7},
    }
    engine = TEBDEngine(state, model, options)
    rows = [_magnetisation(state, site.perm)]
    for _ in times[1:]:
        engine.run()
        # The gates are not unitary, and truncation is only optimal in canonical form.
        state.canonical_form_finite()
        rows.append(_magnetisation(state, site.perm))
    return np.array(rows)
