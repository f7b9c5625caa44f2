"""What a fresh process meets: a light import, and a compiler cache that may be empty or locked."""

import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import tnlindblad as tl
from tnlindblad.numerics import compilation

HEAVY = {"numba", "quimb", "matplotlib", "h5py", "loky", "qutip", "torch"}
COMPILED_RUN = """
import tnlindblad as tl
model = tl.models.heisenberg(9)
arguments = model, tl.product_state(model.chain, "ududududu"), [0, 0.5]
watch = {"z": model.chain.op("Sz", 0)}
dense, mpdo = (tl.evolve(*arguments, observables=watch, backend=b) for b in ("dense", "mpdo"))
assert abs(dense.expect["z"] - mpdo.expect["z"]).max() < 1e-5
print(tl.__file__, dense.info["settings"]["kernel"])
"""


def modules_after(code):
    script = f"import sys\nimport tnlindblad as tl\n{code}\nprint(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_importing_loads_nothing_heavy():
    assert not HEAVY & modules_after("")


def test_the_five_site_job_needs_no_compiler():
    code = """
model = tl.models.heisenberg(5)
arguments = model, tl.thermal_state(model.hamiltonian, 1.0), [0, 0.2]
tl.evolve(*arguments, backend="mpdo", method=tl.Taylor(10, 0.2))
tl.trajectories(*arguments, backend="mps", method=tl.Taylor(10, 0.1), n=4, seed=1, workers=1)
"""
    assert "numba" not in modules_after(code)


def test_a_change_in_a_part_of_a_kernel_is_compiled_afresh(tmp_path):
    package = tmp_path / "tnlindblad"
    (package / "numerics").mkdir(parents=True)
    for name in ("numerics/compilation.py", "_resources.py", "errors.py"):
        shutil.copy(Path(tl.__file__).parent / name, package / name)
    (package / "__init__.py").touch()
    (package / "outer.py").write_text(
        "from .numerics.compilation import kernel\nfrom .inner import number\n"
        "@kernel('i8()')\ndef answer(): return number()\nprint(answer())"
    )
    for value in (1, 22):
        (package / "inner.py").write_text(
            f"from .numerics.compilation import part\n@part\ndef number(): return {value}"
        )
        command = [sys.executable, "-c", "import tnlindblad.outer"]
        assert int(subprocess.check_output(command, cwd=tmp_path)) == value


@pytest.mark.parametrize("is_watched", [True, False])
def test_a_long_compilation_is_explained_on_a_terminal_only(monkeypatch, capsys, is_watched):
    def slow_compiler(*_, **__):
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer) and thread.interval == 0:
                thread.join()
        return lambda function: function

    monkeypatch.setattr(compilation, "_PATIENCE", 0)
    monkeypatch.setattr(compilation.numba, "njit", slow_compiler)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_watched)
    compilation.kernel("i8()")(lambda: 1)
    assert ("compiling" in capsys.readouterr().err) == is_watched


@pytest.fixture
def locked_install(tmp_path):
    """A copy of the package. A file in the place of each cache folder stops even root."""
    package = tmp_path / "site" / "tnlindblad"
    shutil.copytree(Path(tl.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for initialiser in list(package.rglob("__init__.py")):
        (initialiser.parent / "__pycache__").touch()
    return package.parent


def run_together(count, site, home):
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {
        "PYTHONPATH": str(site),
        "HOME": str(home),
        "XDG_CACHE_HOME": str(home / "cache"),
    }
    options = {"env": environment, "cwd": site, "stdout": subprocess.PIPE, "text": True}
    processes = [
        subprocess.Popen([sys.executable, "-c", COMPILED_RUN], **options) for _ in range(count)
    ]
    outputs = [process.communicate()[0] for process in processes]
    assert [process.returncode for process in processes] == [0] * count
    assert all(output.startswith(str(site)) for output in outputs)


@pytest.mark.slow
def test_workers_that_start_together_fill_the_users_cache(locked_install, tmp_path):
    run_together(4, locked_install, tmp_path)
    cached = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")}
    assert len(cached) >= 2
    run_together(1, locked_install, tmp_path)
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")} == cached


@pytest.mark.slow
def test_it_runs_with_nowhere_to_cache(locked_install, tmp_path):
    (tmp_path / "home").touch()
    run_together(1, locked_install, tmp_path / "home")
    assert not list(tmp_path.rglob("*.nbc"))
