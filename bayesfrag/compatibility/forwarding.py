"""Makes the old module paths and the old names of `paths.py` work, by a hook in Python's import system.

The modules themselves therefore carry no trace of their history, and a type checker still refuses an old name in our
own code.
"""

import pkgutil
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from bayesfrag.compatibility.paths import MOVED, RENAMED
from bayesfrag.process import undisturbed

_ROOT = "bayesfrag."


def _homes(path: str) -> list[str]:
    """The modules that now hold the names of a released one."""
    return [_ROOT + home for home in MOVED.get(path.removeprefix(_ROOT), [])]


def _new_names(path: str) -> dict[str, str]:
    """For each old name of a module, the "module:name" that it stands for."""
    return {old: _ROOT + new for old, new in RENAMED.get(path.removeprefix(_ROOT), {}).items()}


def _starred_names(module: ModuleType) -> list[str]:
    """What `from module import *` gives: its own names, and those that it once had."""
    names = [*vars(module), *_new_names(module.__name__)]
    for home in _homes(module.__name__):
        names += vars(import_module(home))
    return [name for name in dict.fromkeys(names) if name.isidentifier() and not name.startswith("_")]


def forwarding(name: str) -> Callable[[str], Any]:
    """A module's `__getattr__`. It finds the names that have left the module, and its submodules, old and new."""
    module = sys.modules[name]
    own_getattr = vars(module).get("__getattr__")

    @undisturbed()
    def find(attribute: str) -> Any:
        if attribute == "__all__" and (_homes(name) or _new_names(name)):
            return _starred_names(module)
        if own_getattr and attribute in ("__version__", *vars(module).get("__all__", ())):
            return own_getattr(attribute)
        if attribute in _new_names(name):
            return pkgutil.resolve_name(_new_names(name)[attribute])
        if not attribute.startswith("__"):
            if hasattr(module, "__path__") and find_spec(f"{name}.{attribute}"):
                return import_module(f"{name}.{attribute}")
            for home in _homes(name):
                if attribute in (content := vars(import_module(home))):
                    return content[attribute]
        raise AttributeError(f"module {name!r} has no attribute {attribute!r}")

    return find


class _OldMember:
    """A released method or property of a class. It stands for one that is imported when it is first used."""

    def __init__(self, successor: str) -> None:
        self._successor = successor

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        successor = pkgutil.resolve_name(self._successor)
        is_class_method = hasattr(successor, "__self__")
        return successor if is_class_method else successor.__get__(instance, owner)


def _add_old_names(module: ModuleType) -> None:
    """Let a module that has just been run, and its classes, answer to the names that they had in a release."""
    vars(module)["__getattr__"] = forwarding(module.__name__)
    for old, successor in _new_names(module.__name__).items():
        class_name, _, member = old.partition(".")
        if member:
            setattr(vars(module)[class_name], member, _OldMember(successor))


class _SourceWithOldNames(SourceFileLoader):
    """Loads a module that still has a file."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _add_old_names(module)


class _OldPaths:
    """Finds the package's modules, and loads those that no longer have a file."""

    def find_spec(self, name: str, path: Sequence[str] | None = None, target: object = None) -> ModuleSpec | None:
        if not name.startswith(_ROOT):
            return None
        has_old_names = bool(_homes(name) or _new_names(name))
        spec = PathFinder.find_spec(name, path)
        if spec and isinstance(spec.loader, SourceFileLoader):
            if has_old_names or spec.submodule_search_locations:
                spec.loader = _SourceWithOldNames(name, spec.loader.path)
                return spec
        elif has_old_names:
            is_package = any((_ROOT + other).startswith(f"{name}.") for other in MOVED)
            return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        _add_old_names(module)


def install() -> None:
    """Hook into the import system, and serve those of our modules that are loaded already."""
    sys.meta_path.insert(0, _OldPaths())
    for name, module in list(sys.modules.items()):
        if name == "bayesfrag" or (name.startswith(_ROOT) and _homes(name)):
            _add_old_names(module)
