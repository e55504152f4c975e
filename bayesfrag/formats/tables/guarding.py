"""The one check of every output: that it can be written, and that writing it destroys no input.

Every file is read through `files.read_bytes`, which reports here. So an input is known however it was named: by a link,
by another spelling of its path, inside an option or inside another file.
"""

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from bayesfrag.errors import InputError

FilePath = str | os.PathLike[str]
HDF5 = b"\x89HDF\r\n\x1a\n"
# What the start of a file holds if it is a saved result, OpenQuake's curves or pelicun's.
_SIGNS_OF_KINDS = (HDF5, b"<fragilityModel", b"Demand-Type")


class _Version(NamedTuple):
    """One file as it stands, under any of its names."""

    device: int
    inode: int
    size: int
    changed: int

    @classmethod
    def of(cls, status: os.stat_result) -> "_Version":
        return cls(status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns)


@dataclass
class _Ledger:
    """The files of one command or, outside any, of the whole Python program."""

    outputs: list[FilePath] = field(default_factory=list)  # none of these may be read
    protected: set[_Version] = field(default_factory=set)  # inputs, and results that were saved
    written: set[_Version] = field(default_factory=set)
    inputs: list[Path] = field(default_factory=list)  # of a command, in the order of their reading


_PROGRAM = _Ledger()
_ledger: ContextVar[_Ledger] = ContextVar("ledger", default=_PROGRAM)


def is_same_file(first: FilePath, second: FilePath) -> bool:
    """Whether two paths lead to one file, which need not exist yet."""
    try:
        return Path(first).samefile(second)
    except OSError:
        return os.path.normcase(os.path.realpath(first)) == os.path.normcase(os.path.realpath(second))


def unwritable(path: FilePath, cause: object, remedy: str = "Choose another place.") -> InputError:
    """The refusal of an output."""
    return InputError(f"{path} cannot be written: {cause}. {remedy}", code="cannot-write")


def output_is_input(output: FilePath, source: FilePath, remedy: str = "Give the output another name.") -> InputError:
    """The refusal of an output that would destroy an input."""
    also = "also an input" if os.fspath(output) == os.fspath(source) else f"the same file as the input {source}"
    return InputError(f"The output {output} is {also}, which would be lost. {remedy}", code="output-is-input")


def _is_read_only(path: Path) -> bool:
    """The system lets an administrator write anywhere, so the mode is asked too."""
    return not os.access(path, os.W_OK) or not path.stat().st_mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH)


def check_writable(path: FilePath) -> None:
    """Refuse a path that cannot become a file, before any long work is done for it."""
    try:
        mode = Path(path).stat().st_mode
    except (FileNotFoundError, NotADirectoryError):
        mode = None
    except (OSError, ValueError) as error:
        raise unwritable(path, getattr(error, "strerror", None) or error) from None
    if mode is not None:
        if stat.S_ISDIR(mode):
            raise InputError(f"{path} is a folder. Give a file name.", code="cannot-write")
        if not stat.S_ISREG(mode):
            raise unwritable(path, "it is a device or a pipe", "Give a file name.")
        if _is_read_only(Path(path)):
            raise unwritable(path, "it is read-only", "Make it writable, or choose another name.")
    folder = Path(os.path.realpath(path)).parent if Path(path).is_symlink() else Path(path).parent
    if not folder.is_dir():
        raise unwritable(path, f"the folder {folder} does not exist", "Create it.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise unwritable(path, f"the folder {folder} is read-only")


@contextmanager
def guarded(outputs: Iterable[FilePath], *, renewed: FilePath | None = None) -> Iterator[None]:
    """Check a command's outputs, and refuse any of them that the block opens as an input.

    `renewed` is the one input that may be replaced: a saved fit, all of whose data its update keeps.
    """
    checked: list[FilePath] = []
    for path in outputs:
        check_writable(path)
        for other in checked:
            if is_same_file(path, other):
                raise InputError(
                    f"The outputs {other} and {path} are one file, so one result would be lost. Give each its own.",
                    code="outputs-collide",
                )
        checked.append(path)
    token = _ledger.set(_Ledger([path for path in checked if renewed is None or not is_same_file(path, renewed)]))
    try:
        yield
    finally:
        _ledger.reset(token)


def note_input(path: FilePath, status: os.stat_result) -> None:
    """Record a file that is being read, unless it is one of the command's outputs."""
    ledger = _ledger.get()
    for output in ledger.outputs:
        if is_same_file(output, path):
            raise output_is_input(output, path)
    if (version := _Version.of(status)) not in ledger.written:
        ledger.protected.add(version)
    if ledger is not _PROGRAM:
        ledger.inputs.append(Path(path))


def files_read() -> list[Path]:
    """The files that the running command has read so far."""
    return list(dict.fromkeys(_ledger.get().inputs))


def _kind(path: Path) -> bytes:
    """What tells one kind of file from another: a known sign, or else its header."""
    with path.open("rb") as file:
        start = file.read(2000)
    return next((sign for sign in _SIGNS_OF_KINDS if sign in start), start.partition(b"\n")[0].strip())


def note_output(path: FilePath, scratch: Path) -> None:
    """Record what is about to take the place of a file.

    A program may read a fit or a library, change it and write it back. Content of any other kind is refused.
    """
    ledger = _ledger.get()
    target = Path(path)
    kind = _kind(scratch)
    if target.exists() and _Version.of(target.stat()) in ledger.protected and _kind(target) != kind:
        raise InputError(
            f"The output {path} is an input or a saved result of this program, which would be lost. "
            "Give the output another name.",
            code="output-is-input",
        )
    (ledger.protected if kind == HDF5 else ledger.written).add(_Version.of(scratch.stat()))
