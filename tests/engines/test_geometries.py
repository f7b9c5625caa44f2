"""Rings, ladders, lattices, long range and fermion baths, against independent values."""

import itertools

import numpy as np
import pytest

import tnlindblad as tl
from tests.cases import load
from tests.graphs import largest_difference

CAPPED = pytest.mark.filterwarnings("ignore:truncation discarded")
SLOW = pytest.mark.slow


@CAPPED
@pytest.mark.parametrize(
    ("name", "bond", "error"),
    [
        ("ring_32", 32, 3e-3),
        pytest.param("ladder_24", 32, 1.6e-2, marks=SLOW),
        pytest.param("lattice_16", 32, 2e-2, marks=SLOW),
        ("source_41", 32, 7.8e-3),
        pytest.param("ladder_24", 128, 3e-3, marks=SLOW),
        pytest.param("power_ising_40", 32, 1e-3, marks=SLOW),
        pytest.param("dicke_30", 32, 1e-4, marks=SLOW),
    ],
)
def test_a_reference_case_and_its_estimate(name, bond, error):
    case = load(name)
    result = case.solve(truncation=tl.Truncation(max_bond=bond), estimate_error=True)
    assert case.error(result) <= error
    assert case.error(result) <= 3 * max(values.max() for values in result.error_estimate.values())


@SLOW
@pytest.mark.parametrize(
    ("name", "accuracy"),
    [("ring_32", 1e-3), ("ladder_24", 5e-3), ("source_41", 3e-3), ("dicke_30", 1e-3)],
)
def test_accuracy_on_request(name, accuracy):
    assert load(name).error(load(name).solve(accuracy=accuracy)) <= 1.5 * accuracy


@SLOW
@pytest.mark.parametrize("name", ["ring_32", "source_41", "power_ising_40"])
@pytest.mark.filterwarnings("ignore::tnlindblad.AccuracyWarning")
def test_trajectories_of_a_reference_case(name):
    truncation = tl.Truncation(1e-8, 16)
    result = load(name).solve(
        tl.trajectories, n=24, seed=2, workers=1, truncation=truncation, tol=1e-3
    )
    assert result.info["method"] == "TEBD"
    assert load(name).sigmas(result, floor=0.03) < 4


def rydberg_sweep(atoms):
    U, knots = 4 * np.pi, [0, 0.5, 2.1, 3.1]
    return tl.models.rydberg(
        range(atoms),
        omega=lambda t: np.interp(t, knots, [0, 2 * U, 2 * U, 0]),
        delta=lambda t: np.interp(t, knots, [-6 * U, -6 * U, 2 * U, 2 * U]),
        C6=U,
        breakpoints=knots,
    )


@SLOW
def test_the_rydberg_sweep():
    model = rydberg_sweep(8)
    call = model, tl.product_state(model.chain, "d" * 8), np.linspace(0, 3.1, 5)
    watch = {"n": model.chain.ops(np.diag([1, 0]))}
    result = tl.evolve(*call, observables=watch, truncation=tl.Truncation(max_bond=32))
    assert result.info["settings"]["couplings"] == "MPO"
    assert largest_difference(result, tl.evolve(*call, observables=watch)) < 1e-4


def commuting_model(kind):
    """All pairs, with random signs, on sites of two sizes."""
    rng = np.random.default_rng(5)
    chain = tl.Chain([tl.Spin(), tl.Spin(1), tl.Spin(), tl.Spin(), tl.Spin()])
    axis = chain.ops("Sy" if kind == "y" else "Sz")
    pairs = itertools.combinations(range(5), 2)
    couplings = sum(rng.normal() * axis[i] * axis[j] ** (1 + (j == 1)) for i, j in pairs)
    field = sum(chain.ops("Sx")).modulated(np.cos) if kind == "driven" else sum(chain.ops("Sx"))
    jumps = [0.4 * lowering for lowering in chain.ops("Sm")]
    return tl.Model(couplings + field, jumps + [0.5 * sum(axis)] * (kind == "dephased"))


@pytest.mark.parametrize("kind", ["z", "y", "driven", "dephased"])
@pytest.mark.parametrize("start", ["polarised", "thermal"])
def test_commuting_couplings_as_one_mpo(kind, start, monkeypatch):
    monkeypatch.setattr("tnlindblad.tn.evolution.tebd.choice._MOST_DISPLACEMENT", 0.0)
    model = commuting_model(kind)
    state = tl.product_state(model.chain, "uuuuu")
    state = tl.thermal_state(model.hamiltonian.at(0), 0.5) if start == "thermal" else state
    watch = {"s": [*model.chain.ops("Sz"), *model.chain.ops("Sy")]}
    call = model, state, [0, 0.4, 0.8]
    result = tl.evolve(*call, observables=watch, backend="mpdo", method=tl.TEBD(), tol=1e-5)
    assert result.info["settings"]["couplings"] == "MPO"
    error = largest_difference(result, tl.evolve(*call, observables=watch))
    assert error < min(1e-5, result.diagnostics["step_error"][-1] + 1e-6)


@pytest.mark.filterwarnings("ignore:the time-step error")
@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("kind", ["swaps", "couplings"])
def test_the_order_holds_off_the_chain_and_with_a_drive(kind, order, monkeypatch):
    limit = 0.0 if kind == "couplings" else np.inf
    monkeypatch.setattr("tnlindblad.tn.evolution.tebd.choice._MOST_DISPLACEMENT", limit)
    X, Z, Sm = map(tl.Chain([tl.Spin()] * 4).ops, ["X", "Z", "Sm"])
    ring = sum((1 + i / 3) * Z[i] * Z[i - 1] for i in range(4)) + 0.5 * Z[0] * Z[2]
    model = tl.Model(ring / 2 + sum(X).modulated(lambda t: np.cos(2 * t)), [0.5 * Sm[1]])
    call, watch = (model, tl.product_state(model.chain, "uddu"), [0, 1]), {"z": Z}
    exact, errors = tl.evolve(*call, observables=watch, tol=1e-12), []
    for dt in (0.5, 0.25) if order == 4 else (0.1, 0.05):
        options = {"method": tl.TEBD(dt, order), "truncation": tl.Truncation(1e-24)}
        result = tl.evolve(*call, observables=watch, **options)
        assert kind in result.info["settings"]
        errors.append(largest_difference(result, exact))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.4)


def test_tebd_takes_any_pairs_and_a_collective_jump():
    X, Y, Z, Sm = map(tl.Chain([tl.Spin()] * 5).ops, ["X", "Y", "Z", "Sm"])
    pairs = itertools.combinations(range(5), 2)
    model = tl.Model(
        sum((X[i] * Y[j] + Z[i] * Z[j]) / (2 + i + j) for i, j in pairs), [sum(Sm) / 2]
    )
    call, watch = (model, tl.product_state(model.chain, "uuduu"), [0, 0.7]), {"z": Z}
    result = tl.evolve(*call, observables=watch, method=tl.TEBD(), tol=1e-6)
    assert largest_difference(result, tl.evolve(*call, observables=watch)) < 1e-5


def test_what_is_no_pair_is_refused():
    c, cdag, n = map(tl.Chain([tl.Fermion()] * 4).ops, ["c", "cdag", "n"])
    hopping = sum(cdag[i] * c[i + 1] + cdag[i + 1] * c[i] for i in range(3))
    sharp, mixed = (tl.product_state(n[0].chain, [first, 1, 0, 1]) for first in (0, [0.6, 0.8]))
    for model, start in (
        (tl.Model(hopping + n[0] * n[1] * n[3]), sharp),
        (tl.Model(hopping, [c[2] + n[2]]), sharp),
        (tl.Model(hopping, [c[2]]), mixed),
    ):
        with pytest.raises(tl.InputError, match="one or two sites"):
            tl.evolve(model, start, [0, 1], method=tl.TEBD())
    with pytest.raises(tl.InputError, match="nearest-neighbour"):
        tl.evolve(tl.models.fermion_wire(4, periodic=True), sharp, [0, 1], backend="lpdo")


def test_the_papers_algorithm_takes_the_model_as_written():
    model = tl.models.fermion_wire(6, periodic=True)
    call = model, tl.product_state(model.chain, "010101"), [0, 0.1]
    settings = tl.evolve(*call, backend="mpdo", method=tl.Taylor(8, 0.1)).info["settings"]
    assert not {"site_order", "basis"} & settings.keys()
    assert {"site_order", "basis"} <= tl.evolve(*call, backend="mpdo").info["settings"].keys()


@CAPPED
def test_a_capped_series_takes_the_steps_that_its_state_needs():
    """The Dicke model, whose symmetric states are those of one large spin."""
    size, times = 16, [0, 1, 2]
    Sx, Sz, Sm = map(tl.Chain([tl.Spin()] * size).ops, ["Sx", "Sz", "Sm"])
    large = tl.Chain([tl.Spin(size / 2)])
    whole = tl.Model(0.3 * large.op("Sx", 0), [large.op("Sm", 0) / 4])
    exact = tl.evolve(
        whole, tl.product_state(large, "u"), times, observables={"z": large.op("Sz", 0) / size}
    )
    model = tl.Model(0.3 * sum(Sx), [sum(Sm) / 4])
    call = model, tl.product_state(model.chain, "u" * size), times
    options = {"observables": {"z": Sz[3]}, "truncation": tl.Truncation(max_bond=16)}
    measured, bounded = (tl.evolve(*call, method=m, **options) for m in (None, tl.Taylor()))
    assert largest_difference(measured, exact) < 1e-4
    assert measured.diagnostics["steps"][-1] < 0.7 * bounded.diagnostics["steps"][-1]
