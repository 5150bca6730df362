"""Writing to standard output and standard error."""

import os
from typing import TextIO


def write_to(stream: TextIO | None, text: str) -> None:
    """Write and flush. If the reader has left, as `head` does, the rest is dropped and the exit status stands."""
    if stream is None:
        return
    try:
        stream.write(text)
        stream.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
