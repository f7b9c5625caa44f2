"""Run the named benchmarks, or all of them, each in a process of its own, and print one table."""

from __future__ import annotations

import argparse
import dataclasses
import importlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from .harness import Row, table

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
# No figure may come from the plain code that stands in for a kernel which is not yet compiled.
COMPILED = {"TNLINDBLAD_WAIT_FOR_KERNELS": "1"}


def main() -> int:
    known = sorted(
        path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
    )
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(known)}")
    parser.add_argument("--rows-to", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(known):
        parser.error(f"unknown benchmark {unknown.pop()!r}; choose from {', '.join(known)}")
    if arguments.rows_to:
        found = importlib.import_module(f"{__package__}.bench_{arguments.names[0]}").run()
        arguments.rows_to.write_text(json.dumps([dataclasses.asdict(row) for row in found]))
        return 0

    rows, failed = [], []
    for name in arguments.names or known:
        print(f"running {name}", file=sys.stderr, flush=True)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "rows.json"
            command = [sys.executable, "-m", "benchmarks", name, "--rows-to", str(path)]
            environment = os.environ | ONE_THREAD | COMPILED
            if subprocess.run(command, env=environment, stdout=sys.stderr).returncode:
                failed.append(name)
            else:
                found = [Row(**fields) for fields in json.loads(path.read_text())]
                print(table(found), file=sys.stderr, flush=True)
                rows += found
    print(table(rows))
    if failed:
        print(f"did not finish: {', '.join(failed)}", file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
