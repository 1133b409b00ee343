"""When checkpoints are started, by a clock that the test moves."""

import time
from concurrent.futures import Future
from types import SimpleNamespace

import pytest

from situate.service.background.worker import WorkerFault
from situate.service.pipeline.checkpointer import Checkpointer


class Scene:
    """Each checkpoint takes a second."""

    def __init__(self, monkeypatch, reports):
        self.now, self.started, self.failing = 0, [], False
        monkeypatch.setattr(time, "monotonic", lambda: self.now)
        self.workspace = SimpleNamespace(revision=0)
        self.checkpointer = Checkpointer(self.workspace, self, reports)

    def submit(self, *_, **__):
        self.started.append(Future())
        return self.started[-1]

    def after(self, seconds, reports=1):
        self.now += seconds
        self.workspace.revision += reports
        for _ in range(2):
            self.checkpointer.start_if_due()
        if self.started and not self.started[-1].done():
            self.now += 1
            if self.failing:
                self.started[-1].set_exception(WorkerFault("the disk is full"))
            else:
                self.started[-1].set_result(self.workspace.revision)
        return len(self.started)


@pytest.mark.parametrize(
    ("reports", "turns", "started"),
    [
        (1, [(0, 1), (390, 1), (20, 1), (30, 1), (2, 0), (9999, 0)], [1, 1, 2, 2, 3, 3]),
        (100, [(10, 99), (10, 1), (500, 1), (500, 0)], [0, 1, 1, 2]),
    ],
    ids=["rare while reports flow", "after enough reports or time"],
)
def test_when_checkpoints_are_written(monkeypatch, reports, turns, started):
    scene = Scene(monkeypatch, reports)
    assert [scene.after(*turn) for turn in turns] == started
    assert scene.checkpointer.written == started[-1]


def test_a_failed_checkpoint_is_tried_again_later(monkeypatch):
    scene = Scene(monkeypatch, 1)
    scene.failing = True
    assert [scene.after(seconds) for seconds in (0, 30, 40)] == [1, 1, 2]
    assert scene.checkpointer.written == 0
