"""One sweep from the files of its shards."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..._display import listed
from ...errors import InputError
from ...results.atomic import writable_path
from ...sweeps.storage import Entry, read_sweep, write_sweep
from ...sweeps.store import SweepStore, refuse_foreign
from ..running import REMEDY
from .running import Outcome


def merge_sweeps(
    parts: Sequence[Path], output: Path, *, force: bool, allow_missing: bool
) -> Outcome:
    output = writable_path(output, "the output")
    shards: dict[int, Path] = {}
    placed: dict[int, Entry] = {}
    infos: list[dict[str, Any]] = []
    for part in parts:
        names, info, entries = read_sweep(part, with_results=False)
        if not info.get("shard"):
            raise InputError(f"{part} is a whole sweep, not a shard of one.")
        infos.append(info)
        index, count = info["shard"]
        if (info["job"]["digest"], count) != (infos[0]["job"]["digest"], infos[0]["shard"][1]):
            raise InputError(f"{part} and {parts[0]} are not of one division of one sweep.")
        if index in shards:
            raise InputError(f"shard {index} is there twice, as {shards[index]} and {part}.")
        shards[index] = part
        placed |= {index + count * position: entry for position, entry in enumerate(entries)}
    missing = [k for k in range(min(count, info["job"]["points"])) if k not in shards]
    if missing and not allow_missing:
        raise InputError(
            f"missing shards: {listed(missing)} (of {count}, counted from 0). Run them, or merge "
            "the rest with --allow-missing."
        )
    entries = [placed[position] for position in sorted(placed)]
    if not force:
        store = SweepStore(output, [e.point for e in entries], [e.key for e in entries if e.result])
        try:
            store.read_output()
        except InputError as error:
            raise InputError(f"{error} {REMEDY}") from None
        if reason := store.foreign(lambda *_: ""):
            raise refuse_foreign(output, reason, REMEDY)
    doubts = list(dict.fromkeys(doubt for info in infos for doubt in info["warnings"]))
    merged = {"job": info["job"], "warnings": doubts, "shard": None, "complete": not missing}
    write_sweep(output, names, merged | ({"missing_shards": missing} if missing else {}), entries)
    return Outcome(0, len(entries), [entry for entry in entries if entry.result is None], True)
