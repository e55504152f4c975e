"""A study file's TOML, read within limits: the parser's memory grows with the square of a key's length."""

import re
import tomllib
from typing import Any

from bayesfrag.errors import InputError
from bayesfrag.formats.tables.encodings import decode
from bayesfrag.formats.tables.files import read_bytes
from bayesfrag.formats.tables.guarding import FilePath

MOST_BYTES = 10 * 2**20
MOST_DEPTH = 16  # the parts of a key, and the brackets around a value
# A string may lack its end, which the parser will report.
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?|'''
    r"""'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+""",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[^.=,\[\]{{}}\n]++){{{MOST_DEPTH}}}")
_BRACKET = re.compile(r"[\[\]{}]")


def _check_depth(text: str, path: FilePath) -> None:
    bare = _STRING_OR_COMMENT.sub(lambda found: "s" + "\n" * found[0].count("\n"), text)

    def refusal(at: int, cause: str) -> InputError:
        line = bare.count("\n", 0, at) + 1
        return InputError(f"{path}, line {line} {cause}, as no study does. Correct it, or check the path.")

    if key := _LONG_KEY.search(bare):
        raise refusal(key.start(), f"has a key of over {MOST_DEPTH} parts")
    depth = 0
    for bracket in _BRACKET.finditer(bare):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > MOST_DEPTH:
            raise refusal(bracket.start(), f"nests over {MOST_DEPTH} arrays or tables")


def read_toml(path: FilePath) -> tuple[dict[str, Any], str]:
    """A file's tables, and its text."""
    content = read_bytes(path)
    if len(content) > MOST_BYTES:
        raise InputError(f"{path} is over the limit of {MOST_BYTES >> 20} MB for a study file. Check the path.")
    text, _ = decode(content, str(path))
    _check_depth(text, path)
    try:
        return tomllib.loads(text), text
    except ValueError as error:  # also that of an integer with thousands of digits
        raise InputError(f"{path} is not valid TOML: {error}. Correct it there.") from None
