"""The examples in the README and the docs run, and their links lead somewhere."""

import re
import sys
import textwrap
import types
from pathlib import Path

import gymnasium
import pytest

import lp_resolve_agent
from lp_resolve_agent import plots

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```", re.DOTALL | re.MULTILINE)


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@each([page for page in PAGES if BLOCK.search(page.read_text("utf-8"))])
def test_examples_run(page, tmp_path, monkeypatch):
    text, script = page.read_text("utf-8"), types.ModuleType("example")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    monkeypatch.setitem(sys.modules, "example", script)
    registered = set(gymnasium.registry)
    try:
        for block in BLOCK.finditer(text):
            padding = "\n" * text.count("\n", 0, block.start(2))  # so that errors name the line
            exec(compile(padding + textwrap.dedent(block[2]), str(page), "exec"), vars(script))
    finally:
        for name in set(gymnasium.registry) - registered:
            del gymnasium.registry[name]


@each(PAGES)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:|#)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_names_the_whole_public_surface():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    methods = [name for name in dir(lp_resolve_agent.Agent) if not name.startswith("_")]
    names = [*lp_resolve_agent.__all__, *plots.__all__, *methods]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", reference)] == []
