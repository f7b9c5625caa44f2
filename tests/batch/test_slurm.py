"""What one node cannot show of Slurm: several clusters, and options that it would not grant."""

import os
from pathlib import Path

import pytest

import tnlindblad as tl
from tests.jobs import cli
from tnlindblad.batch.slurm.options import SbatchOptions

# As their manuals describe them. Of the clusters that are offered, "far" takes every job.
STAND_INS = {
    "sbatch": """echo "$*" >> sbatch.log
for word; do case $word in --comment=*) echo "${word#*=}" > tag;; esac; done
case "$*" in *far*) echo "7;far";; *) echo 7;; esac""",
    "squeue": """case "$*" in *--clusters=far*) tag=$(cat tag)
printf 'CLUSTER: far\\n7 0 REQUEUE_HOLD %s\\n7 1 FAILED %s\\n' $tag $tag;; esac""",
    "scontrol": "echo 'SchedulerParameters = max_array_tasks=5'; echo 'MaxArraySize = 1001'",
}


def test_shards_on_another_cluster_are_found_there(folder, monkeypatch, capsys):
    for name, script in STAND_INS.items():
        Path(name).write_text(f"#!/bin/sh\n{script}\n")
        Path(name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    assert cli("submit job.toml --shards 6 -o out.h5") == 2
    assert "max_array_tasks = 5" in capsys.readouterr().err
    assert cli("submit job.toml --shards 2 -o out.h5 -- -M near,far") == 0
    assert cli("submit job.toml --shards 2 -o out.h5") == 0
    first, *later = Path("sbatch.log").read_text().splitlines()
    assert "--array=0-1" in first and "--array=1 " in later[1]
    assert ["--clusters=far" in call for call in later] == [True] * 3


@pytest.mark.parametrize(
    ("given", "own", "expected"),
    [
        ("--time=48:00:00 --mem=7G -A lab", "", "--time=60 --mem=2048M -A lab"),
        ("-t 10:00 --mem-per-cpu 500 --gres gpu:1 --exclusive", "", "--time=10:00 --mem=500"),
        ("-t1-0 --mem=0 -N2 -p long --qui", "", "--time=60 --mem=2048M -p long"),
        ("--mem=7G -vW", "--mem-per-cpu=9G", "-v -W --mem-per-cpu=9G"),
    ],
)
def test_the_options_of_the_merge(given, own, expected):
    words = SbatchOptions.of(given.split(), own.split()).for_merge(keeps_memory=False)
    assert words == ["--ntasks=1", "--cpus-per-task=1", *expected.split()]


@pytest.mark.parametrize("given", ["--arr=1", "-Ha1", "--dep afterok:1", "--help", "-V", "-H x.sh"])
def test_options_that_would_break_a_submission_are_refused(given):
    with pytest.raises(tl.InputError, match="sbatch"):
        SbatchOptions.of(given.split())
