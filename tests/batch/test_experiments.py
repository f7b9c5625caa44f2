"""Job files with events, a ground state, readings of the state and shots; and their samples."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import tnlindblad as tl
from tests.jobs import cli

from .test_job_files import job_from

pytestmark = pytest.mark.usefixtures("folder")
FOLDER = Path(__file__).parents[1] / "results" / "samples" / "version2"
JOB = FOLDER / "experiment.toml"
SAMPLED = ["solver=trajectories", "run.n=6", "run.seed=1", "store_states=true", "workers=1"]
SAMPLES = {
    "dense": [],
    "mpdo": ["backend=mpdo", "estimate_error=true"],
    "mps": ["backend=mps", *SAMPLED],
}


def run(*settings, flags=()):
    return cli(["run", str(JOB), "-o", "out.h5", *flags, *(f"--set={words}" for words in settings)])


def in_python(times, solver=tl.evolve, **options):
    X, Y, Z, Sm = map(tl.Chain([tl.Spin()] * 4).ops, ["X", "Y", "Z", "Sm"])
    model = tl.Model(sum(Z[i] * Z[i + 1] for i in range(3)), [0.3 * x for x in Sm])
    exchange = sum(X[i] * X[i + 1] + Y[i] * Y[i + 1] for i in range(3))
    start = tl.ground_state(exchange, initial=tl.product_state(model.chain, "uuud"))
    events = [tl.Gate([0.1, 0.4, 0.7], np.eye(4)[[0, 1, 3, 2]], [k, k + 1]) for k in (0, 2)]
    events += [tl.Channel([0.2, 0.6], [0.9**0.5 + 0 * x, 0.1**0.5 * x]) for x in X]
    watch = {
        "z": Z,
        "half": lambda state: state.entropy([0, 1], 2),
        "purity": lambda state: state.purity(),
        "zx": [[z * x for x in X] for z in Z],
    }
    return solver(
        model,
        start,
        times,
        observables=watch,
        events=[*events, tl.Measurement(0.3, 3, "X")],
        **options,
    )


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("is_stored", [False, True], ids=["new", "from its sample"])
@pytest.mark.slow
def test_a_job_is_the_same_call_in_python(name, is_stored):
    if is_stored:
        shutil.copy(FOLDER / f"{name}.h5", "out.h5")
    assert run(*SAMPLES[name], "run.n=9" if name == "mps" else "stop=0.8") == 0
    result = tl.load("out.h5")
    assert bool(result.info["resumed"]) == is_stored
    options = (
        {"solver": tl.trajectories, "backend": "mps", "n": 9, "seed": 1} if name == "mps" else {}
    )
    expected = in_python(result.times, **options)
    for key, values in expected.expect.items():
        np.testing.assert_allclose(result.expect[key], values, atol=1e-5)
    np.testing.assert_array_equal(result.outcomes, expected.outcomes)
    np.testing.assert_array_equal(result.shots, result.final_state.sample(50, ["X", "Z"] * 2, 1))
    assert cli(["show", "out.h5"]) == cli(["plot", "out.h5", "-o", "out.png"]) == 0


def test_other_shots_need_no_new_run_and_shards_get_theirs_when_merged():
    assert run() == run("shots.count=7") == 0
    assert tl.load("out.h5").shots.shape == (7, 4)
    for shard in (0, 1):
        assert run(*SAMPLED, flags=["--shard", f"{shard}/2", "--force"]) == 0
        shutil.move("out.h5", f"part{shard}.h5")
    assert cli(["merge", "part0.h5", "part1.h5", "-o", "out.h5"]) == 0
    assert tl.load("out.h5").shots.shape == (50, 4)


def test_only_a_file_that_needs_it_has_the_new_version():
    model = tl.models.two_level()
    tl.evolve(model, [1, 0], [0, 1]).save("plain.h5")
    for path, version in (("plain.h5", 1), (FOLDER / "dense.h5", 2)):
        with h5py.File(path) as file:
            assert file.attrs["format_version"] == version


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('gate = "CNOT"', 'gate = "CNOTT"', r"line 2\d .*did you mean 'CNOT'"),
        ('"sqrt(p) * X[i]"', '"p * X[i]"', "line 26 .*keep the trace"),
        ("time = 0.3", "time = -1", "line 30 .*before times"),
        ("time = 0.3", "", "needs its time"),
        ("time = 0.3", "times = 0.3", "did you mean 'time'"),
        ('measure = "L - 1"', 'measure = "L"', "not on the chain"),
        ('basis = "X"', "sites = [0]", "does not take sites"),
        ('stop = "L/2"', 'stop = "L + 1"', "not on the chain"),
        ('["Z", "X"] }', '["Z", "x"] }', "no operator 'x'"),
        ('basis = ["X", "Z"]', 'basis = "Sp"', "Hermitian"),
        ("count = 50", "", "count of shots"),
        ('"evolve"', '"trajectories"\nn = 2', "store_states"),
        ('"evolve"', '"steady_state"', "no times for events"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*a steady state has no use")
def test_mistakes_are_refused_with_their_place(old, new, words):
    with pytest.raises(tl.InputError, match=words):
        job_from(JOB.read_text().replace(old, new))
