from pathlib import Path

import pytest

from tests.jobs import EVOLVE_JOB, JOB, solve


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
