"""The master equation, sampled by quantum jumps of pure states."""

from __future__ import annotations

import math
import os
import secrets
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import flag, whole_number
from .._resources import require_memory, thread_limit
from ..errors import InputError
from ..methods import Method, Truncation
from ..results.fingerprint import Fingerprint
from ..results.result import Result
from ..system.model import Model
from .accuracy import announce, boson_warnings, engine_warnings
from .autosave import Autosave
from .backlog import Backlog
from .feeding import checked_executor, run_on_executor
from .identity import trajectory_fingerprint
from .inputs import Request, checked_request
from .ledger import Ledger, stored_run
from .processes import run_on_processes
from .reporting import progress_bar, run_info
from .sampling import Outcome, Sampler
from .scatter import scatter_info
from .selection import start_unraveller

DEFAULT_TOL = 1e-6
# An error below this share of the standard error is lost in the noise.
_HIDDEN_SHARE = 0.2
# JSON readers that hold numbers as doubles keep a drawn seed of this many bits.
_SEED_BITS = 53


def trajectories(
    model: Model,
    state: Any,
    times: ArrayLike,
    *,
    n: int,
    observables: Mapping[str, Any] | None = None,
    backend: str = "auto",
    method: Method | None = None,
    truncation: Truncation | None = None,
    tol: float = DEFAULT_TOL,
    seed: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    shard: tuple[int, int] | None = None,
    store: str | os.PathLike[str] | None = None,
    store_states: bool = False,
    record_jumps: bool = False,
    progress: bool | None = None,
    array_library: str = "numpy",
) -> Result:
    """Average ``n`` quantum-jump trajectories from ``state`` at ``times[0]``.

    Args:
        model: the Hamiltonian and the jump operators.
        state: a product or thermal state, a ket, a density matrix, an MPS or a ``State``.
        times: strictly increasing output times.
        n: the number of trajectories, over all shards.
        observables: by name, an operator or a sequence of operators.
        backend: ``"dense"`` (state vectors), ``"mps"``, or ``"auto"`` to choose by size.
        method: how to step in time; ``None`` picks the fastest that is right for the model.
        truncation: how the bonds of an MPS are cut.
        tol: the error allowed to time stepping over the whole run.
        seed: trajectory k depends only on this and k. ``None`` takes the seed of the ``store``
            or draws one, except that shards derive a common one from the model.
        workers: the number of processes, this one included. ``None`` uses every core that this
            process may, once the run proves long enough. With ``executor``: how many it has.
        executor: a ``concurrent.futures.Executor`` or a Dask client to run on instead.
        shard: ``(i, count)`` runs the trajectories i, i + count, ...; ``merge`` joins shards.
        store: a file from which a rerun continues, also with a larger ``n``.
        store_states: keep every trajectory's state at every output time.
        record_jumps: keep the time and channel of every jump, in ``Result.jumps``.
        progress: show a bar; ``None`` shows one on a terminal or in a notebook.
        array_library: ``"numpy"``, or ``"torch"`` to step an MPS with PyTorch.
    """
    started = time.perf_counter()
    n = whole_number(n, "n")
    seed = None if seed is None else whole_number(seed, "seed", 0)
    workers = None if workers is None else whole_number(workers, "workers")
    executor = None if executor is None else checked_executor(executor)
    index, count = checked_shard(shard, n)
    options = {
        "store_states": flag(store_states, "store_states"),
        "record_jumps": flag(record_jumps, "record_jumps"),
    }
    request = checked_request(
        "trajectories",
        model,
        state,
        times,
        observables=observables,
        backend=backend,
        method=method,
        truncation=truncation,
        tol=tol,
        array_library=array_library,
    )
    problem, numbers = request.problem, range(index, n, count)
    if store_states:
        _require_room_for_states(request, len(numbers))
    fingerprint = trajectory_fingerprint(request, options)
    autosave = None if store is None else Autosave(store, "store")
    earlier = stored_run(autosave, fingerprint, n, seed, (index, count)) if autosave else None
    if seed is None:
        seed = earlier.info["seed"] if earlier else _fresh_seed(fingerprint, count)

    # One thread here too: with more, LAPACK can pick another basis of a degenerate state.
    with progress_bar(progress, len(numbers), "trajectories", "") as bar, thread_limit(1):
        engine = start_unraveller(request.backend, problem)
        info = run_info("trajectories", request, engine.settings) | scatter_info(request)
        info |= {"seed": seed, "n_requested": n, "fingerprint": fingerprint}
        info["shard"] = None if shard is None else [index, count]
        ledger = Ledger(problem.times, len(numbers), info, autosave, earlier, started)
        bar.update(ledger.count)

        def collect(batch: range, outcome: Outcome) -> None:
            ledger.add(batch, outcome)
            bar.update(len(batch))

        sampler = Sampler(
            engine, request.observables, problem.times, len(model.jumps), seed, numbers, **options
        )
        backlog = Backlog(ledger.todo(), engine.batch_size, collect)
        try:
            if executor is not None:
                run_on_executor(sampler, backlog, executor, workers)
            elif not backlog.is_finished:
                run_on_processes(sampler, backlog, workers)
        except BaseException:
            ledger.save_unfinished()
            raise

    result = ledger.result()
    result.info["warnings"] = _warnings(request, result)
    if autosave is not None:
        autosave.write(lambda: (result, {}))
    announce(result.info["warnings"])
    return result


def checked_shard(shard: Any, n: int) -> tuple[int, int]:
    if shard is None:
        return 0, 1
    if isinstance(shard, str) or not isinstance(shard, Sequence) or len(shard) != 2:
        raise InputError(f"shard must be a pair (index, count), got {shard!r}.")
    index = whole_number(shard[0], "the index of a shard", 0)
    count = whole_number(shard[1], "the number of shards")
    if index >= count:
        raise InputError(f"shards count from 0, so {count} end at {count - 1}; got {index}.")
    if count > n:
        raise InputError(f"n = {n} trajectories cannot fill {count} shards; use at most {n}.")
    return index, count


def drawn_seed() -> int:
    return secrets.randbits(_SEED_BITS)


def _fresh_seed(fingerprint: Fingerprint, shards: int) -> int:
    """Shards cannot talk to each other, so theirs comes from what they have in common."""
    if shards == 1:
        return drawn_seed()
    return int(fingerprint["Hamiltonian"]["structure"], 16) % 2**_SEED_BITS


def _require_room_for_states(request: Request, count: int) -> None:
    problem = request.problem
    dims = problem.chain.dims
    # An MPS is at least a product state; how far its bonds will grow is not known yet.
    entries = math.prod(dims) if request.backend == "dense" else sum(dims)
    require_memory(
        2 * 16 * entries * count * len(problem.times),
        f"store_states=True for {count} trajectories at {len(problem.times)} times",
        "use fewer times or trajectories, or measure through observables",
    )


def _noise(result: Result) -> float:
    """The standard error, per unit of its size, of the observable that scatters least."""
    info = result.info
    spreads = {name: np.max(spread) for name, spread in info["spread"].items()}
    shares = [2 * result.stderr[name].max() / size for name, size in spreads.items() if size]
    # A shard is judged by the error that will be left once all shards are merged.
    return float(np.nan_to_num(min(shares, default=0.0)) * (info["n"] / info["n_requested"]) ** 0.5)


def _warnings(request: Request, result: Result) -> list[str]:
    diagnostics, hidden = dict(result.diagnostics), _HIDDEN_SHARE * _noise(result)
    for key in ("step_error", "truncation_error"):
        if diagnostics[key].max() < hidden:
            diagnostics[key] = np.zeros(len(result.times))
    messages = engine_warnings(request.problem, diagnostics, DEFAULT_TOL)
    if request.monitored_sites:
        messages += boson_warnings(request.monitored_sites, diagnostics["top_level"])
    return messages
