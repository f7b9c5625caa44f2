"""A noisy circuit beside Qiskit Aer, a quench from a ground state, and the cost of readings."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli
from qiskit_aer import AerSimulator
from qiskit_aer.noise import pauli_error

import tnlindblad as tl
from tests.cases import load

from .harness import Row, in_turns, timed

BOND, CUTOFF, TRAJECTORIES = 32, 1e-8, 4
CIRCUIT = load("circuit_40")
SITES, START = len(CIRCUIT.chain), np.array(CIRCUIT.data["initial"]["product"])


def events(is_noisy: bool) -> list[tl.Channel]:
    return [event for event in CIRCUIT.events if is_noisy or len(event.sites) == 2]


def ours(is_noisy: bool, bond: int) -> np.ndarray:
    return tl.trajectories(
        CIRCUIT.model,
        CIRCUIT.state,
        CIRCUIT.times[[0, -1]],
        observables={"z": CIRCUIT.chain.ops("Z")},
        events=events(is_noisy),
        truncation=tl.Truncation(CUTOFF, bond),
        n=TRAJECTORIES if is_noisy else 1,
        seed=1,
        workers=1,
    ).expect["z"][-1]


def aer(is_noisy: bool, lapack: bool) -> np.ndarray:
    """The dephasing goes in as a Pauli error, which Aer draws without looking at the state."""
    circuit = QuantumCircuit(SITES)
    circuit.x(np.flatnonzero(START).tolist())
    for event in events(is_noisy):
        if len(event.sites) == 2:
            circuit.unitary(event._given[0], event.sites[::-1])
        else:
            flip = abs(event._given[1][0, 0]) ** 2
            circuit.append(pauli_error([("Z", flip), ("I", 1 - flip)]), event.sites)
    for site in range(SITES):
        circuit.save_expectation_value(Pauli("Z"), [site], label=str(site))
    simulator = AerSimulator(
        method="matrix_product_state",
        matrix_product_state_max_bond_dimension=BOND,
        matrix_product_state_truncation_threshold=CUTOFF,
        mps_lapack=lapack,
        max_parallel_threads=1,
        max_memory_mb=-1,  # Its forecast of the memory ignores the cap.
    )
    job = simulator.run(circuit, shots=TRAJECTORIES if is_noisy else 1, seed_simulator=1)
    return np.array([job.result().data()[str(site)] for site in range(SITES)])


def noiseless() -> np.ndarray:
    """The gates move free fermions."""
    amplitudes = np.eye(SITES, dtype=complex)
    for event in events(False):
        pair = list(event.sites)
        amplitudes[pair] = event._given[0][1:3, 1:3] @ amplitudes[pair]
    return 1 - 2 * abs(amplitudes) ** 2 @ START


def against_aer() -> Row:
    """We take the least bond, in steps of two from Aer's, that is as accurate without noise."""

    def error(work: Callable[[bool], np.ndarray]) -> float:
        return float(abs(work(False) - noiseless()).max())

    peers = [functools.partial(aer, lapack=lapack) for lapack in (False, True)]
    allowed = min(map(error, peers))
    bonds = range(BOND, 4 * BOND, 2)
    bond = next(bond for bond in bonds if error(functools.partial(ours, bond=bond)) <= allowed)
    works = [functools.partial(ours, bond=bond), *peers]
    own, *theirs = (run[0] for run in in_turns([functools.partial(w, True) for w in works], 2))
    detail = (
        f"{own / TRAJECTORIES:.2g} s against {min(theirs) / TRAJECTORIES:.2g} s each; "
        f"errors without noise {error(works[0]):.1e} at bond {bond} and {allowed:.1e} at {BOND}"
    )
    return Row("circuit_40, MPS trajectories against Qiskit Aer", min(theirs) / own, "×", detail)


def circuit_rows() -> list[Row]:
    seconds, result = timed(lambda: CIRCUIT.solve(truncation=tl.Truncation(max_bond=128)), 2)
    sampling = timed(lambda: result.final_state.sample(10_000, seed=1))[0]
    return [
        Row(
            "circuit_40, MPDO, bond 128",
            CIRCUIT.error(result),
            "",
            f"{seconds:.2g} s",
            at_most=5e-4,
        ),
        Row(
            "10,000 shots of it over the run",
            sampling / seconds,
            "×",
            f"{sampling:.2g} s",
            at_most=1,
        ),
    ]


def quench_rows() -> list[Row]:
    case, cap = load("quench_40"), tl.Truncation(max_bond=64)
    search, ground = timed(lambda: case.state, 1)
    options = {"observables": case.observables, "truncation": cap}
    starts = ground, tl.product_state(case.chain, "01" * 20)
    (seconds, result), (plain, _) = in_turns(
        [functools.partial(tl.evolve, case.model, x, case.times, **options) for x in starts], 2
    )
    missed = abs(ground.info["energy"] - case.data["ground_energy"])
    detail = f"{seconds:.2g} s against {plain:.2g} s, error {case.error(result):.1e}"
    return [
        Row("quench_40, error of the energy", missed, "", f"{search:.2g} s", at_most=1e-7),
        Row("Its run over one from a product state", seconds / plain, "×", detail, at_most=5),
    ]


def correlation_row() -> Row:
    seconds = []
    for sites in (50, 200):
        model = tl.models.heisenberg(sites)
        start, cap = tl.product_state(model.chain, "ud" * (sites // 2)), tl.Truncation(max_bond=32)
        state = tl.evolve(model, start, [0, 2], truncation=cap).final_state
        seconds.append(timed(functools.partial(state.correlations, "Sp", "Sm"))[0])
    detail = "{:.2g} s and {:.2g} s".format(*seconds)
    return Row("A correlation matrix, 200 over 50 sites", seconds[1] / seconds[0], "×", detail)


def run() -> list[Row]:
    warnings.simplefilter("ignore", tl.AccuracyWarning)
    return [against_aer(), *circuit_rows(), *quench_rows(), correlation_row()]
