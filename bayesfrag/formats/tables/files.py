"""Bytes in and out: size limits, text encodings and atomic writes."""

import codecs
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesfrag.errors import DataWarning, InputError, warn

FilePath = str | os.PathLike[str]
MOST_BYTES = 500 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: FilePath, *, first: int | None = None) -> bytes:
    """A file's content, or its `first` bytes. A file that is missing, empty or too large is refused."""
    try:
        with Path(path).open("rb") as file:
            too_large = first is None and os.fstat(file.fileno()).st_size > MOST_BYTES
            content = b"" if too_large else file.read(first or MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {cause}. Check the path.") from None
    if too_large or len(content) > MOST_BYTES:
        raise InputError(f"{path} is over the limit of {MOST_BYTES >> 20} MB. Split it, or remove unused columns.")
    if not content.strip() and len(content) != first:
        raise InputError(f"{path} is empty. Check that it was saved, with a header and at least one row.")
    return content


def first_character(path: FilePath) -> str:
    """What a file starts with, past any byte-order mark and spaces: enough to tell JSON or XML from a table."""
    return read_bytes(path, first=400).lstrip(b"\0\xef\xbb\xbf\xff\xfe \t\r\n")[:1].decode("latin-1")


def _encoding(content: bytes) -> str:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    head = content[:2000]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        content.decode()
    except UnicodeDecodeError:
        pass
    else:
        return "utf-8"
    # Lone accents are Western European; detection is reliable only on whole words in another script.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content):
        return "cp1252"
    from charset_normalizer import from_bytes

    guess = from_bytes(content[: 2**20]).best()
    return guess.encoding if guess else "latin-1"


def decode(content: bytes, name: str) -> tuple[str, list[str]]:
    """The text, and a note where its encoding had to be guessed."""
    encoding = _encoding(content)
    try:
        text = content.decode(encoding).rstrip("\x1a").replace("\ufeff", "")
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{name} is not readable text, nor a workbook. Save it as CSV (UTF-8) or as .xlsx.")
    guessed = f"{name} is not Unicode, and was read as {encoding}. If a label looks wrong, save it as UTF-8."
    if encoding.startswith("utf"):
        return text, []
    # Western accents are safe. Another script, or UTF-8 with a stray byte, may well be misread.
    if encoding != "cp1252" or re.search(rb"[\xc2-\xf4][\x80-\xbf]|[\x80-\xff]{3}", content):
        warn(guessed, DataWarning)
    return text, [guessed]


def check_writable(path: FilePath) -> None:
    """Refuse a path that cannot become a file, before any long work is done for it."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{path} is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise InputError(f"{path} cannot be written: the folder {target.parent} does not exist. Create it.")


def make_folder(path: FilePath) -> Path:
    """The folder, made if need be."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {path} cannot be made: {error.strerror}. Choose another.") from None
    return Path(path)


@contextmanager
def atomic(path: FilePath) -> Iterator[Path]:
    """A scratch path that takes the place of `path` once the block succeeds, so that no write is half done."""
    check_writable(path)
    target = Path(path).resolve()
    scratch = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        yield scratch
        with scratch.open("r+b") as file:
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}. Choose another place.") from None
    finally:
        scratch.unlink(missing_ok=True)


def write_bytes(path: FilePath, content: bytes) -> None:
    """Write a file atomically."""
    with atomic(path) as scratch:
        scratch.write_bytes(content)


def write_text(path: FilePath, text: str) -> None:
    """Write UTF-8 text atomically."""
    write_bytes(path, text.encode(errors="replace"))


def file_stem(text: str) -> str:
    """A user's text as part of a file name: never a path, never hidden."""
    return re.sub(r"[^\w.-]+", "_", text).strip("._-")[:60] or "unnamed"
