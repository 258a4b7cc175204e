"""The tests of the package stand without the benchmarks."""

import ast
from pathlib import Path

TESTS = Path(__file__).parent


def imported_names(path):
    """The dotted names of all that a file imports, at its top or inside a function."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_only_the_tests_of_the_benchmarks_import_them():
    imports = [
        f"{path.relative_to(TESTS)} imports {name}"
        for path in TESTS.rglob("*.py")
        if not path.is_relative_to(TESTS / "benchmarks")
        for name in imported_names(path)
        if "benchmarks" in name.split(".")[:2]
    ]
    assert imports == []
