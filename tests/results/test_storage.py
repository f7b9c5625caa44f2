import dataclasses
import json
import os
import signal
import subprocess
import sys

import h5py
import numpy as np
import pytest

import tnlindblad as tl
from tests.jobs import solve
from tnlindblad.results import storage


def assert_equal(a, b):
    for field in dataclasses.fields(tl.Result):
        ours, theirs = getattr(a, field.name), getattr(b, field.name)
        if field.name in ("states", "final_state") and ours is not None:
            pairs = zip(ours, theirs, strict=True) if field.name == "states" else [(ours, theirs)]
            for one, other in pairs:
                assert (type(one), one.chain, one.info) == (type(other), other.chain, other.info)
                np.testing.assert_array_equal(one.to_dense(), other.to_dense())
        else:
            np.testing.assert_equal(ours, theirs)
    assert list(a.expect) == list(b.expect)


@pytest.mark.parametrize(
    "options",
    [
        {"solver": tl.evolve, "backend": "dense", "estimate_error": True},
        {"solver": tl.evolve, "backend": "mpdo", "store_states": True, "stop": 0.5},
        {"backend": "dense", "n": 3, "store_states": True, "record_jumps": True, "stop": 6},
        {"backend": "mps", "n": 3, "store_states": True, "seed": 2**100},
        {"n": 1, "stop": 0, "record_jumps": True, "observables": None},
    ],
)
def test_a_result_comes_back_whole(tmp_path, options):
    result = solve(**options)
    result.save(tmp_path / "new folder" / "r.h5")
    assert_equal(tl.load(tmp_path / "new folder" / "r.h5"), result)


def test_any_name_of_an_observable_survives(tmp_path):
    names = ["z", "a/b", ".", "..", "100%", "%2F", "σ⁺ σ⁻", "/", "nul\0"]
    result = tl.Result(
        times=np.zeros(1), expect={name: np.array([k]) for k, name in enumerate(names)}
    )
    result.save(tmp_path / "r.h5")
    assert_equal(tl.load(tmp_path / "r.h5"), result)


def test_a_driven_run_loads_in_a_fresh_process_and_holds_data_only(tmp_path):
    chain = tl.Chain([tl.Spin(1), tl.Fermion()])
    model = tl.Model(chain.op("Sx", 0).modulated(lambda t: t), [chain.op("c", 1)])
    tl.evolve(model, tl.product_state(chain, "01"), [0, 1]).save(tmp_path / "r.h5")
    script = "import tnlindblad as tl; state = tl.load('r.h5').final_state\n"
    script += "print(state.expect(state.chain.op('Sz', 0)))"
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    assert float(printed) == pytest.approx(np.cos(0.5), abs=1e-7)

    kinds = set()
    with h5py.File(tmp_path / "r.h5") as file:
        file.visititems(lambda _, item: kinds.add(getattr(item, "dtype", np.dtype(float)).kind))
        assert file.attrs["format_version"] == 1
        assert json.loads(file.attrs["info"])["backend"] == "dense"
    assert kinds <= set("fciub")


@pytest.fixture
def saved(tmp_path):
    values = np.linspace(1, 2, 100)
    tl.Result(times=np.arange(100.0), expect={"x": values}).save(tmp_path / "r.h5")
    return tmp_path / "r.h5"


def test_a_newer_format_and_other_files_are_refused(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(tl.InputError, match=r"format version 3, .* upgrade"):
        tl.load(saved)
    h5py.File(saved, "w").close()
    with pytest.raises(tl.InputError, match="an HDF5 file, but not"):
        tl.load(saved)


def test_a_flipped_bit_in_the_values_is_noticed(saved):
    data = bytearray(saved.read_bytes())
    data[data.index(np.linspace(1, 2, 100).tobytes()) + 85] ^= 1
    saved.write_bytes(data)
    with pytest.raises(tl.InputError, match="damaged"):
        tl.load(saved)


def test_a_save_that_fails_leaves_the_old_file(saved):
    before, result = saved.read_bytes(), tl.load(saved)
    result.info["note"] = object()
    with pytest.raises(tl.InputError, match="JSON values"):
        result.save(saved)
    assert saved.read_bytes() == before
    assert os.listdir(saved.parent) == ["r.h5"]


def test_ctrl_c_waits_for_a_save_to_end(saved, monkeypatch):
    result, write = tl.load(saved), storage._write_array
    result.info["note"] = "new"
    monkeypatch.setattr(
        storage, "_write_array", lambda *args: (signal.raise_signal(signal.SIGINT), write(*args))
    )
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            result.save(saved)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert tl.load(saved).info["note"] == "new"


def test_a_link_stays_a_link_and_old_scratch_files_go(saved):
    link, stale, fresh = (
        saved.with_name(n) for n in ("link", ".r.h5.0123abcd.tmp", ".r.h5.abcd0123.tmp")
    )
    link.symlink_to(saved)
    stale.touch()
    fresh.touch()
    os.utime(stale, (0, 0))
    tl.load(link).save(link)
    assert (link.is_symlink(), stale.exists(), fresh.exists()) == (True, False, True)
