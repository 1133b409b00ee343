"""What devices have reported: whom a bridge's will speaks for, and what is no change."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import orjson

from situate.ingest.patterns import Captures

OFFLINE = b"offline"


class Notes(Protocol):
    def note(self, name: str) -> bytes | None: ...

    def notes(self, prefix: str) -> Mapping[str, bytes]: ...

    def set_note(self, name: str, value: bytes) -> None: ...


class DeviceReport(dict[str, Any]):
    """A report, with what is to be remembered of it once it is accepted."""

    said: bytes = b""  # its state, however the device spelt it
    changes_only = False
    origin: tuple[str, Captures] | None = None  # its source, if a will may speak for it
    recalled = False  # its message does not name its entities


class DeviceMemory:
    """It is written in the same transaction as the reports, and so outlives a restart."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self.offline: set[str] = set()  # availability topics; brokers retain these

    def is_news(self, report: DeviceReport) -> bool:
        return (
            not report.changes_only or self._notes.note(f"said {_subject(report)}") != report.said
        )

    def took(self, report: DeviceReport) -> None:
        subject = _subject(report)
        self._keep(f"said {subject}", report.said)
        if report.origin:
            source, captures = report.origin
            self._keep(f"reported {source}\n{subject}", orjson.dumps(captures))

    def reported(self, source: str, captures: Captures) -> Iterator[DeviceReport]:
        """The subjects that a source has reported, with captures that agree with these."""
        for subject, note in self._notes.notes(f"reported {source}\n").items():
            own = orjson.loads(note)
            if all(own.get(name, text) == text for name, text in captures.items()):
                variable, args, speaker = orjson.loads(subject)
                report = DeviceReport(variable=variable, args=args)
                report.update({} if speaker is None else {"source": speaker})
                report.recalled = report.changes_only = True
                yield report

    def _keep(self, name: str, value: bytes) -> None:
        if self._notes.note(name) != value:
            self._notes.set_note(name, value)


def _subject(report: DeviceReport) -> str:
    return orjson.dumps([report["variable"], report["args"], report.get("source")]).decode()
