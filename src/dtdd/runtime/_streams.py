"""Writing to standard output and standard error."""

import os
import time
from typing import TextIO

_last_output_s = time.monotonic()


def note_output() -> None:
    """Record that the user has just been shown something."""
    global _last_output_s
    _last_output_s = time.monotonic()


def silence_s() -> float:
    """How long it is since the user was last shown anything."""
    return time.monotonic() - _last_output_s


def write_to(stream: TextIO | None, text: str) -> None:
    """Write and flush. If the reader has left, as `head` does, the rest is dropped and the exit status stands."""
    note_output()
    if stream is None:
        return
    try:
        stream.write(text)
        stream.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
