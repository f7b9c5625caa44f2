"""Files of format version 1, which every later release must open and continue.

They are never written again: a change of layout needs a new version, with samples of its own.
"""

import json
import math
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import qutip

import tnlindblad as tl
from tests.jobs import cli

FOLDER = Path(__file__).parent / "samples" / "version1"
SAMPLED = ["solver=trajectories", "n=4", "seed=1", "store_states=true", "record_jumps=true"]
CAP = "run.truncation."
KINDS = {
    "steady": "dense",
    "blocks": "dense",
    "lpdo_capped": "lpdo",
    "tdvp": "mpdo",
    "weighted": "mpdo",
    "compared": "mpdo",
    "ladder": "mpdo",
}
# What `tnlindblad run job.toml` was given with --set. Each output is also a checkpoint or store.
SAMPLES = {
    "dense": ["backend=dense", "store_states=true"],
    "blocks": ["length=9"],
    "mpdo": ["backend=mpdo", "estimate_error=true"],
    "lpdo": ["backend=lpdo", "tol=1e-5"],
    "lpdo_capped": ["backend=lpdo", "tol=1e-4", f"{CAP}max_kraus=6", f"{CAP}max_bond=8"],
    "tdvp": ["backend=mpdo", "method=tdvp"],
    "weighted": ["backend=mpdo", "length=9", "estimate_error=true", f"{CAP}max_bond=8"],
    "compared": ["backend=mpdo", "length=9", "estimate_error=true", f"{CAP}max_bond=8"],
    "ladder": ["backend=mpdo", "length=9", "run.accuracy=1e-5"],
    "kets": ["backend=dense", *SAMPLED],
    "mps": ["backend=mps", *SAMPLED],
    "steady": ["solver=steady_state", "drive=0.5"],
}


def run(name, output, *changes):
    settings = [f"--set={words}" for words in (*SAMPLES[name], *changes)]
    return cli(["run", str(FOLDER / "job.toml"), "-o", str(output), *settings])


def exact_sz(times):
    """The fermion stays put, which leaves two spins."""

    def drive(t):
        return 0.5 * math.cos(2 * t) + (0.1 <= t < 0.3)

    first, last = (
        {axis: qutip.expand_operator(qutip.jmat(0.5, axis), [2, 2], site) for axis in "xyz+-"}
        for site in (0, 1)
    )
    result = qutip.mesolve(
        [first["x"] + last["y"] + first["z"] * last["z"], [first["z"], drive]],
        qutip.basis([2, 2], [0, 1]),
        times,
        [first["-"], 1.5 * last["+"]],
        e_ops=[first["z"], last["z"]],
        options={"atol": 1e-11, "rtol": 1e-11, "max_step": 0.05},
    )
    return np.transpose(result.expect)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_result_opens_with_its_state(name):
    result = tl.load(FOLDER / f"{name}.h5")
    state = result.final_state
    assert state._kind == KINDS.get(name, name)
    assert state.trace() == pytest.approx(1)
    sz = state.expect([state.chain.op("Sz", site) for site in (0, 1)])
    np.testing.assert_allclose(sz, result.expect["sz"][-1], atol=1e-10)
    assert state.expect(state.chain.op("Sp", 0)) == pytest.approx(result.expect["coherence"][-1])
    assert result.info["job"]["text"] == (FOLDER / "job.toml").read_text()


@pytest.mark.parametrize(
    "name", [name for name in SAMPLES if name not in ("kets", "mps", "steady")]
)
def test_a_checkpoint_continues(tmp_path, name):
    output = shutil.copy(FOLDER / f"{name}.h5", tmp_path)
    assert run(name, output, "stop=0.8") == 0
    result = tl.load(output)
    assert result.info["resumed"] == 3
    np.testing.assert_allclose(result.expect["sz"], exact_sz(result.times), atol=1e-4)


@pytest.mark.parametrize("name", ["kets", "mps"])
def test_a_store_continues(tmp_path, name):
    output = shutil.copy(FOLDER / f"{name}.h5", tmp_path)
    assert run(name, output, "n=30") == 0
    result, old = tl.load(output), tl.load(FOLDER / f"{name}.h5")
    assert (result.info["resumed"], result.info["n"]) == (4, 30)
    assert len(old.jumps) == 4 * old.jump_counts[-1].sum() > 0
    np.testing.assert_array_equal(result.jumps[: len(old.jumps)], old.jumps)
    deviation = abs(result.expect["sz"] - exact_sz(result.times))
    assert (deviation <= 4 * result.stderr["sz"] + 1e-8).all()


def keys_of(path):
    with h5py.File(path) as file:
        keys = {f"info/{key}" for key in json.loads(file.attrs["info"])}
        file.visit(keys.add)
    # A second run of the first kind is done again, and stored under another name.
    return {key for key in keys if "companion" not in key}


@pytest.mark.parametrize("name", SAMPLES)
def test_a_new_file_has_every_key_of_its_sample(tmp_path, name):
    assert run(name, tmp_path / "new.h5") == 0
    assert keys_of(FOLDER / f"{name}.h5") <= keys_of(tmp_path / "new.h5")
