"""Shares the answers to browsers' questions, so that many pages cost no more than one."""

from __future__ import annotations

import asyncio
from collections import OrderedDict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from situate.service.web.wire import encode

Ask = Callable[[dict[str, Any], Callable[[Any], bytes]], Awaitable[bytes]]  # with an encoder

WAITING = 32  # different questions
REMEMBERED = 32  # answers
FRESH = 5.0  # seconds for which an answer is reused while the dashboard is unchanged


class Busy(Exception):
    """Too many different questions are waiting."""


@dataclass(slots=True)
class _Pending:
    answer: asyncio.Task[None]
    waiters: int = 0


class Questions:
    """Asks a question once for all who wait for it, and abandons it when they have all left."""

    def __init__(self, ask: Ask, revision: Callable[[], int]) -> None:
        self._ask = ask
        self._revision = revision
        self._pending: dict[bytes, _Pending] = {}
        self._answers: OrderedDict[bytes, tuple[int, float, bytes]] = OrderedDict()

    async def answer(self, question: dict[str, Any]) -> bytes:
        """The encoded answer, which is no older than the dashboard's state is now."""
        key, wanted = encode(question), self._revision()
        fresh = asyncio.get_running_loop().time() - FRESH
        while True:
            revision, answered, answer = self._answers.get(key, (-1, 0.0, b""))
            if revision >= wanted and answered > fresh:
                return answer
            await self._await_next(key, question)

    async def _await_next(self, key: bytes, question: dict[str, Any]) -> None:
        pending = self._pending.get(key)
        if pending is None or pending.answer.done():
            if pending is None and len(self._pending) >= WAITING:
                raise Busy
            task = asyncio.create_task(self._renew(key, question))
            pending = self._pending[key] = _Pending(task)
        pending.waiters += 1
        try:
            await asyncio.shield(pending.answer)
        finally:
            pending.waiters -= 1
            if not pending.waiters and self._pending.get(key) is pending:
                self._pending.pop(key).answer.cancel()

    async def _renew(self, key: bytes, question: dict[str, Any]) -> None:
        revision = self._revision()
        answer = await self._ask(question, encode)
        self._answers[key] = (revision, asyncio.get_running_loop().time(), answer)
        self._answers.move_to_end(key)
        if len(self._answers) > REMEMBERED:
            self._answers.popitem(last=False)
