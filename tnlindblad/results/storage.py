"""Results as HDF5 files that hold data only. docs/file-format.md describes the layout."""

from __future__ import annotations

import errno
import json
import os
import signal
import threading
import urllib.parse
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..states.base import State
from ..states.convert import STATE_KINDS
from ..states.reordered import ReorderedState
from ..system.chain import Chain
from ..system.sites import site_from_label
from .atomic import replacing, writable_path
from .deferral import is_deferred

if TYPE_CHECKING:
    from .result import Result

FORMAT = "tnlindblad"
FORMAT_VERSION = 2
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_TABLES = ("expect", "stderr", "error_estimate", "diagnostics")
_OPTIONAL_ARRAYS = ("jump_counts", "jump_counts_stderr", "jumps", "outcomes", "shots")
_ESCAPES = str.maketrans({"%": "%25", "/": "%2F", "\0": "%00"})
# A checksum needs a chunk index, which would be larger than a small array itself.
_SMALLEST_CHECKED = 256

Extras = Mapping[str, Mapping[str, np.ndarray]]
"""Groups of arrays that a checkpoint holds beyond its result."""


class DamagedFileError(InputError):
    """An HDF5 file that is cut short or corrupt."""


def as_json(value: Any) -> str:
    def plain(item: Any) -> Any:
        if isinstance(item, np.generic | np.ndarray):
            return item.tolist()
        raise InputError(f"info can only be saved if it holds JSON values, but has {item!r:.80}.")

    return json.dumps(value, default=plain)


def _write_array(group: Any, name: str, value: Any) -> None:
    array = np.asarray(value)
    key = "%2E" if name == "." else name.translate(_ESCAPES)
    checked = array.ndim > 0 and array.nbytes >= _SMALLEST_CHECKED
    group.create_dataset(key, data=array, fletcher32=checked)


def _write_arrays(parent: Any, name: str, arrays: Mapping[str, np.ndarray]) -> Any:
    group = parent.create_group(name, track_order=True)
    for key, array in arrays.items():
        _write_array(group, key, array)
    return group


def _read_arrays(group: Any) -> dict[str, np.ndarray]:
    return {urllib.parse.unquote(key): group[key][...] for key in group}


def _write_state(parent: Any, name: str, state: State) -> None:
    attributes = _write_arrays(parent, name, state._arrays()).attrs
    attributes["kind"] = state._kind
    attributes["sites"] = as_json([site.label for site in state.chain.sites])
    attributes["info"] = as_json(state.info)


def _read_state(group: Any) -> State:
    kind = group.attrs["kind"]
    if kind not in STATE_KINDS:
        raise InputError(f"the file holds a state of the unknown kind {kind!r}; upgrade {FORMAT}.")
    chain = Chain(map(site_from_label, json.loads(group.attrs["sites"])))
    state = STATE_KINDS[kind]._from_arrays(chain, _read_arrays(group))
    state.info = json.loads(group.attrs["info"])
    return state


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """HDF5 calls back into Python for its file, and must not meet a handler's exception there."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    arrived: list[int] = []
    handled = [s for s in (signal.SIGINT, signal.SIGTERM) if callable(signal.getsignal(s))]
    handlers = {s: signal.signal(s, lambda number, _: arrived.append(number)) for s in handled}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if arrived:
            signal.raise_signal(arrived[0])


def _version_needed(result: Result, extras: Extras) -> int:
    """1 wherever a reader of that version would understand all of the file."""
    states = [*(result.states or ()), result.final_state]
    has_more = (
        result.outcomes is not None
        or result.shots is not None
        or any(values.ndim > 2 for values in result.expect.values())
        or any(isinstance(state, ReorderedState) for state in states)
        or {"events", "functions"} & result.info.get("fingerprint", {}).keys()
        or (result.info.get("solver") == "steady_state" and bool(extras))
        or {"site_order", "majorana"} & extras.get("main", {}).keys()
    )
    return FORMAT_VERSION if has_more else 1


@contextmanager
def created(path: str | os.PathLike[str], version: int) -> Iterator[Any]:
    """A new HDF5 file, which takes the place of ``path`` once the block has ended well."""
    import h5py

    target = writable_path(path, "the result file")
    # The 1.8 layout has checksums on its metadata, and every HDF5 tool in use reads it.
    with (
        _signals_deferred(),
        replacing(target) as stream,
        h5py.File(stream, "w", libver=("v108", "v108")) as file,
    ):
        file.attrs["format"] = FORMAT
        file.attrs["format_version"] = version
        yield file


def write_result(group: Any, result: Result) -> None:
    group.attrs["info"] = as_json(result.info)
    _write_array(group, "times", result.times)
    for name in _TABLES:
        _write_arrays(group, name, getattr(result, name))
    for name in _OPTIONAL_ARRAYS:
        if getattr(result, name) is not None:
            _write_array(group, name, getattr(result, name))
    for index, state in enumerate(result.states or ()):
        _write_state(group, f"states/{index}", state)
    if result.states and result.final_state is result.states[-1]:
        group["final_state"] = group[f"states/{len(result.states) - 1}"]
    elif result.final_state is not None:
        _write_state(group, "final_state", result.final_state)


def save(result: Result, path: str | os.PathLike[str], extras: Extras | None = None) -> None:
    def write() -> None:
        with created(path, _version_needed(result, extras or {})) as file:
            write_result(file, result)
            for name, arrays in (extras or {}).items():
                _write_arrays(file, f"resume/{name}", arrays)

    if not is_deferred(path, write, extras):
        write()


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    import h5py

    if path.is_dir():
        raise InputError(f"{path} is a folder, not a result file.")
    with _signals_deferred(), path.open("rb") as stream:
        if not _SIGNATURE.startswith(stream.read(len(_SIGNATURE))):
            raise InputError(f"{path} is not a {FORMAT} result: it is not an HDF5 file.")
        try:
            with h5py.File(stream, "r") as file:
                if str(file.attrs.get("format")) != FORMAT:
                    raise InputError(f"{path} is an HDF5 file, but not a {FORMAT} result.")
                if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                    raise InputError(
                        f"{path} has format version {version}, and this release reads up to "
                        f"version {FORMAT_VERSION}; upgrade {FORMAT}."
                    )
                yield file
        except InputError:
            raise
        except (OSError, KeyError, ValueError, RuntimeError, OverflowError) as error:
            # A file system that fails says nothing about the file; a seek to nowhere does.
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                raise
            raise DamagedFileError(
                f"{path} is cut short or damaged ({error}); run its job again."
            ) from None


def _read_states(group: Any) -> dict[str, Any]:
    states = final_state = None
    if "states" in group:
        states = [_read_state(group[f"states/{k}"]) for k in range(len(group["states"]))]
    if "final_state" in group:
        is_last = states and group["final_state"] == group[f"states/{len(states) - 1}"]
        final_state = states[-1] if states and is_last else _read_state(group["final_state"])
    return {"final_state": final_state, "states": states}


def fields_of(group: Any, with_states: bool = True) -> dict[str, Any]:
    """Those of a ``Result``."""
    fields: dict[str, Any] = {name: _read_arrays(group[name]) for name in _TABLES}
    fields |= {name: group[name][...] for name in _OPTIONAL_ARRAYS if name in group}
    fields |= {"times": group["times"][...], "info": json.loads(group.attrs["info"])}
    return fields | (_read_states(group) if with_states else {})


def read_fields(path: Path) -> dict[str, Any]:
    with opened(path) as file:
        if "points" in file:
            raise InputError(f"{path} is the result of a sweep, not of a single run.")
        return fields_of(file)


def read_extras(path: Path) -> Extras:
    with opened(path) as file:
        return {name: _read_arrays(group) for name, group in file.get("resume", {}).items()}
