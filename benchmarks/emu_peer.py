"""The Rydberg sweep without decay in emu-mps, whose units are microseconds and micrometres."""

from __future__ import annotations

import logging

import emu_mps
import numpy as np
import pulser
import torch

from .geometry_cases import BLOCKADE, ENERGY, FIELD, KNOTS


def solve(atoms: int, nanoseconds: float, precision: float) -> np.ndarray:
    """The final populations of the Rydberg level, at bond 32 and with steps of this length."""
    torch.set_num_threads(1)
    device = pulser.MockDevice
    spacing = (device.interaction_coeff / BLOCKADE) ** (1 / 6)
    register = pulser.Register({f"q{k}": (k * spacing, 0) for k in range(atoms)})
    sequence = pulser.Sequence(register, device)
    sequence.declare_channel("global", "rydberg_global")
    # It reads sample k at k nanoseconds. Its amplitude multiplies X / 2, and its detuning -n.
    times = np.arange(round(1000 * KNOTS[-1])) / 1000
    amplitude, detuning = (
        pulser.CustomWaveform(np.interp(times, KNOTS, values)) for values in (2 * FIELD, -ENERGY)
    )
    sequence.add(pulser.Pulse(amplitude, detuning, 0), "global")
    config = emu_mps.MPSConfig(
        dt=nanoseconds,
        precision=precision,
        max_bond_dim=32,
        gpu=False,
        optimize_qubit_ordering=False,
        observables=[emu_mps.Occupation(evaluation_times=[1.0])],
        log_level=logging.ERROR,
    )
    return np.array(emu_mps.MPSBackend(sequence, config=config).run().occupation[-1])
