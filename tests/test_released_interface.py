"""Programs and command lines that were written against a release keep working.

``released_interface.json`` is what ``interface()`` gave for commit 8b10901. It may gain the entries
of a later release, but never loses or changes one.
"""

import argparse
import dataclasses
import inspect
import json
from pathlib import Path

import pytest

import tnlindblad as tl
from tnlindblad import cli

RECORD = Path(__file__).with_name("released_interface.json")


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def members(name, kind):
    fields = (
        [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    for key in {*fields, *dir(kind)} - {*dir(Exception)}:
        if not key.startswith("_") or inspect.isfunction(getattr(kind, key, None)) * key.endswith(
            "__"
        ):
            member = getattr(kind, key, None)
            yield f"{name}.{key}", parameters(member) if inspect.isfunction(member) else []


def command_line():
    """The parser is caught on its way to reading the arguments."""

    def catch(parser, *_, **__):
        raise LookupError(parser)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(LookupError) as caught:
        patch.setattr(argparse.ArgumentParser, "parse_known_args", catch)
        cli.main(["show"])
    (top,) = caught.value.args
    commands = next(action.choices for action in top._actions if action.choices)
    for command, parser in {"": top, **commands}.items():
        for place, action in enumerate(a for a in parser._actions if not a.option_strings):
            yield f"tnlindblad {command} #{place}", [[str(action.nargs), "POSITIONAL", None]]
        for flag, action in parser._option_string_actions.items():
            required = None if action.required else repr(action.default)
            yield f"tnlindblad {command} {flag}", [[str(action.nargs), "FLAG", required]]


def interface():
    names = {name: getattr(tl, name) for name in tl.__all__}
    names |= {f"models.{name}": getattr(tl.models, name) for name in tl.models.__all__}
    found = dict(command_line())
    for name, value in names.items():
        is_exception = inspect.isclass(value) and issubclass(value, Exception)
        found[name] = parameters(value) if callable(value) and not is_exception else []
        found |= members(name, value) if inspect.isclass(value) else {}
    return found


def test_every_released_call_still_binds_as_it_did():
    now = interface()
    for name, released in json.loads(RECORD.read_text()).items():
        assert name in now
        if released and released[0][1:] == ["FLAG", None]:
            # A flag that was required may have become optional.
            released[0][2] = now[name][0][2]
        ordered = [p for p in released if p[1] != "KEYWORD_ONLY"]
        assert now[name][: len(ordered)] == ordered, name
        assert all(p in now[name] for p in released), name
        assert all(p[2] is not None for p in now[name] if p not in released), name
