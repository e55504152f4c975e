"""Describes what a release offers to programs: its names, parameters, class members, commands and flags.

To pin a release, run this file on a checkout of it, from a folder that holds no other bayesfrag:

    PYTHONPATH=CHECKOUT python tests/released/surface.py > tests/released/COMMIT.txt

Each line is a module and a name in it, with the parameters if it can be called, or else a command and one of its flags.
A parameter that ends in `=` has a default.
"""

import ast
import dataclasses
import importlib
import inspect
from pathlib import Path

import typer

import bayesfrag

COMMAND = "$"


def is_ours(value):
    return getattr(value, "__module__", "").startswith("bayesfrag")


def parameters(function):
    """As in a `def`, without the types and the values of defaults. None where Python knows no signature."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return None
    bare = [
        each.replace(annotation=each.empty, default=each.empty if each.default is each.empty else ...)
        for each in signature.parameters.values()
    ]
    return str(inspect.Signature(bare)).replace("=Ellipsis", "=")


def module_names():
    root = Path(bayesfrag.__file__).parent
    for file in sorted(root.rglob("*.py")):
        yield ".".join(file.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__")


def public_names(module):
    """Those that the module lists in `__all__`, or defines with no leading underscore."""
    names = list(getattr(module, "__all__", ()))
    for node in ast.parse(inspect.getsource(module)).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.append(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            stored = (each for each in ast.walk(node) if isinstance(each, ast.Name) and type(each.ctx) is ast.Store)
            names += [each.id for each in stored if hasattr(module, each.id)]
    return [name for name in dict.fromkeys(names) if not name.startswith("_")]


def members(kind):
    """The fields, methods, properties and operators that a class has from us."""
    names = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for base in filter(is_ours, kind.__mro__):
        names += inspect.get_annotations(base)
        names += [name for name in vars(base) if not name.startswith("model_")]  # pydantic adds those
    operators = ("__call__", "__getitem__", "__iter__", "__len__", "__contains__", "__add__", "__or__", "__and__")
    return [name for name in dict.fromkeys(names) if not name.startswith("_") or name in operators]


def described(name, value):
    can_be_called = inspect.isclass(value) or inspect.isroutine(value)
    return name + ((parameters(value) or "") if can_be_called and is_ours(value) else "")


def python_lines():
    for module in map(importlib.import_module, module_names()):
        yield module.__name__
        for name in public_names(module):
            value = getattr(module, name)
            yield f"{module.__name__} {described(name, value)}"
            if inspect.isclass(value) and value.__module__ == module.__name__:
                for member in members(value):
                    yield f"{module.__name__} {described(f'{name}.{member}', getattr(value, member, None))}"


def flags(command):
    """What each flag takes, by its spelling. Arguments go by their position."""
    found = {}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        spellings = [f"#{arguments.index(each) + 1}"] if each in arguments else [*each.opts, *each.secondary_opts]
        if getattr(each, "is_flag", False):
            takes = "nothing"
        elif each.multiple or each.nargs == -1:
            takes = "many"
        else:
            takes = "one"
        found |= dict.fromkeys(spellings, (takes, "required" if each.required else "optional"))
    return found


def commands():
    from bayesfrag.cli.app import app

    root = typer.main.get_command(app)
    return {"bayesfrag": root, **root.commands}


def command_lines():
    for name, command in commands().items():
        for spelling, (takes, need) in flags(command).items():
            yield f"{COMMAND} {name} {spelling} {takes} {need}"


if __name__ == "__main__":
    print(*python_lines(), *command_lines(), sep="\n")
