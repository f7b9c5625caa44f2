"""The text of a job file: decoding it as editors save it, and finding places in it."""

from __future__ import annotations

import codecs
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError

LARGEST_FILE = 2**20
_UNDECODED = "\ufffd"
# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UP_TO_COMMENT = re.compile(r"""(?:"(?:\\.|[^"\\])*"|'[^']*'|[^#])*""")
_UNQUOTED = re.compile(r"""([\w.]+)\s*=\s*([^"'\[{=\s][^"'=]*)""")


class PlacedError(InputError):
    """A refusal that already says where in the job its cause is."""


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of every ASCII character.
    if data.count(0) > len(data) / 4:
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    return "utf-8"


def _code(line: str) -> str:
    match = _UP_TO_COMMENT.match(line)
    return match[0] if match else line


def _is_other_header(line: str, section: str) -> bool:
    header = re.fullmatch(r"\s*\[\[?\s*([A-Za-z_]+)[\w.\s]*\]\]?\s*", line)
    return header is not None and header[1] != section


def strange_character(text: str) -> str:
    """A hint about the first character that looks like plain punctuation and is not."""
    for character in text:
        if not character.isascii() and not character.isalnum():
            name = unicodedata.name(character, f"U+{ord(character):04X}").lower()
            return f"; it has a {name} ({character!r}), where plain ASCII is needed"
    return ""


@dataclass(frozen=True)
class JobText:
    name: str
    text: str
    overridden: dict[tuple[str, ...], str] = field(default_factory=dict)
    """The keys that the command line has set, each with the words that did."""
    swept: tuple[str, ...] = ()
    """The names that [sweep] sets."""
    _tables: dict[str, int] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> JobText:
        try:
            with path.open("rb") as stream:
                data = stream.read(LARGEST_FILE + 1)
        except OSError as error:
            raise InputError(f"the job file {path} cannot be read: {error.strerror}.") from None
        if data.startswith(b"\x89HDF"):
            raise InputError(f"{path} is a result, not a job file.")
        if len(data) > LARGEST_FILE:
            raise InputError(f"{path} is larger than the {LARGEST_FILE:,} bytes of a job file.")
        text = data.decode(_encoding(data), errors="replace").lstrip("\ufeff").rstrip("\x1a\0")
        text = re.sub(r"\r+\n|\r", "\n", text)
        # The code page of a comment does not matter; anywhere else it would be a guess.
        for number, line in enumerate(text.split("\n"), 1):
            if _UNDECODED in _code(line):
                raise InputError(
                    f"{path}, line {number}: {line.strip()!r:.80} is not valid UTF-8, perhaps "
                    "from a legacy code page; save the file as UTF-8."
                )
        return cls(str(path), text)

    def parsed(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self.text)
        except RecursionError:
            raise InputError(f"{self.name} has lists or tables nested too deeply.") from None
        except ValueError as error:
            place = re.search(r" \(at line (\d+), column \d+\)", str(error))
            if place is None:
                raise InputError(f"{self.name} is not valid TOML: {error}.") from None
            line = _code(self.text.split("\n")[int(place[1]) - 1]).strip()
            hint = strange_character(line)
            if "overwrite" in str(error):
                hint = "; this key is there twice"
            elif not hint and re.search(r"=\s*-?\d+,\d+$", line):
                hint = "; write decimals with a point"
            elif not hint and (bare := _UNQUOTED.fullmatch(line)):
                hint = f'; text and expressions need quotes, as in {bare[1]} = "{bare[2]}"'
                hint += ", and 0.5 needs its 0" * bare[2].lstrip("+-").startswith(".")
            elif not hint and re.search("Invalid value|Unclosed", str(error)):
                hint = "; text and expressions need quotes, and 0.5 needs its 0"
                hint += ", and entries need commas between them" * ("Unclosed" in str(error))
            raise InputError(
                f"{self.name}, line {place[1]}: {line!r:.80} is not valid TOML "
                f"({str(error)[: place.start()].lower()}){hint}."
            ) from None

    def _line(self, keys: Sequence[str], entry: object) -> int | None:
        """tomllib keeps no positions, so each key is sought from where its parent was found."""
        lines = [_code(line) for line in self.text.split("\n")]
        patterns = [rf"""(^|[\[{{,.])\s*["']?{re.escape(key)}["']?\s*[=.\]]""" for key in keys]
        if keys:
            patterns[0] = rf"""^\s*\[*\s*["']?{re.escape(keys[0])}["']?\s*[=.\]]"""
            header = rf"""^\s*\[+\s*["']?{re.escape(keys[0])}["']?\s*\]"""
            if any(re.search(header, line) for line in lines):
                patterns[0] = header
        if isinstance(entry, str) and entry.strip():
            patterns.append(re.escape(entry.strip().split("\n")[0]))
            # An entry can also be part of an earlier, longer one.
            quoted = rf"""["']\s*{patterns[-1]}\s*(["']|$)"""
            if any(re.search(quoted, line) for line in lines):
                patterns[-1] = quoted
        found = None
        if keys and keys[0] in self._tables:
            headers = [k for k, line in enumerate(lines) if re.search(patterns[0], line)]
            found = [*headers[self._tables[keys[0]] :], None][0]
        end = len(lines)
        for pattern in patterns:
            later = range(found or 0, end)
            found = next((k for k in later if re.search(pattern, lines[k])), found)
            if found is not None and keys and pattern is patterns[0]:
                # A key that this section lacks must not be found in a later one.
                others = (k for k in later if k > found and _is_other_header(lines[k], keys[0]))
                end = next(others, end)
        return None if found is None else found + 1

    @contextmanager
    def in_table(self, section: str, position: int) -> Iterator[None]:
        """Inside the block, places are sought in this one of the sections headed [[section]]."""
        self._tables[section] = position
        try:
            yield
        finally:
            del self._tables[section]

    def place(self, *keys: str, entry: object = None) -> str:
        for overridden, words in self.overridden.items():
            if keys[: len(overridden)] == overridden:
                name = words.partition("=")[0]
                if name not in self.swept:
                    return f"--set {words}"
                return self.place("sweep", *name.split("."))
        line = self._line(keys, entry)
        where = self.name if line is None else f"{self.name}, line {line}"
        return f"{where} ({'.'.join(keys)})" if keys else where

    @contextmanager
    def at(self, *keys: str, entry: object = None) -> Iterator[None]:
        """Refusals inside the block get the place of these keys, or of one entry of their list."""
        try:
            yield
        except PlacedError:
            raise
        except InputError as error:
            raise PlacedError(f"{self.place(*keys, entry=entry)}: {error}") from None
