"""The cores and memory that a process may use."""

import os
import re
from pathlib import Path
from types import SimpleNamespace

import pytest
import threadpoolctl

import tnlindblad as tl
from tnlindblad import _resources as resources


@pytest.fixture
def cgroup(tmp_path, monkeypatch):
    """A machine of 16 cores with no limits, and the folder for its control-group files."""
    for name in list(os.environ):
        if re.match(r"SLURM_|\w+_NUM_THREADS", name):
            monkeypatch.delenv(name)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(16), raising=False)
    monkeypatch.setattr(resources, "_cgroup_folders", lambda controller: [tmp_path])
    return tmp_path


@pytest.mark.parametrize(
    ("files", "variables", "cores", "threads"),
    [
        ({}, {}, 16, 16),
        ({"cpu.max": "max 100000"}, {"SLURM_CPUS_PER_TASK": "junk"}, 16, 16),
        ({"cpu.max": "350000 100000"}, {}, 3, 3),
        ({"cpu.max": "50000 100000"}, {}, 1, 1),
        ({"cpu.cfs_quota_us": "200000", "cpu.cfs_period_us": "100000"}, {}, 2, 2),
        ({"cpu.cfs_quota_us": "-1", "cpu.cfs_period_us": "100000"}, {}, 16, 16),
        ({}, {"SLURM_CPUS_PER_TASK": "4", "OMP_NUM_THREADS": "8"}, 4, 4),
        ({}, {"OMP_NUM_THREADS": "2"}, 16, 2),
    ],
)
def test_cores_and_threads(cgroup, monkeypatch, files, variables, cores, threads):
    for name, text in files.items():
        (cgroup / name).write_text(text)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert (resources.usable_cores(), resources.usable_threads()) == (cores, threads)


@pytest.mark.parametrize(
    ("line", "folders"),
    [
        ("0::/job/step", ["job/step", "job", ""]),
        ("4:cpu,cpuacct:/job\n3:memory:/other", ["cpu,cpuacct/job", "cpu,cpuacct"]),
    ],
)
def test_the_ancestors_of_a_control_group_count(monkeypatch, line, folders):
    with monkeypatch.context() as patch:
        patch.setattr(Path, "read_text", lambda path: line)
        found = list(resources._cgroup_folders("cpu"))
    assert found == [Path("/sys/fs/cgroup", folder) for folder in folders]


@pytest.mark.parametrize("source", ["memory.max", "memory.limit_in_bytes", "SLURM_MEM_PER_NODE"])
def test_a_memory_limit_refuses_what_the_machine_could_hold(cgroup, monkeypatch, source):
    if source.isupper():
        monkeypatch.setenv(source, "200")
    else:
        (cgroup / source).write_text(str(200 * 2**20))
    with pytest.raises(tl.InputError, match=r"needs about 268 MB and .* are free; use to_sparse"):
        tl.Chain([tl.Spin()] * 12).op("X", 0).to_dense()


@pytest.mark.parametrize(
    ("files", "variables"),
    [
        ({}, {"SLURM_MEM_PER_CPU": "500", "SLURM_CPUS_ON_NODE": "4"}),
        (
            {"memory.max": "10000", "memory.current": "9000", "memory.stat": "inactive_file 1000"},
            {},
        ),
        (
            {
                "memory.limit_in_bytes": "10000",
                "memory.usage_in_bytes": "9500",
                "memory.stat": "active_file 1 total_active_file 500 total_inactive_file 1000",
            },
            {},
        ),
    ],
)
def test_memory_that_is_granted_by_the_core_or_held_by_others(
    cgroup, monkeypatch, files, variables
):
    """Each case leaves 2000 MB, less what this process holds if no control group counts that."""
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=2**40))
    own = SimpleNamespace(rss=100 * 2**20, vms=0)
    monkeypatch.setattr("psutil.Process.memory_info", lambda process: own)
    for name, text in files.items():
        (cgroup / name).write_text(re.sub(r"\d+", lambda x: str(int(x[0]) * 2**20), text))
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert resources.free_memory() == (2000 if files else 1900) * 2**20


def test_a_thread_limit_ends_with_its_block(cgroup):
    def blas():
        pools = threadpoolctl.threadpool_info()
        return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}

    with resources.thread_limit(2):
        with pytest.raises(KeyboardInterrupt), resources.thread_limit(1):
            assert (resources.usable_threads(), blas()) == (1, {1})
            raise KeyboardInterrupt
        assert (resources.usable_threads(), blas()) == (2, {2})
    assert resources.usable_threads() == 16
