"""Ctrl-C ends any command at once, with no traceback and no half-written file.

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
_GRACE = 0.8  # seconds for the command to unwind


def leave() -> None:
    """Remove unfinished files and end the process, without waiting for any thread that is still at work."""
    files = sys.modules.get("bayesfrag.formats.tables.files")
    for scratch in list(getattr(files, "unfinished", ())):
        with suppress(OSError):
            scratch.unlink()
    if caches := sys.modules.get("bayesfrag.caches"):
        caches.remove_spare()
    with suppress(OSError):
        os.write(2, b"\r\x1b[K" * os.isatty(2) + b"Interrupted.\n")
    os._exit(INTERRUPTED)


def watch_for_interrupt() -> threading.Event:
    """Start watching, from the main thread. The event is set once Ctrl-C has been pressed."""
    pressed, (reader, writer) = threading.Event(), socket.socketpair()

    def interrupt(*_: object) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # a second one would cut the tidying short
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115, PTH123 - libraries print interrupts that they cannot pass on
        raise KeyboardInterrupt

    def watch() -> None:
        with reader, writer:
            while signal.SIGINT not in reader.recv(64):
                pass
            time.sleep(_GRACE)
            leave()

    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:  # as it is for a job in the background
        writer.setblocking(False)
        signal.set_wakeup_fd(writer.fileno())
        signal.signal(signal.SIGINT, interrupt)
        threading.Thread(target=watch, name="bayesfrag interrupt", daemon=True).start()
    return pressed
