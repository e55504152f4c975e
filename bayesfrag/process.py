"""Leave the process as it was found: its warning filters and its logging, also when fits run in several threads."""

import logging
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from bayesfrag.errors import BayesfragWarning

_TALKATIVE = ("arviz", "arviz.preview", "matplotlib.font_manager", "pytensor.configdefaults", "pytensor.tensor.blas")
_lock = threading.Lock()
_quiet_lock = threading.RLock()


@dataclass
class _Watch:
    """The filters as they were before the first of some overlapping calls."""

    filters: Any = field(default_factory=lambda: warnings.filters)
    content: list[Any] = field(default_factory=lambda: list(warnings.filters))
    modules: int = field(default_factory=lambda: len(sys.modules))
    threads: set[int] = field(default_factory=set)
    open: int = 0


_watches: list[_Watch] = []  # at most one


@contextmanager
def undisturbed() -> Iterator[None]:
    """Undo what other libraries do to the warning filters during the block or, as a decorator, the call.

    They add filters when first imported, and their own `catch_warnings` blocks restore the wrong ones when threads
    overlap. The last thread to leave puts back what the first found.
    """
    with _lock:
        if not _watches:
            _watches.append(_Watch())
        watch = _watches[0]
        watch.open += 1
        watch.threads.add(threading.get_ident())
    try:
        yield
    finally:
        with _lock:
            watch.open -= 1
            if not watch.open:
                _watches.clear()
                if len(watch.threads) > 1 or len(sys.modules) != watch.modules:
                    watch.filters[:] = watch.content
                    warnings.filters = watch.filters


@contextmanager
def quiet_libraries() -> Iterator[None]:
    """Suppress the warnings and log messages of PyMC's stack (BLAS, caches, deprecations), which bear on no result.

    Only this thread's are suppressed, and never our own warnings. One thread at a time may be in the block.
    """
    thread = threading.get_ident()
    hushing = True

    # Warning filters are shared by all threads. A filter matches by `issubclass`, so this metaclass can make it match
    # in one thread only.
    class Matching(type):
        def __subclasscheck__(cls, category: type) -> bool:
            return hushing and threading.get_ident() == thread and not issubclass(category, BayesfragWarning)

    def is_heard(record: logging.LogRecord) -> bool:
        return record.thread != thread or record.levelno > logging.WARNING

    with _quiet_lock, undisturbed():
        entry = ("ignore", None, Matching("Hushed", (Warning,), {}), None, 0)
        filters = warnings.filters
        filters.insert(0, entry)  # type: ignore[attr-defined]
        for name in _TALKATIVE:
            logging.getLogger(name).addFilter(is_heard)
        try:
            yield
        finally:
            hushing = False
            for name in _TALKATIVE:
                logging.getLogger(name).removeFilter(is_heard)
            filters[:] = [other for other in filters if other is not entry]  # type: ignore[index]
