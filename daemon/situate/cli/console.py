"""Output for people: tables, refusals, and on a terminal a line of progress."""

from __future__ import annotations

import math
import sys
import time

from situate.errors import Refused

_PATIENCE = 0.5  # seconds before the first line of progress
_INTERVAL = 0.1


class Console:
    """Counts every refusal, and shows the first `most`."""

    def __init__(self, most: float = math.inf) -> None:
        self.refused, self._most = 0, most
        self._next = time.monotonic() + _PATIENCE if sys.stderr.isatty() else math.inf
        self._shown = False

    def refuse(self, where: str, refusal: Refused) -> None:
        self.refused += 1
        if self.refused <= self._most:
            self.say(f"{where}: refused ({refusal.code}): {refusal.message}")

    def say(self, text: str) -> None:
        self._clear()
        print(text, file=sys.stderr)

    def note(self, text: str) -> None:
        self.say(f"note: {text}")

    def progress(self, text: str, *, stage: bool = False) -> None:
        """A `stage` is shown however soon it follows the last line."""
        if time.monotonic() >= self._next or (stage and self._shown):
            self._next, self._shown = time.monotonic() + _INTERVAL, True
            print(f"\x1b[K{text}", end="\r", file=sys.stderr, flush=True)

    def _clear(self) -> None:
        if self._shown:
            self._shown = False
            print("\x1b[K", end="", file=sys.stderr, flush=True)

    def __enter__(self) -> Console:
        return self

    def __exit__(self, *_: object) -> None:
        self._clear()
        if (more := self.refused - self._most) > 0:
            self.say(f"and {more:,} more were refused; `situate replay` lists them all")


def table(rows: list[list[str]], labels: int = 1) -> str:
    """Aligned columns: the first `labels` to the left, and the rest to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if i < labels else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    )
