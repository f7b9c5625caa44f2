"""Which engine runs a call, and which options it can honour."""

from __future__ import annotations

import dataclasses
import importlib
import importlib.util
import math
from dataclasses import dataclass
from typing import Any

from .._checks import one_of
from ..engines.base import Evolver, Problem, Unraveller
from ..errors import InputError
from ..methods import (
    RK4,
    TDVP,
    TEBD,
    Krylov,
    Method,
    Taylor,
    Truncation,
    VectorizedExpm,
    VectorizedTaylor,
)
from ..system.model import Model

ARRAY_LIBRARIES = ("numpy", "torch")


@dataclass(frozen=True)
class _Backend:
    module: str
    """Imported on first use, so that a run loads only its own engine."""
    engine: str
    methods: tuple[type, ...]
    truncation_settings: tuple[str, ...] = ()
    takes_other_arrays: bool = False


_MPS_METHODS = (Taylor, TEBD, TDVP)
_MPDO_SETTINGS = ("cutoff", "max_bond", "reweight")
_BACKENDS = {
    "evolve": {
        "dense": _Backend(
            "dense.evolve.restarts",
            "dense_evolver",
            (Taylor, Krylov, RK4, VectorizedExpm, VectorizedTaylor),
        ),
        "mpdo": _Backend(
            "mpdo.evolver", "MPDOEvolver", _MPS_METHODS, (*_MPDO_SETTINGS, "locality"), True
        ),
        # Last, so that "auto" comes to it only when max_kraus has ruled out the others.
        "lpdo": _Backend(
            "lpdo.evolver", "LPDOEvolver", (TEBD,), ("cutoff", "max_bond", "max_kraus")
        ),
    },
    "trajectories": {
        "dense": _Backend("dense.trajectories.unraveller", "DenseUnraveller", (Taylor,)),
        "mps": _Backend(
            "mps.unraveller", "MPSUnraveller", _MPS_METHODS, ("cutoff", "max_bond"), True
        ),
    },
    "steady_state": {
        "dense": _Backend("dense.steady.solver", "solve", ()),
        "mpdo": _Backend("mpdo.steady.solver", "solve", (), _MPDO_SETTINGS),
    },
    "ground_state": {
        "dense": _Backend("dense.ground", "ground_state", ()),
        "mps": _Backend("mps.ground", "ground_state", (), ("cutoff", "max_bond")),
    },
    "gap": {
        "dense": _Backend("dense.steady.gap", "gap", ()),
        "mpdo": _Backend("mpdo.steady.gap", "gap", (), _MPDO_SETTINGS),
    },
}
# The operator that a correlation carries is not positive, so it has no purification.
_BACKENDS["correlation"] = {
    name: dataclasses.replace(_BACKENDS["evolve"][name], module=module, engine="hermitian_parts")
    for name, module in (("dense", "dense.evolve.correlation"), ("mpdo", "mpdo.correlation"))
}
# Above these Hilbert-space dimensions "auto" prefers a tensor network. They do not depend on the
# machine, so that one job takes one engine wherever its shards run.
_LARGEST_DENSE = {
    "evolve": 2**12,
    "correlation": 2**12,
    "trajectories": 2**18,
    "steady_state": 2**10,
    "gap": 2**10,
    "ground_state": 2**16,
}


def _objection(
    backend: _Backend, method: Method | None, truncation: Truncation | None, array_library: str
) -> str | None:
    if method is not None and not isinstance(method, backend.methods):
        return f"the method {type(method).__name__}"
    if truncation is not None:
        if not backend.truncation_settings:
            return "truncation"
        for name, value in vars(truncation).items():
            # The plain SVD, with weights of 1, is what the other engines do anyway.
            is_plain = value is None or (name in ("reweight", "locality") and value == 1)
            if not is_plain and name not in backend.truncation_settings:
                return f"the truncation setting {name}"
    if array_library != "numpy" and not backend.takes_other_arrays:
        return f"array_library={array_library!r}"
    return None


def choose_backend(
    solver: str,
    backend: Any,
    model: Model,
    method: Method | None,
    truncation: Truncation | None,
    array_library: Any = "numpy",
) -> str:
    """Settle "auto", and refuse an option that the backend would ignore."""
    backends = _BACKENDS[solver]
    one_of(backend, f"backend of {solver}", ["auto", *backends])
    one_of(array_library, "array_library", ARRAY_LIBRARIES)
    if array_library != "numpy" and importlib.util.find_spec(array_library) is None:
        raise InputError(f"array_library={array_library!r} needs the package {array_library}.")
    objections = {
        name: _objection(spec, method, truncation, array_library) for name, spec in backends.items()
    }
    willing = [name for name, objection in objections.items() if objection is None]
    if not willing:
        reasons = "; ".join(f'"{name}" does not take {what}' for name, what in objections.items())
        raise InputError(f"no backend of {solver} takes these options: {reasons}.")
    if backend == "auto":
        chain = model.chain
        # With one or two sites a tensor network has nothing to compress.
        is_small = math.prod(chain.dims) <= _LARGEST_DENSE[solver] or len(chain) <= 2
        return willing[0] if is_small else next((b for b in willing if b != "dense"), "dense")
    if backend not in willing:
        raise InputError(
            f'backend="{backend}" does not take {objections[backend]}; leave that out, '
            f'or use backend="{willing[0]}".'
        )
    return str(backend)


def load_engine(solver: str, backend: str, name: str | None = None) -> Any:
    """The backend's class or function for this solver, or another ``name`` from its module."""
    spec = _BACKENDS[solver][backend]
    module = importlib.import_module(f"..engines.{spec.module}", __package__)
    return getattr(module, name or spec.engine)


def start_evolver(backend: str, problem: Problem) -> Evolver:
    evolver: Evolver = load_engine("evolve", backend)(problem)
    return evolver


def start_unraveller(backend: str, problem: Problem) -> Unraveller:
    unraveller: Unraveller = load_engine("trajectories", backend)(problem)
    return unraveller
