"""What a call may change about its worker's process, and how to put it back."""

from __future__ import annotations

import io
import os
import sys
import time

from ._figures import close_figures
from ._threads import has_busy_threads

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# `signal` imports `enum`, which would slow every worker's start.
_signal: Any = __import__("_signal")


class ProcessState:
    def __init__(self) -> None:
        self._home = os.getcwd()
        self._umask = os.umask(0)
        os.umask(self._umask)
        self._variables = dict(os.environ)
        # The dict behind os.environ compares in a fraction of the time that the mapping takes.
        self._live_variables: dict[bytes, bytes] = vars(os.environ)["_data"]
        self._raw_variables = dict(self._live_variables)
        streams: tuple[Any, ...] = (sys.stdout, sys.stderr)
        for stream in streams:
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
        self._streams = (sys.stdin, sys.stdout, sys.stderr)
        self._descriptors = (os.dup(1), os.dup(2))

    def enter(self, variables: dict[str, str] | None, cwd: str | None) -> None:
        if variables:
            os.environ.update(variables)
            time.tzset()
        if cwd:
            os.chdir(cwd)

    def leave(self) -> bool:
        """Undoes the call's changes. Returns False, leaving them in place, if the worker cannot be reused."""
        _signal.setitimer(_signal.ITIMER_REAL, 0)  # A forgotten alarm would end a later call.
        streams = (sys.stdin, sys.stdout, sys.stderr)
        if streams != self._streams:
            _flush(sys.stdout, sys.stderr)
            # A second wrapper around a standard stream closes that stream whenever it is collected.
            if any(isinstance(stream, io.TextIOWrapper) and stream not in self._streams for stream in streams):
                return False
        if has_busy_threads() or not self._streams_are_open():
            return False
        sys.stdin, sys.stdout, sys.stderr = self._streams
        close_figures()
        os.umask(self._umask)
        if self._live_variables != self._raw_variables:
            os.environ.clear()
            os.environ.update(self._variables)
            time.tzset()
        try:
            os.dup2(self._descriptors[0], 1)
            os.dup2(self._descriptors[1], 2)
            os.chdir(self._home)
        except OSError:
            return False
        return True

    def _streams_are_open(self) -> bool:
        stdin, stdout, stderr = self._streams
        try:
            return not (stdin.closed or stdout.closed or stderr.closed)
        except ValueError:  # One was detached from its buffer.
            return False


def _flush(*streams: Any) -> None:
    for stream in streams:
        try:
            stream.flush()
        except (AttributeError, OSError, ValueError):
            continue
