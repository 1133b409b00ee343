"""A progress line on a terminal, for commands that take a while."""

from __future__ import annotations

import os
import sys
import time
from typing import TextIO

_PATIENCE = 1.0  # seconds before the first line
_INTERVAL = 0.2


class Progress:
    """How much of a file has been read. Silent unless standard error is a terminal."""

    def __init__(self, path: str) -> None:
        self._name = os.path.basename(path)
        self._next = time.monotonic() + _PATIENCE if sys.stderr.isatty() else float("inf")
        self._calls = 0
        self._shown = False

    def show(self, file: TextIO) -> None:
        """Call after every 1,024 lines."""
        self._calls += 1
        if time.monotonic() < self._next:
            return
        self._next, self._shown = time.monotonic() + _INTERVAL, True
        share = ""
        try:
            size = os.fstat(file.fileno()).st_size
            share = f" ({os.lseek(file.fileno(), 0, os.SEEK_CUR) / size:.0%})"
        except (OSError, ZeroDivisionError):
            pass  # a pipe has no length
        print(f"\x1b[K{self._name}: {self._calls * 1024:,} lines{share}", end="\r", file=sys.stderr)

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self._shown:
            print("\x1b[K", end="", file=sys.stderr, flush=True)
