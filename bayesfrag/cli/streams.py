"""Printing that gives no traceback if the disk is full, the stream is closed, or its encoding lacks a character."""

import io
import json
import os
import sys
from contextlib import suppress
from typing import Any

import typer

REFUSED = 2  # the exit code for bad input, or a fault of the system


def escape_what_cannot_be_encoded() -> None:
    """On Windows, output to a file or a pipe is in a code page that lacks most letters."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="backslashreplace")


def say(text: str, *, err: bool = False, end: str = "\n") -> OSError | None:
    """Print a text, and return the fault if that fails."""
    try:
        typer.echo(text + end, err=err, nl=False)
    except OSError as fault:
        give_up(sys.stderr if err else sys.stdout)
        return fault
    return None


def give_up(stream: Any) -> None:
    """Send the rest of a stream nowhere, or Python would try it again on leaving, and print a traceback."""
    with suppress(OSError, ValueError, AttributeError):
        descriptor = stream.fileno()
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


def say_error_as_json(advice: dict[str, Any]) -> None:
    """Print the one JSON object of a refusal."""
    say(json.dumps({"error": advice}))


def unprintable(fault: OSError) -> str:
    """The message for an output that cannot take the result."""
    return f"The result could not be printed: {fault.strerror or fault}. Send the output elsewhere."
