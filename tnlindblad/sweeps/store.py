"""The finished points of a sweep: in its file, or until that is written, in a folder beside it."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..results.atomic import replacing
from ..results.loading import read_if_intact, set_aside
from ..results.result import Result
from ..results.storage import DamagedFileError, opened
from .grid import Point, described, key_of
from .storage import Entry, Place, extract, outline, read_sweep, write_sweep

_NOT_RUN = "it has not run to its end."


class SweepStore:
    def __init__(self, output: Path, points: Sequence[Point], keys: Sequence[str]) -> None:
        self.output, self.points, self.keys = output, points, keys
        self.folder = output.with_name(f"{output.name}.points").absolute()
        self.stored: dict[str, tuple[Entry, Result]] = {}
        """By key, each finished point of the output, with its times and info."""
        self.stored_keys: list[str] = []
        self.stored_info: dict[str, Any] = {}
        self._disowned: set[int] = set()
        self._marker: Path | None = None

    def read_output(self) -> None:
        try:
            _, info, entries = read_sweep(self.output, with_results=False)
            with opened(self.output) as file:
                self.stored = {
                    entry.key: (entry, outline(file[entry.result.group]))
                    for entry in entries
                    if isinstance(entry.result, Place)
                }
            self.stored_keys, self.stored_info = [entry.key for entry in entries], info
        except FileNotFoundError:
            pass
        except DamagedFileError:
            set_aside(self.output)

    def foreign(self, difference: Callable[[Result, int], str]) -> str:
        """Why writing the output would lose results; empty if it would not.

        ``difference`` says how a stored result differs from the point at a position.
        """
        ours = set(self.keys)
        if not (lost := [pair for key, pair in self.stored.items() if key not in ours]):
            return ""
        entry, result = lost[0]
        values = [key_of(point) for point in self.points]
        if key_of(entry.point) in values:
            return difference(result, values.index(key_of(entry.point))) or "its points differ"
        return f"it has {len(lost)} point(s) that would be lost, such as {described(entry.point)}"

    def path(self, position: int) -> Path:
        return self.folder / f"{self.keys[position]}.h5"

    def _error_path(self, position: int) -> Path:
        return self.path(position).with_suffix(".error")

    def in_folder(self, position: int) -> Result | None:
        path = self.path(position)
        return read_if_intact(path) if path.exists() else None

    def in_output(self, position: int) -> Result | None:
        return self.stored[key][1] if (key := self.keys[position]) in self.stored else None

    def disown(self, position: int, path: Path) -> None:
        """Do without a result, in the folder or the output. Its file stays until the point runs."""
        if path == self.output:
            del self.stored[self.keys[position]]
        else:
            self._disowned.add(position)

    def has_ungathered(self) -> bool:
        return self.folder.exists() and any(self.path(k).exists() for k in range(len(self.keys)))

    def open_folder(self) -> Path:
        """Returns a file by which a worker can tell whether it sees the same folder."""
        self.folder.mkdir(exist_ok=True)
        self._marker = self.folder / f"driver-{secrets.token_hex(8)}"
        self._marker.touch()
        return self._marker

    def markers(self) -> list[Path]:
        """Of other drivers: those at work, and those that were killed."""
        return list(self.folder.glob("driver-*"))

    def close_folder(self) -> None:
        if self._marker is not None:
            self._marker.unlink(missing_ok=True)

    def prepare(self, position: int) -> None:
        """Put what the output has of a point where its run will look for it."""
        self._error_path(position).unlink(missing_ok=True)
        if position in self._disowned:
            self._disowned.remove(position)
            self.path(position).unlink(missing_ok=True)
        if self.keys[position] in self.stored and not self.path(position).exists():
            place = self.stored[self.keys[position]][0].result
            assert isinstance(place, Place)
            extract(place, self.path(position))

    def put(self, position: int, contents: bytes) -> None:
        with replacing(self.path(position)) as stream:
            stream.write(contents)

    def fail(self, position: int, message: str) -> None:
        with replacing(self._error_path(position)) as stream:
            stream.write(message.encode(errors="replace"))

    def entry(self, position: int, is_done: bool) -> Entry:
        point, key = self.points[position], self.keys[position]
        if not is_done:
            path = self._error_path(position)
            return Entry(point, key, error=path.read_text("utf-8") if path.exists() else _NOT_RUN)
        if position not in self._disowned and self.path(position).exists():
            return Entry(point, key, Place(self.path(position)))
        return Entry(point, key, self.stored[key][0].result)

    def gather(self, done: Mapping[int, bool], info: dict[str, Any]) -> list[Entry]:
        """Write the output with the points at these positions, and return those that failed."""
        entries = {position: self.entry(position, is_done) for position, is_done in done.items()}
        for position in (position for position, is_done in done.items() if not is_done):
            # A point that could not be extended keeps its shorter result in the folder.
            if self.keys[position] in self.stored:
                self.folder.mkdir(exist_ok=True)
                self.prepare(position)
        write_sweep(self.output, list(self.points[0]), info, entries.values())
        for position, is_done in done.items():
            self._error_path(position).unlink(missing_ok=True)
            if is_done:
                self.path(position).unlink(missing_ok=True)
        for marker in self.markers():
            marker.unlink(missing_ok=True)
        with suppress(OSError):
            self.folder.rmdir()
        return [entry for entry in entries.values() if entry.result is None]


def refuse_foreign(output: Path, reason: str, remedy: str) -> InputError:
    return InputError(f"{output} is the result of a different job: {reason}. {remedy}")
