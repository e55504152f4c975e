"""Put several finished files in place together, so that a failed or interrupted run changes none of them."""

import secrets
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from bayesfrag.formats.tables.guarding import unwritable

unfinished: set[Path] = set()  # scratch files, for a process that must end at once to remove
_committing = threading.Lock()


@dataclass
class Changes:
    """`written` has the scratch file of each output, in the order of writing. `removed` are files to delete."""

    written: dict[Path, Path] = field(default_factory=dict)
    removed: list[Path] = field(default_factory=list)


_pending: ContextVar[Changes | None] = ContextVar("pending", default=None)


def _hidden_beside(target: Path) -> Path:
    return target.with_name(f".{secrets.token_hex(8)}.part")


def scratch_beside(target: Path) -> Path:
    """A name for a scratch file in the folder of its target."""
    scratch = _hidden_beside(target)
    unfinished.add(scratch)
    return scratch


def discard(scratch: Path) -> None:
    """Remove a scratch file, if it is still there."""
    with suppress(OSError):
        scratch.unlink()
    unfinished.discard(scratch)


def abandon() -> None:
    """For a process about to end: let a commit finish, allow no other, and remove all scratch files."""
    _committing.acquire(timeout=10)
    for scratch in list(unfinished):
        discard(scratch)


def put_in_place(scratch: Path, path: Path) -> None:
    """Make a finished scratch file the output: now or, within `together`, at the end of that block."""
    changes = _pending.get()
    if changes is None:
        scratch.replace(path.resolve())
        unfinished.discard(scratch)
        return
    if path in changes.written:
        discard(changes.written[path])
    changes.written[path] = scratch


@contextmanager
def together() -> Iterator[Changes]:
    """Hold back the files that the block writes, until it has succeeded."""
    changes = Changes()
    token = _pending.set(changes)
    try:
        yield changes
        with ThreadPoolExecutor(1) as pool:  # only the main thread is interrupted, and it waits for this one
            pool.submit(_commit, changes).result()
    finally:
        _pending.reset(token)
        for scratch in changes.written.values():
            discard(scratch)


def _commit(changes: Changes) -> None:
    """All old files go before any new one comes, so old and new never stand side by side. A failure is undone."""
    arrivals = {path.resolve(): scratch for path, scratch in changes.written.items()}
    leaving = [path for path in (*changes.removed, *reversed(arrivals)) if path.exists()]
    if len(arrivals) == 1 and not changes.removed:
        leaving = []  # one rename does it
    set_aside = {path: _hidden_beside(path) for path in leaving}
    moves = [*set_aside.items(), *((scratch, target) for target, scratch in arrivals.items())]
    with _committing:
        for done, (source, destination) in enumerate(moves):
            try:
                source.replace(destination)
            except OSError as error:
                for origin, moved in reversed(moves[:done]):
                    moved.replace(origin)
                path = source if source in set_aside else destination
                raise unwritable(path, error.strerror or error, "Close it, or choose another place.") from None
        for old in set_aside.values():
            discard(old)
