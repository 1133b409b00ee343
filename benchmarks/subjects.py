"""A workspace on the smallest model, in a process of its own, with its archive in a file."""

from __future__ import annotations

import contextlib
import sqlite3
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import orjson

from benchmarks.harness import agree, fresh_process, load_kb, numbers, peak_memory, scratch
from benchmarks.models import SMALLEST
from situate import Workspace
from situate.evidence.archive import Archive

_BATCH = 2000  # reports to a commit
_held: dict = {}  # in the subject's process


def _open(folder: Path, checkpoint: bytes | None = None, kb: object = None) -> Workspace:
    connection = sqlite3.connect(folder / "archive.sqlite")
    connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF")
    archive = Archive(connection)
    kb = kb or load_kb(SMALLEST.document())
    workspace = Workspace(kb, archive=archive, checkpoint=checkpoint)
    _held.update(connection=connection, archive=archive, workspace=workspace)
    return workspace


def _start(folder: Path) -> None:
    _open(folder)


def _feed(lines: list[bytes], answered: bool) -> tuple[float, list[bytes]]:
    workspace, began = _held["workspace"], time.process_time()
    answers, messages = [], list(map(orjson.loads, lines))
    if answered:
        answers = workspace.replay(messages)[1].splitlines()
    else:
        workspace.report_many(messages)
    _held["archive"].flush()
    _held["connection"].commit()
    return time.process_time() - began, answers


def _stop(folder: Path) -> None:
    _held["workspace"].changes()
    (folder / "checkpoint").write_bytes(_held["workspace"].checkpoint())
    _held["archive"].flush()
    _held["connection"].commit()
    _held["connection"].close()


def _restart(folder: Path) -> tuple[float, dict[str, list[float]]]:
    kb, began = load_kb(SMALLEST.document()), time.process_time()
    workspace = _open(folder, (folder / "checkpoint").read_bytes(), kb)
    changes = workspace.changes()
    spent = time.process_time() - began
    if not workspace.resumed:
        raise AssertionError("the checkpoint was not used")
    return spent, {change.args[0]: numbers(change.payload) for change in changes}


class Subject:
    """The parent's side. It draws the reports, and checks every answer by a forward filter."""

    def __init__(self, entities: int, folder: Path, process: object) -> None:
        self._stream, self._folder, self._process = SMALLEST.stream(entities), folder, process
        self._beliefs: dict[str, tuple[float, float]] = {}
        self._call(_start, folder)

    def _call(self, function: object, *args: object) -> object:
        return self._process.submit(function, *args).result()

    def _filter(self, lines: list[bytes]) -> Iterator[tuple[float, float]]:
        (first,), (moves,), (readings,) = (
            np.array(t).tolist() for t in (SMALLEST.first, SMALLEST.moves, SMALLEST.readings)
        )
        for report in map(orjson.loads, lines):
            (entity,), value = report["args"], int(report["value"][1:])
            no, yes = first
            if last := self._beliefs.get(entity):
                no = last[0] * moves[0][0] + last[1] * moves[1][0]
                yes = last[0] * moves[0][1] + last[1] * moves[1][1]
            no, yes = no * readings[0][value], yes * readings[1][value]
            self._beliefs[entity] = belief = no / (no + yes), yes / (no + yes)
            yield belief

    def feed(self, count: int, answered: bool = True) -> float:
        """Give it the next reports. Returns its processor seconds."""
        total = 0.0
        for done in range(0, count, _BATCH):
            lines = list(islice(self._stream, min(_BATCH, count - done)))
            spent, answers = self._call(_feed, lines, answered)
            expected = list(self._filter(lines))
            if answered:
                agree("a forward filter", [numbers(orjson.loads(a)) for a in answers], expected)
            total += spent
        return total

    def peak_memory(self) -> int:
        return self._call(peak_memory)

    def stop(self) -> None:
        """Leave a checkpoint and close the archive."""
        self._call(_stop, self._folder)

    def restart(self) -> float:
        """Processor seconds in a new process, from opening the archive to every target's answer."""
        with fresh_process() as process:
            spent, answers = process.submit(_restart, self._folder).result()
        agree("after a restart", [answers[e] for e in self._beliefs], list(self._beliefs.values()))
        return spent


@contextlib.contextmanager
def subjects(*entities: int) -> Iterator[list[Subject]]:
    with contextlib.ExitStack() as stack:
        enter = stack.enter_context
        yield [Subject(count, enter(scratch()), enter(fresh_process())) for count in entities]


def costs(pair: list[Subject], count: int, turns: int = 10) -> list[float]:
    """Each one's seconds for a report, over its next `count`, taken in turns."""
    spent = [[subject.feed(count // turns) for subject in pair] for _ in range(turns)]
    return [sum(column) / count for column in zip(*spent, strict=True)]
