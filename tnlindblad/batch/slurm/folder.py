"""The folder of a submission, whose changes can be undone if Slurm refuses it."""

from __future__ import annotations

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...results.atomic import replacing

Plan = dict[str, Any]


class Folder:
    def __init__(self, output: Path) -> None:
        self.path = output.with_name(f"{output.name}.parts")
        if "\\" in str(self.path):
            raise InputError(
                f"Slurm drops the backslash from the path of a log, so it cannot write into "
                f"{self.path}; choose an output with none."
            )
        self.job_file = self.path / "job.toml"
        self.plan = self._read_plan()
        # From the path, so that the queue can be searched even if the plan has been deleted.
        digest = hashlib.sha256(bytes(output.resolve())).hexdigest()[:16]
        self.tag: str = self.plan["tag"] if self.plan else f"tnlindblad-{digest}"
        self._is_new = not self.path.exists()
        self._replaced: dict[Path, bytes | None] = {}
        self._discarded: dict[Path, Path] = {}

    def _read_plan(self) -> Plan | None:
        try:
            plan: Plan = json.loads((self.path / "plan.json").read_bytes())
        except FileNotFoundError:
            return None
        except ValueError:
            raise InputError(
                f"{self.path / 'plan.json'} is damaged; delete it and submit again."
            ) from None
        return plan

    def log_option(self, name: str) -> str:
        return f"--output={str(self.path).replace('%', '%%')}/{name}.log"

    def _write(self, path: Path, contents: bytes) -> None:
        self._replaced.setdefault(path, path.read_bytes() if path.exists() else None)
        with replacing(path) as stream:
            stream.write(contents)

    def write(self, job_text: str, plan: Plan) -> None:
        self.path.mkdir(exist_ok=True)
        # Shards read this copy, so the job file can be edited while they wait.
        self._write(self.job_file, job_text.encode())
        self._write(self.path / "plan.json", json.dumps({"tag": self.tag, **plan}).encode())

    def discard(self, path: Path) -> None:
        """Out of the shards' way at once, but deleted only when they have been queued."""
        self._discarded[path] = path.replace(path.with_name(f".{path.name}.discarded"))

    def keep_changes(self) -> None:
        for aside in self._discarded.values():
            aside.unlink()
        self._discarded.clear()

    def undo_changes(self) -> None:
        for path, aside in self._discarded.items():
            aside.replace(path)
        for path, contents in self._replaced.items():
            if contents is None:
                path.unlink(missing_ok=True)
            else:
                self._write(path, contents)
        if self._is_new:
            with suppress(OSError):
                self.path.rmdir()
