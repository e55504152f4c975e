"""Tell that a saved file is whole before HDF5 opens it, as some damage makes HDF5 crash or loop for ever."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

_MARK = b"bayesfrag sha256"
_SEAL_SIZE = len(_MARK) + hashlib.sha256().digest_size
_BLOCK = 2**20


def seal(content: bytes | memoryview) -> bytes:
    """The checksum that ends a saved file. Readers of netCDF ignore what follows the content."""
    return _MARK + hashlib.sha256(content).digest()


def check_whole(path: Path) -> None:
    """Raise a ValueError if the file is damaged."""
    with path.open("rb") as file:
        size = max(os.fstat(file.fileno()).st_size - _SEAL_SIZE, 0)
        file.seek(size)
        ending = file.read()
        if not ending.startswith(_MARK):  # formats 1 and 2 have none, and a program that edits the file drops it
            _try_in_another_process(path)
            return
        file.seek(0)
        digest = hashlib.sha256()
        for start in range(0, size, _BLOCK):
            digest.update(file.read(min(_BLOCK, size - start)))
    if ending != _MARK + digest.digest():
        raise ValueError("its checksum does not match")


def _try_in_another_process(path: Path) -> None:
    script = Path(__file__).with_name("probe.py")
    try:
        trial = subprocess.run(
            [sys.executable, "-P", script, path.resolve()], stdin=subprocess.DEVNULL, capture_output=True, check=False
        )
    except OSError:  # where Python is embedded in another program, only the checks of loading remain
        return
    if trial.stdout.startswith(b"started") and trial.returncode:
        raise ValueError("its structure cannot be read")
