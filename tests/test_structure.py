"""Rules of the source that the linters do not hold it to."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import bayesfrag as bf

PACKAGE = Path(bf.__file__).parent


@pytest.fixture(scope="module")
def trees():
    """The syntax of each module but the packages' own, which only list their names."""
    paths = [path for path in PACKAGE.rglob("*.py") if path.name != "__init__.py"]
    names = [".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts) for path in paths]
    return {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in zip(names, paths, strict=True)}


def imported(tree):
    """Whatever may be a module among the imports, those within functions and for type checkers too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_no_files_import_each_other_however_indirectly(trees):
    graph = {name: set(imported(tree)) & trees.keys() for name, tree in trees.items()}
    assert set(TopologicalSorter(graph).static_order()) == trees.keys()  # it raises on a cycle, and names it


def test_nothing_uses_what_is_kept_for_earlier_releases(trees):
    kept = {name for name in trees if name.startswith("bayesfrag.compatibility.")}
    assert kept
    assert [name for name in trees.keys() - kept if kept & set(imported(trees[name]))] == []
