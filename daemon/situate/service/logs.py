"""The daemon's log: JSON lines, or readable ones on a terminal, with floods held back."""

from __future__ import annotations

import contextlib
import logging
import sys
import threading
import time
from collections.abc import Callable

import structlog
from structlog.typing import EventDict, FilteringBoundLogger, Processor

log: FilteringBoundLogger = structlog.get_logger()


class FloodLimit:
    """Lets through `burst` warnings or errors of one kind in each period.

    The first of a period says how many were held back in the one before.
    """

    def __init__(
        self, burst: int = 10, period: float = 60.0, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._burst, self._period, self._clock = burst, period, clock
        self._kinds: dict[tuple[object, object], tuple[float, int]] = {}

    def __call__(self, _logger: object, level: str, entry: EventDict) -> EventDict:
        if level in ("debug", "info"):
            return entry
        kind, now = (entry.get("event"), entry.get("code")), self._clock()
        began, count = self._kinds.get(kind, (now, 0))
        if now - began >= self._period:
            if count > self._burst:
                entry["suppressed"] = count - self._burst
            began, count = now, 0
        self._kinds[kind] = (began, count + 1)
        if count >= self._burst:
            raise structlog.DropEvent
        return entry


class _Stderr:
    """A log on a full disk or a closed pipe must not stop the daemon."""

    _lock = threading.Lock()

    def msg(self, line: str) -> None:
        with self._lock, contextlib.suppress(OSError, ValueError):
            sys.stderr.write(line + "\n")
            sys.stderr.flush()

    debug = info = warning = error = critical = exception = msg


class _Libraries(logging.Handler):
    """Passes on what asyncio, aiohttp and the like log, so that each line has one format."""

    def emit(self, record: logging.LogRecord) -> None:
        report = log.error if record.levelno >= logging.ERROR else log.warning
        report("library", code=record.name, text=record.getMessage(), exc_info=record.exc_info)


def configure_logs(level: str = "info", style: str = "auto") -> None:
    readable = style == "text" or (style == "auto" and sys.stderr.isatty())
    processors: list[Processor] = [
        FloodLimit(),
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="%H:%M:%S" if readable else "iso", utc=not readable),
    ]
    if readable:
        # Rich tracebacks would show local variables, and a password can be one.
        plain = structlog.dev.plain_traceback
        processors += [
            structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty(), exception_formatter=plain)
        ]
    else:
        processors += [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    structlog.configure(
        processors,
        wrapper_class=structlog.make_filtering_bound_logger(getattr(logging, level.upper())),
        logger_factory=lambda *_: _Stderr(),
    )
    logging.basicConfig(level=logging.WARNING, handlers=[_Libraries()], force=True)
    logging.captureWarnings(True)
