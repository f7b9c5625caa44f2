"""The command check, and doubtful lines in every command."""

import re
from pathlib import Path

import pytest

import tnlindblad as tl
from tests.jobs import JOB, cli

pytestmark = pytest.mark.usefixtures("folder")
DOUBT = "warning: job.toml, line 10 (model.hamiltonian): Sx[i] is read only"


@pytest.fixture
def doubtful():
    Path("job.toml").write_text(JOB.replace("Sz[i+1])", "Sz[i+1] + Sx[i])"))


def test_check_shows_the_reading_and_runs_nothing(doubtful, capsys):
    assert cli("check job.toml --set gamma=2") == 0
    printed, warned = capsys.readouterr()
    for words in ("Sy[i]*Sy[i+1] on sites (0, 1), (1, 2)\n", "Sx[i] on sites 0-1\n", "2*Sm[2]"):
        assert words in printed
    assert "Solver: trajectories, backend dense" in printed
    assert DOUBT in warned
    assert len(list(Path().iterdir())) == 2


@pytest.mark.parametrize(
    ("settings", "backend", "least", "most"),
    [
        # The state alone is 8 * 4**20 bytes.
        ("--set length=20 --set backend=dense", "dense", 8.8e12, 1e14),
        # And here 8 * 4 * 512**2 bytes on about 90 sites.
        ("--set length=100 --set run.truncation.max_bond=512", "mpdo", 7.5e8, 1e10),
    ],
)
def test_check_tells_the_memory(capsys, settings, backend, least, most):
    assert cli(f"check evolve.toml --set observables.p=Z[0] {settings}") == 0
    printed = capsys.readouterr().out
    number, unit = re.search(r"Memory: about ([\d.]+) ([MGT])B", printed).groups()
    assert least < float(number) * {"M": 1e6, "G": 1e9, "T": 1e12}[unit] < most
    assert f"backend {backend}" in printed


@pytest.mark.parametrize("command", ["check", "run -o out.h5", "submit -o out.h5 --shards 2"])
def test_strict_refuses_before_anything_is_written(doubtful, capsys, command):
    assert cli(f"{command} job.toml --strict") == 2
    assert DOUBT.replace("warning", "error") in capsys.readouterr().err
    assert len(list(Path().iterdir())) == 2
    assert cli("check evolve.toml --strict") == 0


def test_a_doubt_stays_with_the_result_through_a_merge(doubtful, capsys):
    for index in range(2):
        assert cli(f"run job.toml -o part{index}.h5 --shard {index}/2 --set n=4") == 0
        assert DOUBT in capsys.readouterr().err
    assert cli("merge part*.h5 -o out.h5") == 0
    (message,) = tl.load("out.h5").info["warnings"]
    assert f"warning: {message}".startswith(DOUBT)
