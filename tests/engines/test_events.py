"""Gates, channels and measurements in every engine, against matrices written out here."""

import numpy as np
import pytest
import scipy.linalg
import scipy.stats

import tnlindblad as tl
from tests.cases import load
from tests.graphs import largest_difference, levels_of, observables_of, random_model
from tests.setups import BACKENDS, IGNORE_FULL_BOSONS, over

CNOT, RESET = np.eye(4)[[0, 1, 3, 2]], [[[1, 0], [0, 0]], [[0, 1], [0, 0]]]
HADAMARD = np.array([[1, 1], [1, -1]]) / 2**0.5
SAMPLERS = [setup for setup in BACKENDS if setup.samples]


def unitary(dim, seed):
    return scipy.stats.unitary_group.rvs(dim, random_state=seed)


def random_channel(dim, count, seed):
    return unitary(dim * count, seed)[:, :dim].reshape(count, dim, dim)


def embedded(matrix, sites, dims):
    order = [*sites, *(site for site in range(len(dims)) if site not in sites)]
    whole = np.kron(matrix, np.eye(np.prod(dims) // len(matrix)))
    axes = np.argsort(order)
    tensor = whole.reshape([dims[site] for site in order] * 2)
    return tensor.transpose(*axes, *(axes + len(dims))).reshape(whole.shape)


def exact_values(model, start, times, script, observables):
    """``script`` has (time, Kraus matrices, sites). The Lindbladian is exponentiated whole."""
    dims, h = model.chain.dims, model.hamiltonian.to_dense()
    unit, jumps = np.eye(len(h)), [jump.to_dense() for jump in model.jumps]
    drift = -1j * h - sum(jump.conj().T @ jump for jump in jumps) / 2
    generator = np.kron(drift, unit) + np.kron(unit, drift.conj())
    generator = generator + sum(np.kron(jump, jump.conj()) for jump in jumps)
    rho, now, values = tl.evolve(model, start, [0]).final_state.to_dense(), times[0], []
    for t in sorted({*times, *(entry[0] for entry in script)}):
        rho = (scipy.linalg.expm((t - now) * generator) @ rho.ravel()).reshape(rho.shape)
        for _, kraus, sites in (entry for entry in script if entry[0] == (now := t)):
            whole = [embedded(np.array(k), sites, dims) for k in kraus]
            rho = sum(k @ rho @ k.conj().T for k in whole)
        now = t
        if t in times:
            values.append([np.trace(op.to_dense() @ rho).real for op in observables])
    return np.array(values)


@over(BACKENDS)
@pytest.mark.slow
def test_events_between_stretches_of_evolution(setup):
    chain = tl.Chain([tl.Spin(), tl.Spin(1), tl.Spin(), tl.Spin()])
    Sx, Sy, Sz, Sm = map(chain.ops, ["Sx", "Sy", "Sz", "Sm"])
    model = tl.Model(sum(Sx[i] * Sy[i + 1] + Sz[i] for i in range(3)), [0.6 * Sm[1]])
    along_x = [np.outer(ket, ket) for ket in HADAMARD]
    script = [
        (0, [HADAMARD], [3]),
        (0.2, [CNOT], [3, 0]),
        (0.2, [unitary(6, 1)], [2, 1]),
        (0.2, RESET, [3]),
        (0.5, random_channel(6, 3, 2), [1, 3]),
        (0.5, [unitary(8, 3)], [2, 0, 3]),
        (0.7, along_x, [0]),
        (1.0, random_channel(4, 2, 4), [2, 3]),
        (1.0, RESET, [3]),
    ]
    events = [tl.Channel(*entry) for entry in script if entry[0] != 0.7 and entry[1] is not RESET]
    events += [tl.Measurement(0.7, 0, "X"), tl.Channel([0.2, 1.0, 7.0], RESET, 3)]
    call, watch = (model, tl.product_state(chain, "uudu"), [0, 0.5, 1.0]), [*Sz, *Sx, Sy[0] * Sx[2]]
    count = 2000 if setup.backend == "dense" else 120
    result = setup(*call, observables={"o": watch}, events=events, n=count)
    setup.check(result, {"o": exact_values(*call, script, watch)})


@pytest.mark.slow
@IGNORE_FULL_BOSONS
@pytest.mark.parametrize("kind", ["spins", "fermions", "mixed"])
@pytest.mark.parametrize("keeps_parity", [True, False])
def test_events_move_with_the_sites(kind, keeps_parity):
    model = random_model(1, kind, is_driven=True)
    chain, watch = model.chain, observables_of(model.chain)
    two = [site for site, dim in enumerate(chain.dims) if dim == 2]
    like = [site for site in two if chain.sites[site] == chain.sites[two[0]]] * 2
    a = chain.op("Sm" if chain.sites[like[0]] == tl.Spin() else "c", like[0])
    events = [
        tl.Gate(0.1, np.diag(np.exp([0, 1j, 2j, 0.5j])), [two[-1], two[0]]),
        tl.Channel(0.2, [a, a * a.dag()]),
        tl.Gate([0.2, 0.4], a + a.dag()),
        tl.Measurement(0.3, 4),
        *([] if keeps_parity else [tl.Gate(0.3, unitary(4, 0), [two[2], two[1]])]),
    ]
    results = [
        tl.evolve(
            model, levels_of(chain), [0, 0.3, 0.5], observables=watch, events=events, backend=b
        )
        for b in ("mpdo", "dense")
    ]
    assert largest_difference(*results) < 1e-5


def ghz_events(size):
    gates = [tl.Gate(0, HADAMARD, 0), *(tl.Gate(0, CNOT, [k, k + 1]) for k in range(size - 1))]
    return [*gates, tl.Gate(1, unitary(2, 5), 1), *(tl.Measurement(1, k) for k in (2, 1, 0))]


@over(SAMPLERS)
def test_outcomes_follow_borns_rule_and_the_seed_alone(setup, tmp_path):
    model = tl.Model(None, chain=tl.Chain([tl.Spin()] * 3))
    call, options = (model, tl.product_state(model.chain, "uuu"), [0, 1]), {"events": ghz_events(3)}
    outcomes = setup(*call, n=600, **options).outcomes
    assert outcomes.shape == (600, 3) and (outcomes[:, 0] == outcomes[:, 2]).all()
    counts = np.bincount(2 * outcomes[:, 1] + outcomes[:, 0], minlength=4)
    assert scipy.stats.chisquare(counts, 300 * abs(unitary(2, 5).ravel()) ** 2).pvalue > 1e-3
    setup(*call, n=20, store=tmp_path / "store.h5", **options)
    resumed = setup(*call, n=50, store=tmp_path / "store.h5", **options)
    merged = tl.merge(setup(*call, n=50, shard=(k, 3), **options) for k in (2, 0, 1))
    for result in (resumed, merged, tl.load(tmp_path / "store.h5")):
        np.testing.assert_array_equal(result.outcomes, outcomes[:50])
    with pytest.raises(tl.InputError, match="events"):
        setup(*call, n=50, store=tmp_path / "store.h5", events=ghz_events(3)[1:])


@over(SAMPLERS)
def test_a_measurement_leaves_the_jumps_their_rate(setup):
    chain = tl.Chain([tl.Spin()] * 2)
    model, times = tl.Model(None, [chain.op("Sm", 0)]), np.linspace(0, 2, 3)
    events = [tl.Measurement(np.linspace(0, 2, 6), 1, "X"), tl.Measurement(1.3, 0)]
    result = setup(
        model,
        tl.product_state(chain, "uu"),
        times,
        observables={"z": chain.op("Z", 0)},
        events=events,
        n=300,
    )
    setup.check(result, {"z": 2 * np.exp(-times) - 1})
    along_x = np.delete(result.outcomes, 4, axis=1)
    assert (along_x == along_x[:, :1]).all()


@pytest.mark.parametrize("backend", ["dense", "mpdo", "lpdo"])
@pytest.mark.parametrize("first_stop", [0.2, 0.6])
def test_a_checkpoint_goes_on_through_later_events(backend, first_stop, tmp_path):
    model = tl.models.ising(4)
    events = [tl.Gate([0.3, 0.6, 0.9], CNOT, [0, 2]), tl.Channel(0.6, RESET, 1)]
    watch = {"z": model.chain.ops("Z"), "entropy": lambda state: state.entropy(0)}
    options = {"observables": watch, "events": events, "backend": backend, "tol": 1e-4}
    start, times = tl.product_state(model.chain, "udud"), np.array([0, 0.2, 0.6, 1.0])
    tl.evolve(model, start, times[times <= first_stop], checkpoint=tmp_path / "c.h5", **options)
    result = tl.evolve(model, start, times, checkpoint=tmp_path / "c.h5", **options)
    assert result.info["resumed"] == (times <= first_stop).sum()
    assert (
        largest_difference(result, tl.evolve(model, start, times, **options | {"backend": "dense"}))
        < 3e-4
    )
    with pytest.raises(tl.InputError, match="events"):
        tl.evolve(
            model, start, times, checkpoint=tmp_path / "c.h5", **options | {"events": events[:1]}
        )


def test_an_event_at_an_output_time_up_to_rounding_comes_before_its_values():
    chain, times = tl.Chain([tl.Spin()]), [0, 0.3, 0.6]
    flip = tl.Gate([0.1 * 3, 0.1 * 6], chain.op("X", 0))
    result = tl.evolve(
        tl.Model(None, chain=chain),
        [1, 0],
        times,
        observables={"z": chain.op("Z", 0)},
        events=[flip],
    )
    np.testing.assert_allclose(result.expect["z"], [1, -1, 1])


def random_circuit(seed, size=8, depth=5):
    events = []
    for layer in range(depth):
        events += [
            tl.Gate(layer + 1, unitary(4, 99 * seed + 9 * layer + k), [k, k + 1])
            for k in range(layer % 2, size - 1, 2)
        ]
        events += [
            tl.Channel(layer + 1, [0.9**0.5 * np.eye(2), *(0.1**0.5 * np.array(RESET))], k)
            for k in range(size)
        ]
    model = tl.Model(None, chain=tl.Chain([tl.Spin()] * size))
    call = model, tl.product_state(model.chain, "u" * size), range(depth + 1)
    return call, {"observables": {"z": model.chain.ops("Z")}, "events": events}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:truncation discarded")
@pytest.mark.parametrize("seed", range(4))
def test_the_estimate_and_accuracy_hold_for_random_circuits(seed):
    call, options = random_circuit(seed, depth=5 + seed)
    exact = tl.evolve(*call, **options)
    capped = tl.evolve(
        *call, truncation=tl.Truncation(max_bond=6 + 4 * seed), estimate_error=True, **options
    )
    error = largest_difference(capped, exact)
    assert error / 3 < capped.error_estimate["z"].max() < 30 * error
    assert (
        largest_difference(tl.evolve(*call, backend="mpdo", accuracy=1e-3, **options), exact)
        < 1.5e-3
    )


def test_trajectories_of_a_circuit_to_an_accuracy():
    call, options = random_circuit(0, size=6, depth=3)
    sampled = tl.trajectories(
        *call, backend="mps", accuracy=0.1, n=1000, seed=1, workers=1, **options
    )
    assert sampled.stderr["z"].max() <= 0.1
    assert tl.cross_validate(tl.evolve(*call, **options), sampled).ok


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tnlindblad.AccuracyWarning")
def test_the_circuit_of_forty_sites():
    case = load("circuit_40")
    assert case.error(case.solve(truncation=tl.Truncation(max_bond=128))) < 5e-4
    sampled = case.solve(
        tl.trajectories, n=40, seed=1, workers=1, truncation=tl.Truncation(1e-8, 64)
    )
    assert case.sigmas(sampled, floor=0.01) < 4.5


CHAIN = tl.Chain([tl.Spin()] * 3)


@pytest.mark.parametrize(
    ("events", "words"),
    [
        (lambda: [tl.Gate(0, [[1, 1], [1, -1]], 0)], "unitary"),
        (lambda: [tl.Gate(0, CHAIN.op("Sx", 0))], "unitary"),
        (lambda: [tl.Gate(0, CHAIN.op("X", 0).modulated(np.cos))], "constant"),
        (lambda: [tl.Gate(0, CHAIN.op("X", 0), 0)], "leave them out"),
        (lambda: [tl.Gate(0, "X", 0)], "matrix or an operator"),
        (lambda: [tl.Channel(0, RESET[:1], 0)], "keep the trace"),
        (lambda: [tl.Channel(0, np.eye(2), 0)], "list of Kraus"),
        (lambda: [tl.Channel(0, [np.eye(2), CNOT], 0)], "one size"),
        (lambda: [tl.Gate(-0.1, CNOT, [0, 1])], "before times"),
        (lambda: [tl.Gate(np.nan, CNOT, [0, 1])], "time"),
        (lambda: [tl.Gate(0, CNOT, [0, 0])], "distinct"),
        (lambda: [tl.Gate(9, CNOT, [0, 3])], r"events\[0\].*not on the chain"),
        (lambda: [tl.Gate(0, CNOT, [0])], "2 levels"),
        (lambda: [tl.Gate(0, CNOT)], "whole chain"),
        (lambda: [tl.Measurement(0, 0, "Sp")], "Hermitian"),
        (lambda: [tl.Measurement(0, 0, CHAIN.op("X", 1))], "site 0 alone"),
        (lambda: tl.Measurement(0, 0), "must be a list"),
        (lambda: [CNOT], "must be a Gate"),
    ],
)
def test_bad_events_are_refused(events, words):
    with pytest.raises(tl.InputError, match=words):
        tl.evolve(
            tl.Model(None, chain=CHAIN), tl.product_state(CHAIN, "uuu"), [0, 1], events=events()
        )
