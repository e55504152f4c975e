"""How much memory this process may use, as far as the system tells."""

import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_ROOT = Path("/")


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


def _control_group_limits() -> Iterator[int]:
    """Those of a container or a batch job on Linux. Each group is also bound by the groups above it."""
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            mount = "sys/fs/cgroup"
            name = "memory.max"
        elif "memory" in controllers.split(","):
            mount, name = "sys/fs/cgroup/memory", "memory.limit_in_bytes"  # the first version of control groups
        else:
            continue
        own = PurePosixPath(group.lstrip("/"))
        for place in (own, *own.parents):
            if (limit := _text(_ROOT / mount / place / name).strip()).isdigit():
                yield int(limit)


def _left_of_own_limits() -> Iterator[int]:
    """What is left under `ulimit -v` and `ulimit -d`. Libraries and threads take much of these before any work."""
    if sys.platform == "win32":
        return
    import resource

    status = _text(_ROOT / "proc/self/status")
    for kind, field in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            in_use = re.search(rf"{field}:\s*(\d+) kB", status)
            yield max(0, limit - 1024 * int(in_use[1])) if in_use else limit


def usable_memory() -> float:
    """In bytes: the least of the machine's memory and of every limit on this process."""
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else math.inf
    return min([physical, *_control_group_limits(), *_left_of_own_limits()])
