"""Bytes in and out: size limits and atomic writes."""

import gzip
import io
import os
import re
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from bayesfrag.errors import InputError
from bayesfrag.formats.tables.guarding import FilePath, check_writable, note_input, note_output, unwritable
from bayesfrag.formats.tables.staging import discard, put_in_place, scratch_beside

MOST_BYTES = 500 * 2**20
_BLOCK = 2**22
_GZIP = b"\x1f\x8b"


def _read(file: BinaryIO | gzip.GzipFile, most: int) -> bytes:
    """Up to so many bytes. Asking for them at once would reserve that much memory, however small the file."""
    blocks = []
    while most and (block := file.read(min(most, _BLOCK))):
        blocks.append(block)
        most -= len(block)
    return b"".join(blocks)


def read_bytes(path: FilePath, *, first: int | None = None) -> bytes:
    """A file's content, or its `first` bytes. A file that is missing, empty or too large is refused."""
    try:
        with Path(path).open("rb") as file:
            status = os.fstat(file.fileno())
            too_large = first is None and status.st_size > MOST_BYTES
            content = b"" if too_large else _read(file, first or MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {cause}. Check the path.") from None
    note_input(path, status)
    if too_large or len(content) > MOST_BYTES:
        raise InputError(f"{path} is over the limit of {MOST_BYTES >> 20} MB. Split it, or remove unused columns.")
    if not content.strip() and len(content) != first:
        raise InputError(f"{path} is empty. Check that it was saved, with a header and at least one row.")
    return content


def unpacked(content: bytes, name: str) -> bytes:
    """What a gzipped file holds, within the limit on size. Any other content is returned as it is."""
    if not content.startswith(_GZIP):
        return content
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            plain = _read(file, MOST_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name} is gzipped, and cannot be unpacked ({error}). Pack or download it again.") from None
    if len(plain) > MOST_BYTES:
        raise InputError(f"{name} unpacks to over the limit of {MOST_BYTES >> 20} MB. Split it.")
    if not plain.strip():
        raise InputError(f"{name} is empty once unpacked. Check that it was saved, with a header and at least one row.")
    return plain


def first_character(path: FilePath) -> str:
    """What a file starts with, past any byte-order mark and spaces: enough to tell JSON or XML from a table."""
    return read_bytes(path, first=400).lstrip(b"\0\xef\xbb\xbf\xff\xfe \t\r\n")[:1].decode("latin-1")


def make_folder(path: FilePath) -> Path:
    """The folder, made if need be."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        message = f"The folder {path} cannot be made: {error.strerror}. Choose another."
        raise InputError(message, code="cannot-write") from None
    return Path(path)


@contextmanager
def atomic(path: FilePath) -> Iterator[Path]:
    """A scratch path that takes the place of `path` once the block succeeds, so that no write is half done."""
    check_writable(path)
    target = Path(path).resolve()
    scratch = scratch_beside(target)
    try:
        scratch.touch()
        if target.exists():
            _copy_permissions(target, scratch)
        yield scratch
        with scratch.open("r+b") as file:
            os.fsync(file.fileno())
        note_output(path, scratch)
        put_in_place(scratch, Path(path))
    except BaseException as error:
        discard(scratch)
        if isinstance(error, OSError):
            raise unwritable(path, error.strerror or error) from None
        raise


def _copy_permissions(old: Path, new: Path) -> None:
    """The mode, the group and the owner, as far as the file system has them and this user may set them."""
    status = old.stat()
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(new, -1, status.st_gid)
            os.chown(new, status.st_uid, -1)
    with suppress(OSError):
        shutil.copymode(old, new)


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
