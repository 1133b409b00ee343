"""Has workers answer the questions that are not quick."""

from __future__ import annotations

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from situate.errors import SituateError
from situate.service.background.pool import MOST_WAITING, WorkerPool
from situate.service.background.worker import WorkerFault
from situate.service.logs import log
from situate.service.mqtt.payloads import encode_answer
from situate.service.pipeline.intake import INTERNAL, Deferred
from situate.service.pipeline.journalled import JournalledWorkspace
from situate.settings import Limits

Encode = Callable[[dict[str, Any]], bytes]  # runs in the worker, since an answer may be large


class Answerer:
    """Answers under one id keep the order of their questions. `wake` says that one is ready."""

    def __init__(self, pool: WorkerPool, limits: Limits, wake: Callable[[], None]) -> None:
        self._pool, self._wake = pool, wake
        self._encode = partial(encode_answer, limits=limits)
        self._queues: dict[str, deque[bytes | _Asked]] = {}  # by id
        self._ready: list[tuple[str, bytes]] = []
        self.unanswered = 0

    async def ask(self, question: dict[str, Any], encode: Encode) -> bytes:
        """The answer, or the error in its place. Cancelling this ends the work."""
        try:
            answer: bytes = await self._pool.submit(_answer, question, encode)
        except (SituateError, WorkerFault) as error:
            return encode(_failed(question, error))
        return answer

    def add(self, answers: Sequence[tuple[str, bytes | Deferred]]) -> None:
        for name, answer in answers:
            if not isinstance(answer, bytes):
                result = self._pool.submit(_answer, answer, self._encode)
                result.add_done_callback(partial(self._release, name))
                self._queues.setdefault(name, deque()).append(_Asked(answer, result))
            elif name in self._queues and self.unanswered < MOST_WAITING:
                self._queues[name].append(answer)
            else:
                self._ready.append((name, answer))
                continue
            self.unanswered += 1

    def take(self) -> list[tuple[str, bytes]]:
        """The answers that are ready, with their ids."""
        ready, self._ready = self._ready, []
        return ready

    def _release(self, name: str, _: object) -> None:
        queue = self._queues.get(name)
        while queue and (isinstance(queue[0], bytes) or queue[0].result.done()):
            answer = queue.popleft()
            self._ready.append((name, answer if isinstance(answer, bytes) else self._got(answer)))
            self.unanswered -= 1
        if not queue:
            self._queues.pop(name, None)
        self._wake()

    def _got(self, asked: _Asked) -> bytes:
        try:
            return asked.result.result()
        except (SituateError, WorkerFault) as error:
            return self._encode(_failed(asked.question, error))


class _Asked(NamedTuple):
    question: dict[str, Any]
    result: asyncio.Future[bytes]


def _answer(workspace: JournalledWorkspace, question: dict[str, Any], encode: Encode) -> bytes:
    return encode(workspace.ask(question))


def _failed(question: dict[str, Any], error: SituateError | WorkerFault) -> dict[str, Any]:
    heading = {"id": question["id"]} if "id" in question else {}
    if isinstance(error, SituateError):
        log.warning("question_unanswered", code=error.code, reason=error.message, **heading)
        return {**heading, "error": error.as_json()}
    log.error("fault", code="question", exception=str(error))
    return {**heading, "error": {"code": "internal", "message": INTERNAL}}
