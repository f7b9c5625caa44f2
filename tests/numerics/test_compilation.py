"""The cache of kernels, as the nodes of a cluster share it."""

import importlib
import sys

import llvmlite.binding
import numba
import pytest

from tnlindblad.numerics import compilation


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Loads a kernel as a new process would, and tells whether it came from the cache."""
    (tmp_path / "tiny_kernel.py").write_text("def answer(): return 42")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def start():
        compilation._processor.cache_clear()
        kernel = compilation.kernel("i8()")(importlib.import_module("tiny_kernel").answer)
        assert kernel() == 42
        return bool(kernel.stats.cache_hits)

    yield start
    compilation._processor.cache_clear()
    del sys.modules["tiny_kernel"]


def test_two_kinds_of_processor_share_no_file(start, tmp_path, monkeypatch):
    assert [start(), start()] == [False, True]
    first = {path: path.read_bytes() for path in tmp_path.rglob("*.nb?")}
    with monkeypatch.context() as patch:
        patch.setattr(llvmlite.binding, "get_host_cpu_name", lambda: "generic")
        assert not start()
    assert len(list(tmp_path.rglob("*.nbi"))) == 2
    assert {path: path.read_bytes() for path in first} == first
    assert start()


@pytest.mark.parametrize(("ending", "share"), [("nbi", 0), ("nbi", 0.5), ("nbc", 0), ("nbc", 0.5)])
def test_a_file_that_is_cut_short_is_compiled_once_more(start, tmp_path, ending, share):
    start()
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    assert [start(), start()] == [False, True]
