"""Show what a long job is doing and how far it is: in a terminal and in Jupyter, never in a pipe.

Jobs may nest, and run in several threads. They share one line, which appears after a second and is wiped at the end.
"""

import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import TypeVar

_Item = TypeVar("_Item")
_DELAY = 1.0  # seconds before the line appears
_REFRESH = 0.2  # seconds between redraws
_BAR = 20  # characters


@dataclass(eq=False)
class Job:
    """A job under way: `done` steps of `total`, which is None where it is not known."""

    name: str
    total: float | None = None
    done: float = 0
    is_shown: bool = False
    started: float = field(default_factory=time.monotonic)

    def advance(self, steps: float = 1) -> None:
        """Count some more steps as done. It costs one addition."""
        self.done += steps

    def text(self, *, bar: bool) -> str:
        """The name, and how far the job is."""
        if not self.total:
            return self.name
        share = min(self.done / self.total, 1.0)
        if not bar:
            return f"{self.name} {share:.0%}"
        filled = "#" * int(_BAR * share)
        return f"{self.name} [{filled:-<{_BAR}}] {share:.0%}"


def _terminal_writer() -> Callable[[str], None] | None:
    stream = sys.stderr
    longest = 0
    if stream is None or not stream.isatty():
        return None

    def write(text: str) -> None:
        nonlocal longest
        text = text[-(shutil.get_terminal_size().columns - 1) :]
        longest = max(longest, len(text))
        stream.write(f"\r{text:<{longest}}\r")
        stream.flush()

    return write


def _notebook_writer() -> Callable[[str], None] | None:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if not hasattr(shell, "kernel"):
        return None
    from IPython.display import DisplayHandle

    handle = DisplayHandle()
    shown = False

    def write(text: str) -> None:
        nonlocal shown
        (handle.update if shown else handle.display)({"text/plain": text}, raw=True)
        shown = True

    return write


class _Line(threading.Thread):
    """Redraws the open jobs until the last has ended."""

    def __init__(self, write: Callable[[str], None]) -> None:
        super().__init__(name="bayesfrag progress", daemon=True)
        self.write = write
        self.ended = threading.Event()
        self.process = os.getpid()
        self.jobs: list[Job] = []

    def run(self) -> None:
        if self.ended.wait(_DELAY):
            return
        with suppress(OSError, ValueError):  # a terminal that has closed must not end the job
            while not self.ended.is_set():
                if jobs := list(self.jobs):
                    names = ": ".join(job.text(bar=job is jobs[-1]) for job in jobs if job.name) or "Working"
                    self.write(f"{names} ({time.monotonic() - jobs[0].started:.0f} s)")
                self.ended.wait(_REFRESH)
            self.write("")


_lock = threading.Lock()
_lines: list[_Line] = []  # at most one


def _open(job: Job) -> _Line | None:
    with _lock:
        if not _lines:
            write = _notebook_writer() or _terminal_writer()
            if write is None or os.environ.get("BAYESFRAG_PROGRESS") == "0":
                return None
            _lines.append(_Line(write))
            _lines[0].start()
        if _lines[0].process != os.getpid():  # a forked worker leaves the line to its parent
            return None
        _lines[0].jobs.append(job)
        return _lines[0]


def _close(job: Job, line: _Line) -> None:
    with _lock:
        line.jobs.remove(job)
        if not line.jobs:
            _lines.clear()
            line.ended.set()
            line.join()


@contextmanager
def progress(name: str, total: float | None = None) -> Iterator[Job]:
    """Show the job `name` while the block runs. Call `advance` on the result for each of `total` steps.

    Setting the environment variable BAYESFRAG_PROGRESS to 0 hides all progress.

    Examples:
        >>> from bayesfrag.progress import progress
        >>> with progress("Simulating", total=1000) as job:
        ...     job.advance(250)
        >>> job.text(bar=False)
        'Simulating 25%'
    """
    job = Job(name, total)
    line = _open(job)
    job.is_shown = line is not None
    try:
        yield job
    finally:
        if line is not None:
            _close(job, line)


def tracked(items: Collection[_Item], name: str) -> Iterator[_Item]:
    """Each of the items, shown as one step of the job `name`. Use it directly in a `for`.

    Examples:
        >>> from bayesfrag.progress import tracked
        >>> sum(x for x in tracked(range(4), "Adding"))
        6
    """
    with progress(name, len(items)) as job:
        for item in items:
            yield item
            job.advance()
