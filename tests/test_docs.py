"""The examples in the README and the docs run, and their links lead somewhere."""

import inspect
import pkgutil
import re
import sys
import textwrap
import types
from pathlib import Path

import gymnasium
import pytest

import lp_resolve_agent
from lp_resolve_agent import plots
from tests.marks import case

ROOT = Path(__file__).parent.parent
PAGES = [
    ROOT / "README.md",
    *sorted((ROOT / "docs").glob("*.md")),
    *ROOT.glob("benchmarks/**/*.md"),
]
#: The pages whose examples learn for more than five seconds.
SLOW = (
    "catalogue",
    "criteria",
    "explain",
    "fleet",
    "parallel",
    "quantities",
    "report",
    "store",
    "tutorial",
)
BLOCK = re.compile(
    r'^(?P<indent> *)```python(?: title="(?P<file>.*?)")?\n(?P<code>.*?)^(?P=indent)```',
    re.DOTALL | re.MULTILINE,
)
WITH_EXAMPLES = [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))]


def run_blocks(text, name, scope):
    """Run the Python blocks of a text. A block with a title is saved as that file instead."""
    for block in BLOCK.finditer(text):
        code = textwrap.dedent(block["code"])
        if block["file"]:
            Path(block["file"]).write_text(code, "utf-8")
            continue
        lines_above = text[: block.start("code")].count("\n")  # so that an error names its line
        exec(compile("\n" * lines_above + code, name, "exec"), scope)


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@each([case(page, is_long=page.stem in SLOW) for page in WITH_EXAMPLES])
def test_examples_run(page, tmp_path, monkeypatch):
    text = page.read_text("utf-8")
    script = types.ModuleType("example")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    monkeypatch.setitem(sys.modules, "example", script)
    registered = set(gymnasium.registry)
    try:
        run_blocks(text, str(page), vars(script))
    finally:
        for name in set(gymnasium.registry) - registered:
            del gymnasium.registry[name]


def leads_somewhere(page, name, section):
    target = page.parent / name if name else page
    if not (section and target.is_file()):
        return target.exists()
    headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
    return section in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


@each(PAGES)
def test_links_lead_to_files_and_sections(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    links = re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)", prose)
    assert [link for link in links if not leads_somewhere(page, *link)] == []


def test_the_reference_names_the_whole_public_surface():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    names = [*lp_resolve_agent.__all__, *plots.__all__]
    assert [name for name in names if not re.search(rf"::: .*\.{name}\n", reference)] == []


def test_the_examples_in_docstrings_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    agent = lp_resolve_agent.Agent
    members = [getattr(agent, name) for name in vars(agent) if not name.startswith("_")]
    scope = {}
    members = [agent, *members, lp_resolve_agent.evaluate, plots.plot]
    for member in members:
        run_blocks(inspect.getdoc(member) or "", str(member), scope)
    assert {"lake.zip", "lake.onnx", "lake.png"} <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize(
    ("row", "constant"),
    [
        ("coordinates of a flat observation", "spaces.codec.MAX_DIMENSION"),
        ("an observation that only", "spaces.description.MAX_RAW_SIZE"),
        ("actions", "spaces.listing.MAX_ACTIONS"),
        ("axes of continuous", "spaces.listing.MAX_AXES"),
        ("coordinates, for the", "candidates.ensemble.candidate.MAX_COORDINATES"),
        ("a default grid", "spaces.listing.MAX_DEFAULT_GRID"),
        ("cost limits | 8", "agent._settings.MAX_LIMITS"),
        ("rows chosen by", "fixed.constraints.MAX_ROWS"),
        ("dense features", "features._map.MAX_DENSE"),
        ("dense features", "features._map.MAX_SPARSE"),
        ("rows × dense features", "lp._estimates.MAX_ENTRIES"),
        ("weights", "lp._elimination.MAX_WEIGHTS"),
        ("a saved file", "files.archive.MAX_MEMBERS"),
    ],
)
def test_the_stated_limits_are_the_real_ones(row, constant):
    lines = (ROOT / "docs" / "limits.md").read_text("utf-8").splitlines()
    (line,) = (line for line in lines if line.startswith(f"| {row}"))
    assert f" {pkgutil.resolve_name(f'lp_resolve_agent.{constant}'):,}" in line
