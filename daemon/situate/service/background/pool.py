"""Shares a few workers among jobs, so that a long job holds up no short one.

One worker takes the waiting jobs in turn, for as long as its copy of the workspace is new enough.
A job that runs past `PATIENCE` is *long*: it keeps its worker, and another is forked for the rest.
If that needs too many workers, or they need too much memory between them, a newer job is killed.
It starts again when no long job is running.
"""

from __future__ import annotations

import asyncio
import contextlib
import pickle
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from situate.config.file import QuestionLimits
from situate.errors import Unanswerable
from situate.service.background.worker import Forkable, Worker, WorkerFault
from situate.service.tasks import end

PATIENCE = 0.25
MOST_WORKERS = 3
MOST_WAITING = 10_000
MOST_WAITING_BYTES = 16 << 20
_SMALL = 0.1  # of the bound on memory: a worker that uses less is left alone, and used again
_POLL = 0.02  # seconds between two looks at a worker's memory
_LINGER = 2.0  # seconds for which an idle worker, with its warm caches, waits for another job
_STOPPING = "the daemon is stopping; ask again when it is back"


@dataclass(slots=True, eq=False)
class _Job:
    request: bytes
    revision: int  # the oldest that may serve it
    bounded: bool
    result: asyncio.Future[Any]


class WorkerPool:
    """`in_thread` calls a function in the subject's thread, between its transactions."""

    def __init__(
        self, subject: Forkable, in_thread: Callable[..., Awaitable[Any]], limits: QuestionLimits
    ) -> None:
        self._subject, self._in_thread, self._limits = subject, in_thread, limits
        self._waiting: dict[_Job, None] = {}
        self._interrupted: dict[_Job, None] = {}
        self._running: dict[_Job, Worker] = {}  # oldest first
        self._long: set[_Job] = set()
        self._unfinished: dict[_Job, None] = {}
        self._bytes = 0
        self._closed = False
        self._tasks: set[asyncio.Task[None]] = set()
        self._endings: set[asyncio.Task[None]] = set()
        self._taking: asyncio.Task[None] | None = None  # the one whose worker takes waiting jobs
        self._submitted = asyncio.Event()

    def submit(
        self, function: Callable[..., Any], *args: Any, bounded: bool = True
    ) -> asyncio.Future[Any]:
        """The result of `function(subject, *args)`, on the subject as it is now or later.

        It raises Unanswerable past a limit, and otherwise WorkerFault. Cancel it to end the work.
        """
        loop = asyncio.get_running_loop()
        request = pickle.dumps((function, args))
        job = _Job(request, self._subject.revision, bounded, loop.create_future())
        if self._closed:
            _fail(job, "stopping", _STOPPING)
            return job.result
        if len(self._unfinished) >= MOST_WAITING or self._bytes >= MOST_WAITING_BYTES:
            _fail(job, "limit", f"{len(self._unfinished):,} questions are waiting; ask again later")
            return job.result
        self._waiting[job] = self._unfinished[job] = None
        self._bytes += len(request)
        job.result.add_done_callback(lambda _: self._forget(job))
        if bounded:
            seconds = self._limits.deadline
            message = f"there was no answer within questions.deadline, {seconds:g} s"
            timer = loop.call_later(seconds, _fail, job, "limit", message)
            job.result.add_done_callback(lambda _: timer.cancel())
        self._submitted.set()
        self._schedule()
        return job.result

    async def close(self) -> None:
        """Fail the jobs that are left, and kill the workers."""
        self._closed = True
        for job in self._unfinished:
            _fail(job, "stopping", _STOPPING)
        self._waiting.clear()
        self._interrupted.clear()
        await end(*self._tasks)
        if self._endings:
            await asyncio.wait(self._endings, timeout=2)  # the thread may be busy

    def _forget(self, job: _Job) -> None:
        for jobs in (self._waiting, self._interrupted, self._unfinished):
            jobs.pop(job, None)
        self._bytes -= len(job.request)

    def _next(self) -> _Job | None:
        jobs = self._interrupted if self._interrupted and not self._long else self._waiting
        return next(iter(jobs), None)

    def _schedule(self) -> None:
        if self._taking is None and self._next() and len(self._long) < MOST_WORKERS:
            self._taking = task = asyncio.create_task(self._run_worker())
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)

    def _step_aside(self) -> None:
        if self._taking is asyncio.current_task():
            self._taking = None
        self._submitted.set()
        self._schedule()

    async def _run_worker(self) -> None:
        worker = None
        try:
            worker = await self._in_thread(Worker, self._subject)
            while job := await self._take(worker):
                if not await self._work(worker, job):
                    break
        except Exception as error:
            if (job := self._next()) and not job.result.done():
                job.result.set_exception(WorkerFault(f"no worker could be started: {error!r}"))
        finally:
            self._step_aside()
            if worker is not None:
                # `close` must not cancel this, or the worker's read transaction would stay open.
                self._endings.add(ending := asyncio.create_task(self._end(worker)))
                ending.add_done_callback(self._endings.discard)

    async def _end(self, worker: Worker) -> None:
        await worker.kill()
        await self._in_thread(worker.close)

    async def _take(self, worker: Worker) -> _Job | None:
        if self._next() is None and worker.revision == self._subject.revision:
            self._submitted.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_LINGER):
                    await self._submitted.wait()
        job = self._next()
        if job is None or job.revision > worker.revision:
            return None
        self._waiting.pop(job, None)
        self._interrupted.pop(job, None)
        return job

    async def _work(self, worker: Worker, job: _Job) -> bool:
        """Whether the worker is fit for another job."""
        most, began = self._limits.memory_bytes, time.monotonic()
        self._running[job] = worker
        reply = asyncio.create_task(worker.call(job.request))
        wait = partial(asyncio.wait, timeout=_POLL, return_when=asyncio.FIRST_COMPLETED)
        try:
            while not (await wait([reply, job.result]))[0]:
                if job.bounded and worker.memory > most:
                    _fail(job, "limit", f"it needs more than questions.memory_bytes, {most:,}")
                elif self._must_yield(job, worker):
                    self._interrupted[job] = None
                    return False
                elif job not in self._long and time.monotonic() - began > PATIENCE:
                    self._long.add(job)
                    self._step_aside()
            if job.result.done():
                return False
            if error := reply.exception():
                job.result.set_exception(error)
                return False
            job.result.set_result(reply.result())
            return job not in self._long and worker.memory < most * _SMALL
        finally:
            del self._running[job]
            self._long.discard(job)
            reply.add_done_callback(lambda _: reply.cancelled() or reply.exception())
            reply.cancel()

    def _must_yield(self, job: _Job, worker: Worker) -> bool:
        if len(self._long) >= MOST_WORKERS and self._waiting:
            return job is next(reversed(self._running))
        most, bounded = self._limits.memory_bytes, [each for each in self._running if each.bounded]
        if job not in bounded[1:] or worker.memory < most * _SMALL:
            return False
        return sum(self._running[each].memory for each in bounded) > most


def _fail(job: _Job, code: str, message: str) -> None:
    if not job.result.done():
        job.result.set_exception(Unanswerable(code, message))
