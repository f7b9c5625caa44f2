"""Every public function, class and method explains itself, with an example that runs."""

import dataclasses
import doctest
import inspect
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest

import tnlindblad as tl

# Solvers and chains make these, so the arguments of their constructors are no user's concern.
RETURNED = (tl.State, tl.Result, tl.Sweep, tl.Comparison, tl.Operator)
NAMES = {name: getattr(tl, name) for name in tl.__all__ if callable(getattr(tl, name))}
NAMES |= {f"models.{name}": getattr(tl.models, name) for name in tl.models.__all__}
MEMBERS = {
    f"{kind.__name__}.{name}": member
    for kind in (*RETURNED, tl.Chain, tl.Model)
    for name, member in inspect.getmembers(kind)
    if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, property))
}
CALLABLES = NAMES | {name: member for name, member in MEMBERS.items() if callable(member)}


def sections(value):
    """Those of its own docstring: an inherited one would describe something else."""
    parts = re.split(r"^(\w+):\n", inspect.cleandoc(value.__doc__ or ""), flags=re.MULTILINE)
    return {"summary": parts[0], **dict(zip(parts[1::2], parts[2::2], strict=True))}


def entries(section):
    return re.findall(r"^    \**(\w+): ", section, re.MULTILINE)


def arguments(value):
    if value in RETURNED or (inspect.isclass(value) and issubclass(value, Exception)):
        return []
    return [name for name in inspect.signature(value).parameters if name != "self"]


@pytest.mark.parametrize("name", CALLABLES)
def test_it_gives_its_arguments_and_what_it_returns_and_raises(name):
    value = CALLABLES[name]
    found = sections(value)
    assert found["summary"].strip()
    assert entries(found.get("Args", "")) == arguments(value)
    if arguments(value):
        assert "InputError" in entries(found["Raises"])
    if inspect.isfunction(value):
        assert ("Returns" in found) == (value.__annotations__["return"] != "None")
    elif value in RETURNED and dataclasses.is_dataclass(value):
        assert entries(found["Attributes"]) == [field.name for field in dataclasses.fields(value)]


def test_every_property_is_described():
    assert [name for name, member in MEMBERS.items() if not member.__doc__] == []


@pytest.mark.parametrize("name", CALLABLES)
def test_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, report = sections(CALLABLES[name])["Examples"], []
    example = doctest.DocTestParser().get_doctest(text, {"np": np, "tl": tl}, name, None, 0)
    assert any(step.want for step in example.examples)
    with np.printoptions(precision=4, suppress=True):
        runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
        outcome = runner.run(example, out=report.append)
    plt.close("all")
    assert not outcome.failed, "".join(report)
