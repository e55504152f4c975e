"""Bytes in and out: size limits and atomic writes."""

import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesfrag.errors import InputError
from bayesfrag.formats.tables.encodings import decode as decode

FilePath = str | os.PathLike[str]
unfinished: set[Path] = set()  # scratch files, for a process that must end at once to remove
MOST_BYTES = 500 * 2**20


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
    unfinished.add(scratch)
    try:
        yield scratch
        with scratch.open("r+b") as file:
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}. Choose another place.") from None
    finally:
        scratch.unlink(missing_ok=True)
        unfinished.discard(scratch)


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
