"""Work that is shared among threads, with its results in a fixed order."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar

from bayesfrag.validation import whole

_Result = TypeVar("_Result")


def usable_cores() -> int:
    """The number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(work: Callable[[Any], _Result], tasks: Iterable[Any], threads: int | None) -> Iterator[_Result]:
    """Each task's result in turn, from threads that never run far ahead."""
    size = usable_cores() if threads is None else whole(threads, "threads")
    with ThreadPoolExecutor(size) as pool:
        running: deque[Future[_Result]] = deque()
        for task in tasks:
            running.append(pool.submit(copy_context().run, work, task))  # its warnings go where the caller's do
            if len(running) > 2 * size:
                yield running.popleft().result()
        for future in running:
            yield future.result()
