"""The manual stays true: its code runs, its links lead somewhere, and no name is missing."""

import itertools
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import tnlindblad as tl
from docs.tools import pictures
from tnlindblad import cli

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SLOW = {"long-chain.md", "sweep.md", "steady-states.md"}


def blocks(page, language):
    return [text for kind, text in pictures.blocks(page) if kind == language]


def with_code():
    for page in (page for page in PAGES if blocks(page, "python")):
        yield pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW))


@pytest.mark.parametrize("page", list(with_code()))
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert len(pictures.follow(page)) > 1
    plt.close("all")
    if page.parent.name == "tutorial":
        printed = capsys.readouterr().out.splitlines()
        promised = [line for block in blocks(page, "text") for line in block.splitlines()]
        assert [line for line in promised if line and line not in printed] == []
        shown = re.findall(r"\]\(\.\./images/(.*?)\)", page.read_text("utf-8"))
        assert shown and shown == [path.name for path in tmp_path.glob("*.png")]


@pytest.mark.slow
def test_the_tutorials_job_for_the_cluster_passes_its_check(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs/tutorial/sweep.md"
    command, job, *words = pictures.commands(blocks(page, "sh")[-1])[0]
    Path(job).write_text(blocks(page, "toml")[0])
    changes = [f"--set={value}" for flag, value in itertools.pairwise(words) if flag == "--set"]
    assert command == "submit" and cli.main(["check", job, "--strict", *changes]) == 0
    assert "240 on backend mpdo" in capsys.readouterr().out


def test_no_example_silences_a_warning():
    silencing = re.compile(r"""catch_warnings|filter\w*\(\s*["']ignore|-W ?ignore|PYTHONWARNINGS""")
    files = [*PAGES, *ROOT.glob("examples/*.*")]
    assert [path.name for path in files if silencing.search(path.read_text("utf-8"))] == []


def test_the_citation_has_this_version():
    assert f"\nversion: {tl.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page_and_the_interface_page_every_name():
    readme, interface = (page.read_text("utf-8") for page in (PAGES[0], ROOT / "docs/interface.md"))
    assert [page for page in PAGES[1:] if page.relative_to(ROOT).as_posix() not in readme] == []
    assert [name for name in [*tl.__all__, *tl.models.__all__] if name not in interface] == []
