"""Lindblad master equations for quantum chains, with an account of each answer's error."""

from . import models
from ._version import __version__
from .errors import AccuracyWarning, ConvergenceError, InputError
from .methods import RK4, TDVP, TEBD, Krylov, Taylor, Truncation, VectorizedExpm, VectorizedTaylor
from .results.result import Result
from .solvers.evolve import evolve
from .states.base import State
from .system.chain import Chain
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
    "ConvergenceError",
    "Fermion",
    "InputError",
    "Krylov",
    "Model",
    "Operator",
    "Qudit",
    "Result",
    "Spin",
    "State",
    "Taylor",
    "Truncation",
    "VectorizedExpm",
    "VectorizedTaylor",
    "__version__",
    "evolve",
    "models",
    "operator",
    "product_state",
    "thermal_state",
]

_LOADED_ON_USE = {
    "correlation": "solvers.correlation",
    "cross_validate": "results.comparison",
    "Comparison": "results.comparison",
    "gap": "solvers.steady",
    "load": "results.storage",
    "merge": "results.merging",
    "spectrum": "solvers.correlation",
    "steady_state": "solvers.steady",
    "taylor_error_bound": "solvers.bounds",
    "trajectories": "solvers.trajectories",
}


def __getattr__(name: str) -> object:
    import importlib

    if name not in _LOADED_ON_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_LOADED_ON_USE[name]}", __name__), name)
