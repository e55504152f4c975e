"""Where compiled code is kept between runs, and what to do where no such place can be written."""

import atexit
import hashlib
import logging
import os
import re
import shlex
import shutil
import stat
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parent
_IMPORTED_AT = time.time()
_MOST_ENTRIES = 300
_SUFFIX = ".compiled"
_CHECKSUM_SIZE = hashlib.sha256().digest_size
_spare: dict[int, str] = {}  # by the process that made it


def _is_writable(folder: str) -> bool:
    """Whether a file can be made in the folder or, if it does not exist, in the nearest one above it that does."""
    try:
        path = Path(folder).expanduser()
        nearest = next(place for place in (path, *path.parents) if place.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except (OSError, RuntimeError, StopIteration):  # RuntimeError: there is no home
        return False
    return True


def cache_folder() -> Path:
    """Ours: BAYESFRAG_CACHE, or else "bayesfrag" in the user's cache folder. It may not exist yet."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "bayesfrag")
    return Path(os.environ.get("BAYESFRAG_CACHE") or usual).expanduser()


@cache
def _source_digest() -> bytes | None:
    """A digest of all our source and of the versions in use. Any file may hold a constant that is compiled in.

    None if a file has changed since bayesfrag was imported, as the running code may then be older than the source.
    """
    from bayesfrag.provenance import versions

    digest = hashlib.sha256(repr(versions()).encode())
    for file in sorted(_PACKAGE.rglob("*.py")):
        if _IMPORTED_AT < file.stat().st_mtime <= time.time():
            return None
        digest.update(file.relative_to(_PACKAGE).as_posix().encode() + b"\0" + file.read_bytes() + b"\0")
    return digest.digest()


def _is_private(status: os.stat_result) -> bool:
    """Whether only this user may write to a file or folder. Windows does not tell, but keeps a user's home private."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


@cache
def _log_once(folder: Path) -> None:
    # This bears on no result, so it is not one of the warnings that a result keeps.
    logging.getLogger("bayesfrag").warning(
        "Others may write to %s, so compiled code is not kept there, and each run compiles again. "
        "Set BAYESFRAG_CACHE to a folder that only you may write to.",
        folder,
    )


def _entry(key: str) -> Path | None:
    """The file for a key. None where the cache cannot be used: loading an entry runs the code in it."""
    try:
        folder = cache_folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        is_private = _is_private(folder.stat())
        source = _source_digest()
    except (OSError, RuntimeError):  # RuntimeError: there is no home
        return None
    if not is_private:
        _log_once(folder)
        return None
    if source is None:
        return None
    return folder / (hashlib.sha256(source + key.encode()).hexdigest()[:32] + _SUFFIX)


def _checksum(entry: Path, content: bytes) -> bytes:
    return hashlib.sha256(entry.name.encode() + content).digest()


def fetch(key: str) -> bytes | None:
    """What this same source stored under the key. None if it is missing or damaged, or if others could change it."""
    if (entry := _entry(key)) is None:
        return None
    try:
        with entry.open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            checksum = file.read(_CHECKSUM_SIZE)
            content = file.read()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(entry)  # the entries longest unused are the first to go
    return content if checksum == _checksum(entry, content) else None


def store(key: str, content: bytes) -> None:
    """Keep compiled code for later runs. With no room for it, they compile again."""
    if (entry := _entry(key)) is None:
        return
    with suppress(OSError):
        descriptor, name = tempfile.mkstemp(suffix=_SUFFIX, dir=entry.parent)  # which only its owner may write to
        scratch = Path(name)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(_checksum(entry, content) + content)
            scratch.replace(entry)
        finally:
            scratch.unlink(missing_ok=True)
        by_last_use = sorted(entry.parent.glob(f"*{_SUFFIX}"), key=lambda file: file.stat().st_mtime)
        for unused in by_last_use[:-_MOST_ENTRIES]:
            unused.unlink()


def _pytensor_folder(flags: str) -> str:
    """Where PyTensor keeps its cache. It splits its flags at commas, with the quotes and escapes of a POSIX shell."""
    settings = shlex.shlex(flags, posix=True)
    settings.whitespace = ","
    settings.whitespace_split = True
    folder = "~/.pytensor"
    with suppress(ValueError):  # an open quote, which is for PyTensor to report
        for setting in settings:
            name, _, value = setting.strip().partition("=")
            if name == "base_compiledir":
                folder = value
    return folder


def remove_spare() -> None:
    """Remove the folder that stood in for unwritable caches, if this process made one."""
    if spare := _spare.pop(os.getpid(), None):
        shutil.rmtree(spare, ignore_errors=True)


def redirect_unwritable() -> None:
    """Point each library whose cache cannot be written at a folder that lasts as long as this process.

    PyTensor, numba and ArviZ would otherwise fail on import. Where the usual places can be written, nothing changes.
    """
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    caches = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    places = {
        "PYTENSOR_FLAGS": _pytensor_folder(flags),
        "XDG_CACHE_HOME": f"{caches}/arviz",
        "NUMBA_CACHE_DIR": os.environ.get("NUMBA_CACHE_DIR") or f"{caches}/numba",
        "MPLCONFIGDIR": os.environ.get("MPLCONFIGDIR") or f"{caches}/matplotlib",
    }
    if not (unwritable := [name for name, folder in places.items() if not _is_writable(folder)]):
        return
    try:
        spare = _spare[os.getpid()] = tempfile.mkdtemp(prefix="bayesfrag-")
    except OSError:
        return  # nothing at all can be written, and what needs no cache still works
    atexit.register(remove_spare)
    escaped = re.sub(r"""[\\,'"#]""", r"\\\g<0>", spare)  # what PyTensor would take for syntax
    for name in unwritable:
        os.environ[name] = f"{flags},base_compiledir={escaped}".lstrip(",") if name == "PYTENSOR_FLAGS" else spare
