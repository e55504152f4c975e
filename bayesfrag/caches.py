"""Where compiled code is kept between runs, and what to do where no such place can be written."""

import atexit
import os
import re
import shutil
import tempfile
from pathlib import Path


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
        spare, owner = tempfile.mkdtemp(prefix="bayesfrag-"), os.getpid()
    except OSError:
        return  # nothing at all can be written, and what needs no cache still works
    atexit.register(lambda: os.getpid() == owner and shutil.rmtree(spare, ignore_errors=True))
    for name in unwritable:
        os.environ[name] = f"{flags},base_compiledir={spare}".lstrip(",") if name == "PYTENSOR_FLAGS" else spare
