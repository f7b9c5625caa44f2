"""How much memory a job will take, from the sizes of its arrays alone.

These are estimates for planning. The engines make their own checks when they allocate.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from ..._resources import format_bytes
from ..job import Job

_INTERPRETER = 200e6
"""Python, the libraries and the compiled kernels."""
_EXAMPLE_BONDS = (64, 256)
# Of the dense engines, in arrays of the size of the state: Taylor's work space with the copies for
# the result, the steady state's smallest Krylov space, and the terms of a trajectory's step.
_DENSE_COPIES = {"evolve": 8, "steady_state": 46, "trajectories": 80}
# A step of a tensor network holds several copies of the state, and of its largest pair of sites.
_NETWORK_COPIES, _PAIR_COPIES = 8, 24
_BYTES_PER_SPARSE_ENTRY = 60
# Up to this dimension, so many trajectories step together.
_LARGEST_IN_PANEL, _PANEL = 2**18, 8


class Estimate(NamedTuple):
    size: int
    """In bytes, for one process."""
    words: str


def _stored_states(job: Job) -> int:
    return len(job.times) * job.options.get("n", 1) if job.options.get("store_states") else 0


def _dense(job: Job) -> int:
    dimension, copies = math.prod(job.model.chain.dims), _DENSE_COPIES[job.solver]
    terms = (term for op in (job.model.hamiltonian, *job.model.jumps) for term in op._terms)
    supports = {tuple(site for site, _ in term.factors) for term in terms}
    matrices = _BYTES_PER_SPARSE_ENTRY * dimension * len(supports) // 2
    if job.solver == "trajectories":
        copies *= _PANEL if dimension <= _LARGEST_IN_PANEL else 1
        return matrices + 16 * dimension * (copies + _stored_states(job))
    if type(job.options.get("method")).__name__.startswith("Vectorized"):
        matrices += 16 * dimension**4
    # evolve holds a Hermitian matrix as real numbers.
    return matrices + (8 if job.solver == "evolve" else 16) * dimension**2 * (
        copies + _stored_states(job)
    )


def _bonds(dims: Sequence[int], cap: int) -> list[int]:
    def reach(order: Sequence[int]) -> list[int]:
        return list(itertools.accumulate(order, lambda bond, dim: min(bond * dim, cap), initial=1))

    return list(map(min, reach(dims), reversed(reach(dims[::-1]))))


def _network(job: Job, backend: str, cap: int) -> int:
    kraus = getattr(job.options.get("truncation"), "max_kraus", None)
    others = {"mps": 1, "mpdo": None, "lpdo": kraus}[backend]
    dims = [dim * (others or dim) for dim in job.model.chain.dims]
    bonds = _bonds(dims, cap)
    entries = sum(bonds[k] * dim * bonds[k + 1] for k, dim in enumerate(dims))
    pair = max(bond * dim for bond, dim in zip(bonds, dims, strict=False)) ** 2
    numbers = (_NETWORK_COPIES + _stored_states(job)) * entries + _PAIR_COPIES * pair
    return (8 if backend == "mpdo" else 16) * numbers


def _about(size: int) -> str:
    return format_bytes(size + int(_INTERPRETER))


def memory_of(job: Job, backend: str) -> Estimate:
    each = " for each worker" if job.solver == "trajectories" else ""
    if backend == "dense":
        less = (
            "; a conserved quantity makes it less" if (size := _dense(job)) > _INTERPRETER else ""
        )
        return Estimate(size, f"about {_about(size)}{each}{less}")
    if cap := getattr(job.options.get("truncation"), "max_bond", None):
        size = _network(job, backend, cap)
        return Estimate(size, f"about {_about(size)}{each} at max_bond = {cap}")
    sizes = {bond: _network(job, backend, bond) for bond in _EXAMPLE_BONDS}
    examples = " and ".join(f"{_about(size)} at bond {bond}" for bond, size in sizes.items())
    return Estimate(min(sizes.values()), f"about {examples}{each}; no max_bond limits it")
