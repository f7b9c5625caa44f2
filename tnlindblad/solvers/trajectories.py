"""The master equation, sampled by quantum jumps of pure states."""

from __future__ import annotations

import math
import os
import secrets
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from .._checks import flag, whole_number
from .._resources import require_memory, thread_limit
from ..accuracy.pilot import Pilot, as_given, bias_of, run_pilots, with_settings
from ..accuracy.scatter import scatter_info
from ..accuracy.stopping import StoppingRule
from ..errors import InputError
from ..methods import Method, Truncation
from ..numerics import stand_in
from ..parallel.clusters import checked_executor
from ..parallel.dispatch import run_on_executor
from ..parallel.forecast import Forecast
from ..parallel.processes import run_on_processes
from ..parallel.sampling import Outcome, Sampler
from ..parallel.work_queue import WorkQueue
from ..results.bias import DEFAULT_TOL, TOLERATED_SHARE, bias_warnings, mark_states
from ..results.fingerprint import Fingerprint
from ..results.result import Result
from ..resume.autosave import Autosave
from ..resume.identity import trajectory_fingerprint
from ..resume.store import TrajectoryStore, stored_run
from ..runs.checks import announce, boson_warnings
from ..runs.cold_start import sooner_if_cold
from ..runs.reporting import progress_bar, run_info
from ..runs.request import Request, checked_accuracy, checked_request
from ..runs.selection import start_unraveller
from ..runs.site_order import with_best_order
from ..states.base import State
from ..system.events import Event
from ..system.model import Model

# JSON readers that hold numbers as doubles keep a drawn seed of this many bits.
_SEED_BITS = 53
_MOST_TRAJECTORIES = 2**63 - 1


def trajectories(
    model: Model,
    state: Any,
    times: ArrayLike,
    *,
    n: int,
    observables: Mapping[str, Any] | None = None,
    events: Iterable[Event] | None = None,
    backend: str = "auto",
    method: Method | None = None,
    truncation: Truncation | None = None,
    tol: float = DEFAULT_TOL,
    accuracy: float | None = None,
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
        n: the number of trajectories, over all shards. With ``accuracy``: the most to draw.
        observables: by name, an operator, a list or nested list of operators, or a function that
            is called with each trajectory's pure ``State`` at each output time.
        events: gates, channels and measurements, as for ``evolve``. A trajectory draws one Kraus
            operator or outcome of each; ``Result.outcomes`` has those of the measurements.
        backend: ``"dense"`` (state vectors), ``"mps"``, or ``"auto"`` to choose by size.
        method: how to step in time; ``None`` picks one that suits the model.
        truncation: how the bonds of an MPS are cut.
        tol: the error allowed to time stepping over the whole run.
        accuracy: draw until every ``stderr`` is at most this, with the bias well below it. The
            cutoff, and with it the bond, and ``tol`` are picked unless given. ``max_bond`` and
            ``n`` are ceilings, at which the best result comes with an ``AccuracyWarning``.
        seed: trajectory k depends only on this and k. ``None`` takes the seed of the ``store``
            or draws one, except that shards derive a common one from the model.
        workers: the number of processes, this one included. ``None`` uses every core that this
            process may, once the run proves long enough. With ``executor``: how many it has.
        executor: a ``concurrent.futures.Executor`` or a Dask client to run on instead.
        shard: ``(i, count)`` runs the trajectories i, i + count, ...; ``merge`` joins shards.
        store: a file from which a rerun continues, also with a larger ``n`` or a tighter
            ``accuracy``.
        store_states: keep every trajectory's state at every output time.
        record_jumps: keep the time and channel of every jump, in ``Result.jumps``.
        progress: show a bar; ``None`` shows one on a terminal or in a notebook.
        array_library: ``"numpy"``, or ``"torch"`` to step an MPS with PyTorch.

    Returns:
        The means with their ``stderr``, and the counts of jumps. If the bias may matter beside the
        noise, they come with an ``AccuracyWarning``.

    Raises:
        InputError: an argument is invalid, the backend would ignore an option, the run cannot fit
            in memory, or the store is of another run.
        ConvergenceError: a trajectory breaks down, or its bond outgrows the memory.

    Examples:
        >>> atom = tl.models.two_level(omega=0, gamma=1)
        >>> start, watch = tl.product_state(atom.chain, [1]), {"p": atom.chain.projector([1])}
        >>> result = tl.trajectories(atom, start, [0, 1], observables=watch, n=400, seed=1)
        >>> print(abs(result.expect["p"][-1] - np.exp(-1)) < 3 * result.stderr["p"][-1])
        True
    """
    started = time.perf_counter()
    n = checked_count(n)
    seed = None if seed is None else whole_number(seed, "seed", 0)
    workers = None if workers is None else whole_number(workers, "workers")
    executor = None if executor is None else checked_executor(executor)
    accuracy = checked_accuracy(accuracy, observables)
    index, count = checked_shard(shard, n, accuracy)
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
        events=events,
    )
    numbers = range(index, n, count)
    if store_states and accuracy is None:
        _require_room_for_states(request, len(numbers))
    fingerprint = trajectory_fingerprint(request, options)
    autosave = None if store is None else Autosave(store, "store")
    earlier = None
    if autosave is not None:
        earlier = stored_run(autosave, fingerprint, n, seed, (index, count), accuracy is not None)
    if seed is None:
        seed = earlier.info["seed"] if earlier else _fresh_seed(fingerprint, count)
    info = scatter_info(request) | {"seed": seed, "n_requested": n}
    info["shard"] = None if shard is None else [index, count]
    info["initial_error"] = float(state.info.get("error", 0.0)) if isinstance(state, State) else 0.0
    plan = _Plan(numbers, options, accuracy, executor, workers, progress, autosave, started)
    result = sooner_if_cold(
        lambda: _draw(request, plan, dict(info), fingerprint, earlier),
        request,
        is_repeatable=autosave is None and executor is None and shard is None,
    )
    if autosave is not None:
        autosave.write(lambda: (result, {}))
    announce(result.info["warnings"])
    return result


class _Plan(NamedTuple):
    """Which trajectories to draw, where, and what to keep of them."""

    numbers: range
    options: dict[str, bool]
    accuracy: float | None
    executor: Any
    workers: int | None
    progress: bool | None
    autosave: Autosave | None
    started: float


def _draw(
    request: Request,
    plan: _Plan,
    info: dict[str, Any],
    fingerprint: Fingerprint,
    earlier: Result | None,
) -> Result:
    numbers, options, accuracy, executor, workers, progress, autosave, started = plan
    times, store_states = request.problem.times, options["store_states"]
    rule, placed = None, with_best_order(request)
    if accuracy is not None:
        rule = StoppingRule(accuracy, info["n_requested"], info, len(times))
        pilot, earlier = _settle(placed, accuracy, info, earlier, progress)
        info |= {"accuracy": accuracy, "pilot": pilot, "given_settings": fingerprint["settings"]}
        placed = with_settings(placed, pilot)
        fingerprint = trajectory_fingerprint(with_settings(request, pilot), options)
    request = placed

    # One thread here too: with more, LAPACK can pick another basis of a degenerate state.
    with progress_bar(progress, len(numbers), "trajectories", "") as bar, thread_limit(1):
        engine = start_unraveller(request.backend, request.problem)
        info = run_info("trajectories", request, engine.settings) | info
        info["fingerprint"] = fingerprint
        finished = TrajectoryStore(times, len(numbers), info, autosave, earlier, started)
        bar.update(finished.count)
        forecast = Forecast("trajectories")

        def collect(batch: range, outcome: Outcome) -> None:
            finished.add(batch, outcome)
            bar.update(len(batch))
            forecast.note(finished.count, bar.total)

        measured = [op.is_measurement for op in request.problem.dynamics.timeline if op.is_random]
        sampler = Sampler(
            engine,
            request.observables,
            times,
            len(request.problem.dynamics.model.jumps),
            info["seed"],
            numbers,
            measured=measured,
            **options,
        )
        rounds: Iterable[list[range]] = [finished.todo(len(numbers))]
        if rule is not None:
            rounds = _rounds(rule, finished, bar, request if store_states else None)
        try:
            for todo in filter(None, rounds):
                queue = WorkQueue(todo, engine.batch_size, collect)
                if executor is not None:
                    run_on_executor(sampler, queue, executor, workers)
                else:
                    run_on_processes(sampler, queue, 1 if stand_in.is_on() else workers)
        except BaseException:
            finished.save_unfinished()
            raise

    return _judged(request, finished, rule)


def _settle(
    request: Request,
    accuracy: float,
    scatter: Mapping[str, Any],
    earlier: Result | None,
    progress: bool | None,
) -> tuple[Pilot, Result | None]:
    """The settings for this accuracy, and the stored run if they are its settings."""
    if earlier is not None:
        if "pilot" not in earlier.info:
            return as_given(request), earlier
        stored: Pilot = earlier.info["pilot"]
        is_tighter = accuracy < earlier.info["accuracy"]
        if not is_tighter or bias_of(earlier, stored) <= TOLERATED_SHARE * accuracy:
            return stored, earlier
    shown = progress if request.backend != "dense" else False
    with progress_bar(shown, None, "pilot trajectories", "") as bar, thread_limit(1):
        pilot = run_pilots(request, accuracy, scatter, bar.update)
    is_same = earlier and all(pilot[key] == stored[key] for key in ("cutoff", "tol"))
    return pilot, earlier if is_same else None


def _rounds(
    rule: StoppingRule, finished: TrajectoryStore, bar: Any, storing: Request | None
) -> Iterator[list[range]]:
    """What to draw before each look at the errors. ``storing`` is given if states are kept."""
    while todo := finished.todo(stop := rule.next_count(finished.statistics, finished.reached)):
        bar.total = max(stop, rule.forecast(finished.statistics))
        if storing is not None:
            _require_room_for_states(storing, stop - finished.count)
        yield todo
    bar.total = stop
    finished.close()


def _judged(request: Request, finished: TrajectoryStore, rule: StoppingRule | None) -> Result:
    result = finished.result()
    messages = result.info["warnings"]
    if rule is not None:
        assert finished.statistics is not None
        result.info["bias"] = bias_of(result, result.info["pilot"])
        messages += rule.warnings(finished.statistics)
    messages += bias_warnings(result)
    if request.monitored_sites:
        messages += boson_warnings(request.monitored_sites, result.diagnostics["top_level"])
    mark_states(result)
    return result


def checked_count(n: Any) -> int:
    count = whole_number(n, "n")
    if count > _MOST_TRAJECTORIES:
        raise InputError(
            f"n must be below 2**63, the most trajectories that can be numbered; got {n!r:.40}. "
            "To draw as many as are needed, give an accuracy."
        )
    return count


def checked_shard(shard: Any, n: int, accuracy: float | None = None) -> tuple[int, int]:
    if shard is None:
        return 0, 1
    if accuracy is not None:
        raise InputError(
            "accuracy cannot be divided into shards, since none of them sees the standard error "
            "of the whole. Run it on workers, Dask or MPI; or run it with a small n, and give the "
            "shards the n that its warning names and the settings that it picked."
        )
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
