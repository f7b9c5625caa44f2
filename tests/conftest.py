import os
from pathlib import Path

import pytest

from tests.jobs import EVOLVE_JOB, JOB, solve

# Runs that are compared to the last bit must not depend on whether the kernels are in the cache.
os.environ["TNLINDBLAD_WAIT_FOR_KERNELS"] = "1"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working directory, with job.toml and evolve.toml."""
    monkeypatch.chdir(tmp_path)
    Path("job.toml").write_text(JOB)
    Path("evolve.toml").write_text(EVOLVE_JOB)
    return tmp_path


@pytest.fixture(scope="session")
def one_worker():
    return solve()
