"""Read a study file, and explain what is wrong with it."""

import difflib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from bayesfrag.errors import InputError
from bayesfrag.formats.tables.guarding import FilePath
from bayesfrag.formats.toml import read_toml
from bayesfrag.studies.sections import Section

_Kind = TypeVar("_Kind", bound=Section)


def _keys(section: type[Section]) -> set[str]:
    return set(section.model_fields).union(*map(_keys, section.__subclasses__()))


def _explain(error: Any, content: dict[str, Any]) -> str:
    steps = []
    value = content
    for step in error["loc"]:  # pydantic also lists the members of a union, which are no keys of the file
        if (isinstance(value, dict) and step in value) or (isinstance(value, list) and isinstance(step, int)):
            steps.append(str(step))
            value = value[step]
    if error["type"] == "missing":
        return f"the key {'.'.join([*steps, str(error['loc'][-1])])!r} is missing. Add it."
    if error["type"] != "extra_forbidden":
        is_no_table = error["type"] == "model_type"  # pydantic's own words would name a class of ours
        reason = "it should be a table of keys" if is_no_table else error["msg"].removeprefix("Value error, ")
        return f"{'.'.join(steps)!r} is {error['input']!r}: {reason}. Correct it."
    near = difflib.get_close_matches(steps[-1], _keys(Section) - {steps[-1]}, n=1)
    return f"the key {'.'.join(steps)!r} is unknown. " + (f"Did you mean {near[0]!r}?" if near else "Remove it.")


def read_study(path: FilePath, kind: type[_Kind]) -> tuple[_Kind, str, list[Path]]:
    """A checked study, its text, and the files that it names."""
    content, text = read_toml(path)
    files: list[Path] = []
    try:
        study = kind.model_validate(content, context={"folder": Path(path).parent, "files": files})
    except ValidationError as error:
        # One fault is reported: an unknown key, else a failed check of ours, else any; of those, the deepest.
        priority = {"extra_forbidden": 0, "value_error": 1}
        first = min(error.errors(), key=lambda fault: (priority.get(fault["type"], 2), -len(fault["loc"])))
        raise InputError(f"{path}: {_explain(first, content)}") from None
    return study, text, list(dict.fromkeys(files))
