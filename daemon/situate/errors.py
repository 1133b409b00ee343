"""Errors that a user's input can cause. Any other exception is a fault in Situate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal


class SituateError(Exception):
    """Bad input. `code` is for programs, `message` for people."""

    def __init__(self, code: str, message: str, **details: Any) -> None:
        super().__init__(message)
        self.code = code
        self.message = message
        self.details = details

    def as_json(self) -> dict[str, Any]:
        """The `error` object of an answer or a refusal."""
        return {"code": self.code, "message": self.message, **self.details}


class Refused(SituateError):
    """A report was not accepted, and changed nothing."""


class Unanswerable(SituateError):
    """A question has no answer."""


@dataclass(frozen=True, slots=True, order=True)
class Place:
    """A position in a file. Lines and columns count from 1."""

    file: str
    line: int = 1
    column: int = 1

    def __str__(self) -> str:
        return f"{self.file}:{self.line}:{self.column}"


@dataclass(frozen=True, slots=True, order=True)
class Problem:
    """One thing wrong in a file."""

    place: Place
    message: str
    hint: str = ""
    severity: Literal["error", "warning"] = "error"

    def __str__(self) -> str:
        label = "warning: " if self.severity == "warning" else ""
        return f"{self.place}: {label}{self.message}" + (f" ({self.hint})" if self.hint else "")


class InvalidFile(SituateError):
    """A knowledge base, configuration or other file cannot be used. Lists every problem."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        super().__init__("invalid_file", "\n".join(map(str, problems)))
        self.problems = tuple(problems)


def invalid(place: Place, message: str, hint: str = "") -> InvalidFile:
    """The error for one thing wrong in a file."""
    return InvalidFile([Problem(place, message, hint)])
