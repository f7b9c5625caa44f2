"""Lindblad master equations for quantum chains, with an account of each answer's error."""

from . import models
from ._version import __version__
from .batch.sweeps.entry import sweep
from .errors import AccuracyWarning, ConvergenceError, InputError
from .methods import RK4, TDVP, TEBD, Krylov, Taylor, Truncation, VectorizedExpm, VectorizedTaylor
from .results.comparison import Comparison, cross_validate
from .results.merging import merge
from .results.result import Result
from .solvers.correlation import correlation
from .solvers.evolve import evolve
from .solvers.gap import gap
from .solvers.ground_state import ground_state
from .solvers.spectrum import spectrum
from .solvers.steady_state import steady_state
from .solvers.taylor_error_bound import taylor_error_bound
from .solvers.trajectories import trajectories
from .states import fidelity as _fidelity  # noqa: F401
from .states.base import State
from .sweeps.loading import load
from .sweeps.sweep import Sweep
from .system.chain import Chain
from .system.correlated_jumps import correlated_jumps
from .system.events import Channel, Gate, Measurement
from .system.foreign import operator
from .system.initial import product_state, thermal_state
from .system.model import Model
from .system.operators import Operator
from .system.sites import Boson, Fermion, Qudit, Spin

__all__ = [
    "RK4",
    "TDVP",
    "TEBD",
    "AccuracyWarning",
    "Boson",
    "Chain",
    "Channel",
    "Comparison",
    "ConvergenceError",
    "Fermion",
    "Gate",
    "InputError",
    "Krylov",
    "Measurement",
    "Model",
    "Operator",
    "Qudit",
    "Result",
    "Spin",
    "State",
    "Sweep",
    "Taylor",
    "Truncation",
    "VectorizedExpm",
    "VectorizedTaylor",
    "__version__",
    "correlated_jumps",
    "correlation",
    "cross_validate",
    "evolve",
    "gap",
    "ground_state",
    "load",
    "merge",
    "models",
    "operator",
    "product_state",
    "spectrum",
    "steady_state",
    "sweep",
    "taylor_error_bound",
    "thermal_state",
    "trajectories",
]
