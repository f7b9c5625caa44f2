"""A MkDocs hook for the pages that only the site has: the README as its home, and the reference."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

import tnlindblad as tl

_README = Path(__file__).resolve().parents[2] / "README.md"
# Each page, with the parts of the package whose public names it takes.
_REFERENCE = {
    "systems": ("Systems", ("system",)),
    "models": ("Ready-made models", ("models",)),
    "solvers": ("Solvers", ("solvers",)),
    "settings": ("Methods and truncation", ("methods",)),
    "results": ("Results and sweeps", ("results", "sweeps", "batch")),
    "states": ("States", ("states",)),
    "errors": ("Errors and warnings", ("errors",)),
}
_PREAMBLE = "The examples assume `import numpy as np` and `import tnlindblad as tl`."


def _public_names() -> dict[str, list[str]]:
    """By page. A name from a part of the package that has no page fails the build."""
    page_of = {part: page for page, (_, parts) in _REFERENCE.items() for part in parts}
    names: dict[str, list[str]] = {page: [] for page in _REFERENCE}
    for name in tl.__all__:
        if callable(value := getattr(tl, name)):
            names[page_of[value.__module__.split(".")[1]]].append(name)
    names["models"] += [f"models.{name}" for name in tl.models.__all__]
    return names


def on_config(config: Any) -> None:
    pages = [{title: f"reference/{page}.md"} for page, (title, _) in _REFERENCE.items()]
    next(entry["Reference"] for entry in config.nav if "Reference" in entry).extend(pages)


def on_files(files: Files, *, config: Any) -> Files:
    home = re.sub(r'(\]\(|src=")docs/', r"\1", _README.read_text("utf-8"))
    files.append(File.generated(config, "index.md", content=home))
    for page, names in _public_names().items():
        entries = [f"::: tnlindblad.{name}" for name in sorted(names, key=str.lower)]
        text = "\n\n".join([f"# {_REFERENCE[page][0]}", _PREAMBLE, *entries])
        files.append(File.generated(config, f"reference/{page}.md", content=text))
    return files
