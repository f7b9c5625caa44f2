"""Files of a ring of fermions, with the sites in the user's order and folded. Never rewritten."""

import shutil

import numpy as np
import pytest

import tnlindblad as tl
from tests.jobs import cli
from tnlindblad.batch.job import read_job

from .test_samples import FOLDER, SAMPLED

SETTINGS = {"mpdo": ["backend=mpdo", "estimate_error=true"], "mps": ["backend=mps", *SAMPLED]}
OVER_ORDERS = pytest.mark.parametrize("order", ["ring", "folded"])


def sample(order, backend):
    return (
        FOLDER.with_name("version2" if order == "folded" else "version1") / f"{order}_{backend}.h5"
    )


def continued(folder, order, backend, change):
    output = shutil.copy(sample(order, backend), folder)
    settings = [f"--set={words}" for words in (*SETTINGS[backend], change)]
    assert cli(["run", str(FOLDER / "ring.toml"), "-o", str(output), *settings]) == 0
    job, result = read_job(FOLDER / "ring.toml"), tl.load(output)
    exact = tl.evolve(job.model, job.initial, result.times, observables=job.observables)
    for name, operators in job.observables.items():
        np.testing.assert_allclose(
            result.final_state.expect(operators), result.expect[name][-1], atol=1e-9
        )
    return result, exact


@OVER_ORDERS
def test_a_checkpoint_continues(tmp_path, order):
    result, exact = continued(tmp_path, order, "mpdo", "stop=0.8")
    assert result.info["resumed"] == 3
    assert ("site_order" in result.info["settings"]) == (order == "folded")
    np.testing.assert_allclose(
        result.final_state.to_dense(), exact.final_state.to_dense(), atol=1e-6
    )


@OVER_ORDERS
def test_a_store_continues(tmp_path, order):
    result, exact = continued(tmp_path, order, "mps", "n=20")
    assert (result.info["resumed"], result.info["n"]) == (4, 20)
    assert (abs(result.expect["n"] - exact.expect["n"]) <= 4 * result.stderr["n"] + 0.05).all()
    old = tl.load(sample(order, "mps")).final_state
    assert abs(old.to_quimb(3).H @ result.final_state.to_quimb(3)) == pytest.approx(1)
