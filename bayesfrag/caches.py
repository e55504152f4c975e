"""Where compiled code is kept between runs, and what to do where no such place can be written."""

import atexit
import os
import re
import shutil
import tempfile
from pathlib import Path

_spare: dict[int, str] = {}  # by the process that made it


def _is_writable(folder: str) -> bool:
    """Whether a file can be made in the folder or, if it does not exist, in the nearest one above it that does."""
    try:
        nearest = next(
            place for place in (Path(folder).expanduser(), *Path(folder).expanduser().parents) if place.exists()
        )
        tempfile.TemporaryFile(dir=nearest).close()
    except (OSError, RuntimeError, StopIteration):  # RuntimeError: there is no home
        return False
    return True


def cache_folder() -> Path:
    """Ours: BAYESFRAG_CACHE, or else "bayesfrag" in the user's cache folder. It may not exist yet."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "bayesfrag")
    return Path(os.environ.get("BAYESFRAG_CACHE") or usual).expanduser()


def remove_spare() -> None:
    """Remove the folder that stood in for unwritable caches, if this process made one."""
    if spare := _spare.pop(os.getpid(), None):
        shutil.rmtree(spare, ignore_errors=True)


def redirect_unwritable() -> None:
    """Point each library whose cache cannot be written at a folder that lasts as long as this process.

    PyTensor, numba and ArviZ would otherwise fail on import. Where the usual places can be written, nothing changes.
    """
    flags, caches = os.environ.get("PYTENSOR_FLAGS", ""), os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    stated = re.findall(r"base_compiledir=([^,]*)", flags)
    places = {
        "PYTENSOR_FLAGS": stated[-1] if stated else "~/.pytensor",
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
    for name in unwritable:
        os.environ[name] = f"{flags},base_compiledir={spare}".lstrip(",") if name == "PYTENSOR_FLAGS" else spare
