"""Follow a page of the manual as a reader would. As a script: redraw the tutorial's pictures."""

from __future__ import annotations

import contextlib
import re
import shlex
import shutil
import tempfile
from pathlib import Path
from typing import Any

from tnlindblad import cli

DOCS = Path(__file__).resolve().parents[1]


def blocks(page: Path) -> list[tuple[str, str]]:
    """The language and the text of each fenced block."""
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def commands(block: str) -> list[list[str]]:
    """The arguments of each call of ``tnlindblad``."""
    lines = map(shlex.split, block.replace("\\\n", " ").splitlines())
    return [words[1:] for words in lines if words[:1] == ["tnlindblad"]]


def follow(page: Path) -> dict[str, Any]:
    """Save its job, and run its code and its commands, all but ``submit``, in this folder."""
    namespace: dict[str, Any] = {}
    job = re.search(r"Save this as `(.*?)`", page.read_text("utf-8"))
    for language, text in blocks(page):
        if language == "python":
            exec(compile(text, str(page), "exec"), namespace)
        elif job and language == "toml":
            Path(job[1]).write_text(text, "utf-8")
        elif job and language == "sh":
            for words in commands(text):
                if words[0] != "submit" and cli.main(words):
                    raise RuntimeError(f"{page.name}: tnlindblad {shlex.join(words)} has failed.")
    return namespace


def main() -> None:
    for page in sorted(DOCS.glob("tutorial/*.md")):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            follow(page)
            for picture in Path().glob("*.png"):
                print(shutil.copy(picture, DOCS / "images"))


if __name__ == "__main__":
    main()
