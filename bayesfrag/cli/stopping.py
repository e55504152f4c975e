"""Ctrl-C, a kill or a closed terminal ends any command at once, with no traceback and no half-written file.

The interrupt unwinds the command as usual, which removes its scratch files and ends its subprocesses. Compiled code
may not notice it for many seconds, or may swallow it, so a watching thread ends the process if that takes too long.
"""

import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress

INTERRUPTED = 128 + signal.SIGINT
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_received: list[int] = []
_GRACE = 0.8  # seconds for the command to unwind


def leave() -> None:
    """Remove unfinished files and end the process, without waiting for any thread that is still at work."""
    if staging := sys.modules.get("bayesfrag.formats.tables.staging"):
        getattr(staging, "abandon", lambda: None)()  # the module may be only half loaded
    if caches := sys.modules.get("bayesfrag.caches"):
        caches.remove_spare()
    with suppress(OSError):
        clear_line = b"\r\x1b[K" if os.isatty(2) else b""
        os.write(2, clear_line + b"Interrupted.\n")
    os._exit(128 + _received[0] if _received else INTERRUPTED)


def watch_for_interrupt() -> threading.Event:
    """Start watching, from the main thread. The event is set once a signal to stop has come."""
    pressed = threading.Event()
    reader, writer = socket.socketpair()
    # A job in the background ignores Ctrl-C, and one under nohup ignores a closed terminal.
    watched = [number for number in _SIGNALS if signal.getsignal(number) is not signal.SIG_IGN]

    def interrupt(number: int, _: object) -> None:
        _received.append(number)
        pressed.set()
        for each in watched:
            signal.signal(each, signal.SIG_IGN)  # a second one would cut the tidying short
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115, PTH123 - libraries print interrupts that they cannot pass on
        raise KeyboardInterrupt

    def watch() -> None:
        with reader, writer:
            while not _received:
                _received.extend(number for number in reader.recv(64) if number in watched)
            time.sleep(_GRACE)
            leave()

    writer.setblocking(False)
    signal.set_wakeup_fd(writer.fileno())
    for number in watched:
        signal.signal(number, interrupt)
    threading.Thread(target=watch, name="bayesfrag interrupt", daemon=True).start()
    return pressed
