"""Imports a package's public names when they are first used, so that a command loads only what it needs."""

import ast
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from bayesfrag.process import undisturbed


def _stated_homes(source: str) -> dict[str, str]:
    """For each name that a source imports under `if TYPE_CHECKING`, the module that it comes from."""
    homes: dict[str, str] = {}
    for block in ast.parse(source).body:
        if isinstance(block, ast.If) and ast.unparse(block.test) == "TYPE_CHECKING":
            for line in block.body:
                if isinstance(line, ast.ImportFrom):
                    homes |= {alias.name: str(line.module) for alias in line.names}
    return homes


def lazy_names(package: str) -> tuple[list[str], Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__all__`, `__getattr__` and `__dir__`, from its imports under `if TYPE_CHECKING`.

    Each public name is then listed once, in a form that editors and type checkers follow too.
    """
    namespace = vars(sys.modules[package])
    homes = _stated_homes(Path(namespace["__file__"]).read_text(encoding="utf-8"))

    @undisturbed()
    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        if homes[name] == package:
            namespace[name] = import_module(f"{package}.{name}")
        else:
            namespace[name] = getattr(__import__(homes[name], fromlist=[name]), name)
        return namespace[name]

    names = sorted(homes)
    return names, find, names.copy
