"""Real forked workers, on a journal of notes that stands for a workspace."""

import asyncio
import contextlib
import os
import signal
import socket
import sys
import time

import pytest

from situate.config.file import QuestionLimits
from situate.errors import Unanswerable
from situate.service.background.pool import MOST_WORKERS, WorkerPool
from situate.service.background.worker import WorkerFault
from situate.service.pipeline.thread import WorkspaceThread
from situate.service.storage.journal import Journal
from tests.support.waiting import PATIENCE, until

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs /proc")


class Notes:
    def __init__(self, folder):
        self.folder, self.revision, self.reader = folder, 0, None
        self.journal = Journal(folder / "data")
        self.snapshot = self.journal.snapshot

    def write(self):
        self.revision += 1
        self.journal.save_notes({f"n{n}": bytes([self.revision]) * 3000 for n in range(100)})

    def read_through(self, snapshot):
        self.reader = snapshot

    def read(self):
        rows = self.reader.execute("SELECT value FROM daemon_notes")
        return self.revision, {byte for (value,) in rows for byte in value}

    def hold(self, name, size=0):
        """Read, once the test has made the file `go`."""
        (self.folder / f"{name}.new").write_text(str(os.getpid()))
        (self.folder / f"{name}.new").rename(self.folder / name)
        ballast = b"x" * size
        while not (self.folder / "go").exists():
            time.sleep(0.005)
        del ballast
        return self.read()

    async def holder(self, name):
        await asyncio.to_thread(until, (self.folder / name).exists)
        return int((self.folder / name).read_text())

    def release(self):
        (self.folder / "go").touch()


@pytest.fixture
def notes(tmp_path):
    notes = Notes(tmp_path)
    with contextlib.closing(notes.journal):
        notes.write()
        yield notes


def play(notes, scene, **limits):
    async def main():
        thread = WorkspaceThread()
        pool = WorkerPool(notes, thread.call, QuestionLimits(**limits))
        try:
            async with asyncio.timeout(PATIENCE):
                await scene(pool)
        finally:
            await pool.close()
            thread.close()

    asyncio.run(main())


async def ended(pid):
    def gone():
        try:
            os.kill(pid, 0)
        except ProcessLookupError:
            return True
        return False

    await asyncio.to_thread(until, gone)


def test_a_worker_reads_the_journal_as_it_was_whatever_is_written_meanwhile(notes):
    async def scene(pool):
        held = pool.submit(Notes.hold, "a")
        await notes.holder("a")
        for _ in range(50):  # enough for SQLite to reuse its log several times, if it could
            notes.write()
        notes.release()
        assert await held == (1, {1})
        assert await pool.submit(Notes.read) == (51, {51})

    play(notes, scene)
    assert notes.journal.connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0] == 0


def test_a_job_sees_all_that_was_written_before_it(notes):
    async def scene(pool):
        for revision in range(2, 10):
            notes.write()
            jobs = [pool.submit(Notes.read) for _ in range(3)]
            assert await asyncio.gather(*jobs) == [(revision, {revision})] * 3

    play(notes, scene)


def test_long_jobs_hold_up_no_short_one_and_all_end(notes):
    async def scene(pool):
        held = [pool.submit(Notes.hold, str(n)) for n in range(MOST_WORKERS + 1)]
        assert await pool.submit(Notes.read) == (1, {1})
        mine = os.getpriority(os.PRIO_PROCESS, 0)
        assert os.getpriority(os.PRIO_PROCESS, await notes.holder("0")) >= min(mine + 1, 19)
        assert not any(job.done() for job in held)
        notes.release()
        assert await asyncio.gather(*held) == [(1, {1})] * len(held)

    play(notes, scene)


def test_the_deadline_counts_for_questions_alone(notes):
    async def scene(pool):
        unbounded = pool.submit(Notes.hold, "a", bounded=False)
        with pytest.raises(Unanswerable, match=r"questions\.deadline, 0.3 s") as caught:
            await pool.submit(Notes.hold, "b")
        assert caught.value.code == "limit"
        notes.release()
        assert await unbounded == (1, {1})

    play(notes, scene, deadline="300ms")


@on_linux
def test_a_job_past_its_memory_fails_alone(notes):
    async def scene(pool):
        modest, greedy = pool.submit(Notes.hold, "a"), pool.submit(Notes.hold, "b", 64 << 20)
        with pytest.raises(Unanswerable, match=r"questions\.memory_bytes") as caught:
            await greedy
        assert caught.value.code == "limit"
        notes.release()
        assert await modest == (1, {1})

    play(notes, scene, memory_bytes=48 << 20)


@on_linux
def test_jobs_that_fit_only_one_at_a_time_take_turns(notes):
    async def scene(pool):
        jobs = [pool.submit(Notes.hold, name, 32 << 20) for name in "ab"]
        await notes.holder("a")
        await ended(await notes.holder("b"))
        notes.release()
        assert await asyncio.gather(*jobs) == [(1, {1})] * 2

    play(notes, scene, memory_bytes=56 << 20)


def test_a_fault_or_a_death_fails_one_job(notes):
    async def scene(pool):
        with pytest.raises(WorkerFault, match="TypeError"):
            await pool.submit(Notes.read, "one too many")
        held = pool.submit(Notes.hold, "a")
        os.kill(await notes.holder("a"), signal.SIGKILL)
        with pytest.raises(WorkerFault, match="ended"):
            await held
        assert await pool.submit(Notes.read) == (1, {1})

    play(notes, scene)


def test_cancelling_or_closing_kills_the_worker(notes):
    async def scene(pool):
        first, second = (pool.submit(Notes.hold, name) for name in "ab")
        pids = [await notes.holder(name) for name in "ab"]
        first.cancel()
        await ended(pids[0])
        await pool.close()
        await ended(pids[1])
        for job in (second, pool.submit(Notes.read)):
            assert job.exception().code == "stopping"

    play(notes, scene)


def test_a_worker_holds_no_socket_of_the_daemon_open(notes):
    async def scene(pool):
        ours, theirs = socket.socketpair()
        with ours, theirs:
            held = pool.submit(Notes.hold, "a")
            await notes.holder("a")
            ours.close()
            assert theirs.recv(1, socket.MSG_DONTWAIT) == b""
        held.cancel()

    play(notes, scene)
