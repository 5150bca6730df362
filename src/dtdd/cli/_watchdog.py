"""A thread beside every command, so that none is silent for long, or slow to stop.

Python acts on a signal only between bytecodes, so a long call into a library would hold it up. The watchdog hears of
the signal through a socket, and ends the process itself if the command has not done so in time.
"""

import os
import signal
import socket
import threading
import time
from contextlib import suppress
from types import FrameType

from dtdd.cli._terminal import tell
from dtdd.runtime._interrupts import interrupt_when_safe
from dtdd.runtime._scratch import STOP_SIGNALS, remove_all_scratch
from dtdd.runtime._streams import silence_s

_MAX_SILENCE_S = 7.0
_GRACE_S = 0.5  # For a command to end by itself after a signal.
_POLL_S = 0.25
_SIGNAL_STATUS = 128  # A shell reports this plus the signal's number.


def _elapsed(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes:,} min {rest} s" if minutes else f"{rest} s"


class Watchdog:
    """Shows that a silent command is still at work, and has SIGTERM and SIGHUP stop it as Ctrl-C does.

    stop_signal: the number of the signal that stopped the command, if one did.
    """

    def __init__(self) -> None:
        self.stop_signal: int | None = None
        self._start_s = time.monotonic()
        self._receiver, self._sender = socket.socketpair()

    def start(self) -> None:
        """Start watching, for the rest of the process's life. A signal that the process ignores stays ignored."""
        self._sender.setblocking(False)
        signal.set_wakeup_fd(self._sender.fileno(), warn_on_full_buffer=False)
        for number in STOP_SIGNALS:
            if signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self._on_signal)
        threading.Thread(target=self._await_signal, daemon=True).start()
        threading.Thread(target=self._break_silences, daemon=True).start()  # Apart, as a full pipe can block it.

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if self.stop_signal is None:  # A second one would break into the clearing up.
            self.stop_signal = number
            interrupt_when_safe(number, frame)

    def _await_signal(self) -> None:
        number = 0
        while number not in STOP_SIGNALS:
            (number,) = self._receiver.recv(1)
        time.sleep(_GRACE_S)
        remove_all_scratch()
        os._exit(_SIGNAL_STATUS + number)

    def _break_silences(self) -> None:
        with suppress(OSError, ValueError):  # Standard error is full or closed.
            while self.stop_signal is None:
                if silence_s() >= _MAX_SILENCE_S:
                    tell(f"Still working, after {_elapsed(time.monotonic() - self._start_s)}. Ctrl-C stops it.")
                time.sleep(_POLL_S)

    def exit_status(self) -> int:
        """The status for a command that was interrupted: 130 for Ctrl-C, and 143 for SIGTERM."""
        return _SIGNAL_STATUS + (self.stop_signal or signal.SIGINT)
