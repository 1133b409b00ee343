"""Rations the questions that browsers put to the workspace, so that reports come first."""

from __future__ import annotations

import asyncio
from collections import OrderedDict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from situate.service.web.wire import encode

Ask = Callable[[dict[str, Any]], Awaitable[dict[str, Any]]]

SHARE = 0.2  # of the daemon's time, for all browsers together
BURST = 2.0  # seconds of work that may run with no pause, after a quiet spell
GLANCE = 0.25  # seconds in which a daemon with reports waiting would change the dashboard
WAITING = 32  # different questions
REMEMBERED = 32  # answers
FRESH = 5.0  # seconds for which an answer is reused while the dashboard is unchanged


class Busy(Exception):
    """Too many different questions are waiting."""


@dataclass(slots=True)
class _Pending:
    question: dict[str, Any]
    answer: asyncio.Future[bytes]
    waiters: int = 0


class Questions:
    """Asks one question at a time, and once for all who wait for it.

    While the daemon has other work, each is followed by a rest in proportion to what it cost.
    """

    def __init__(self, ask: Ask, revision: Callable[[], int]) -> None:
        self._ask = ask
        self._revision = revision
        self._pending: dict[bytes, _Pending] = {}
        self._answers: OrderedDict[bytes, tuple[int, float, bytes]] = OrderedDict()
        self._wanted = asyncio.Event()

    async def answer(self, question: dict[str, Any]) -> bytes:
        """The encoded answer, when its turn has come. `run` must be running."""
        loop, key = asyncio.get_running_loop(), encode(question)
        if key in self._answers:
            revision, asked, answer = self._answers[key]
            if revision == self._revision() and loop.time() - asked < FRESH:
                return answer
        if key not in self._pending:
            if len(self._pending) >= WAITING:
                raise Busy
            self._pending[key] = _Pending(question, loop.create_future())
            self._wanted.set()
        pending = self._pending[key]
        pending.waiters += 1
        try:
            return await asyncio.shield(pending.answer)
        finally:
            pending.waiters -= 1
            if not pending.waiters and self._pending.get(key) is pending:
                del self._pending[key]  # everybody who wanted it has left

    async def run(self) -> None:
        """Work through the questions, oldest first, until cancelled."""
        loop = asyncio.get_running_loop()
        paid = loop.time()  # the moment at which the work so far will have been within its share
        revision = self._revision()
        while True:
            while (rest := paid - loop.time() - BURST / SHARE) > 1e-6:
                await asyncio.sleep(min(rest, GLANCE))
                if self._revision() == revision:
                    paid = loop.time()  # the daemon is idle, so the question held nothing up
            if not self._pending:
                self._wanted.clear()
                await self._wanted.wait()
                continue
            key = next(iter(self._pending))
            # Taken off the list first: whoever asks from now on may have seen a later revision.
            pending = self._pending.pop(key)
            revision, started = self._revision(), loop.time()
            try:
                answer = encode(await self._ask(pending.question))
            except Exception as error:  # the waiting requests fail, and the next is still asked
                if pending.waiters:
                    pending.answer.set_exception(error)
            else:
                pending.answer.set_result(answer)
                self._remember(key, revision, loop.time(), answer)
            paid = max(paid, started) + (loop.time() - started) / SHARE

    def _remember(self, key: bytes, revision: int, now: float, answer: bytes) -> None:
        self._answers[key] = (revision, now, answer)
        self._answers.move_to_end(key)
        if len(self._answers) > REMEMBERED:
            self._answers.popitem(last=False)
        if revision == self._revision() and (again := self._pending.pop(key, None)):
            again.answer.set_result(answer)
