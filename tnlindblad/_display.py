"""One account of an object, as text for a terminal and as tables for a notebook."""

from __future__ import annotations

import html
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

Row = tuple[str, str]
GAP: Row = ("...", "")
_T = TypeVar("_T")
# Notebooks align cells to the right, and would read a pair of dollar signs as a formula.
_CELL = 'style="text-align: left; vertical-align: top"'
_TABLE = 'class="tex2jax_ignore mathjax_ignore"'


def listed(numbers: Iterable[int]) -> str:
    """Increasing numbers as Slurm writes them: 0-3,7."""
    runs = itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    groups = ([number for _, number in run] for _, run in runs)
    return ",".join(f"{g[0]}-{g[-1]}" if len(g) > 1 else str(g[0]) for g in groups)


def shortened(items: Sequence[_T], most: int, gap: _T) -> list[_T]:
    """All of them, or ``most`` from the two ends with ``gap`` between."""
    return list(items) if len(items) <= most else [*items[: most // 2], gap, *items[-most // 2 :]]


def known(facts: Iterable[tuple[str, object]]) -> list[Row]:
    return [(key, str(value)) for key, value in facts if value not in (None, "")]


def _printable(text: str) -> str:
    """A name from a file must not steer the terminal."""
    return text if text.isprintable() else repr(text)


def _lines(rows: Sequence[Row], width: int) -> list[str]:
    return [f"{_printable(key):{width}}  {_printable(text)}".rstrip() for key, text in rows]


def _table(caption: str, rows: Sequence[Row]) -> str:
    body = "".join(
        f"<tr><th {_CELL}>{html.escape(key)}</th><td {_CELL}>{html.escape(text)}</td></tr>"
        for key, text in rows
    )
    return f"<table {_TABLE}><caption {_CELL}>{html.escape(caption)}</caption>{body}</table>"


@dataclass(frozen=True)
class Summary:
    """Facts about an object, then some of its values under a heading."""

    title: str
    facts: Sequence[Row]
    heading: str
    values: Sequence[Row]
    shares_width: bool = True
    """Whether facts and values line up in one column."""

    def text(self) -> str:
        widths = [max((len(key) for key, _ in x), default=0) for x in (self.facts, self.values)]
        upper, lower = [max(widths)] * 2 if self.shares_width else widths
        below = ["", f"{self.heading}:", *_lines(self.values, lower)] if self.values else []
        return "\n".join([*_lines(self.facts, upper), *below])

    def html(self) -> str:
        below = _table(self.heading, self.values) if self.values else ""
        return f"<div>{_table(self.title, self.facts)}{below}</div>"


class Summarised:
    """``print``, IPython and notebooks show a summary, while ``repr`` keeps to one line."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __str__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        is_in_a_container = len(printer.stack) > 1
        printer.text(repr(self) if is_in_a_container else str(self))
