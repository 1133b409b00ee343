"""A forked copy of the daemon, which works on the workspace as it was at the fork.

Memory is shared until one side writes to it, and the copy can be killed at any moment.

SQLite's locks are not inherited. So the daemon opens a read transaction before the fork, and holds
it until the worker has gone. The worker reads through its copy of that connection, takes no lock,
and ends without closing anything. It never logs, since another thread may have held the log's lock.
"""

from __future__ import annotations

import asyncio
import contextlib
import ctypes
import gc
import logging
import os
import pickle
import signal
import socket
import sqlite3
import sys
import traceback
import warnings
from pathlib import Path
from typing import Any, NoReturn, Protocol

_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
_NICENESS = 10
_HEADER = 8  # bytes, which give the length of the pickle that follows


class Forkable(Protocol):
    """What a worker has a copy of. `revision` rises whenever its answers may change."""

    revision: int

    def snapshot(self) -> sqlite3.Connection: ...
    def read_through(self, snapshot: sqlite3.Connection) -> None: ...


class WorkerFault(Exception):
    """The work raised an exception, whose traceback this holds, or its process ended."""


class Worker:
    """Make it, and close it, in the thread that uses SQLite. It dies with that thread."""

    def __init__(self, subject: Forkable) -> None:
        with contextlib.ExitStack() as undo:
            self._snapshot = undo.enter_context(contextlib.closing(subject.snapshot()))
            self.revision = subject.revision
            self._socket, theirs = socket.socketpair()
            undo.enter_context(self._socket)
            self._inherited, parent = _own_memory(os.getpid()), os.getpid()
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning, __name__)
            with theirs:
                self._pid = os.fork()
                if not self._pid:
                    _serve(subject, self._snapshot, theirs, parent)
            self._socket.setblocking(False)
            self.close = undo.pop_all().close

    @property
    def memory(self) -> int:
        """The bytes that it has added to what it inherited. Always 0 where there is no /proc."""
        return max(_own_memory(self._pid) - self._inherited, 0)

    async def call(self, request: bytes) -> Any:
        """What `function(subject, *args)` returns, for a pickled `(function, args)`."""
        try:
            await asyncio.get_running_loop().sock_sendall(self._socket, _framed(request))
            size = int.from_bytes(await self._receive(_HEADER))
            result, fault = pickle.loads(await self._receive(size))
        except (OSError, EOFError):
            raise WorkerFault("the worker process ended, perhaps for lack of memory") from None
        if fault:
            raise WorkerFault(fault)
        return result

    async def kill(self) -> None:
        with contextlib.suppress(ProcessLookupError, ChildProcessError):
            os.kill(self._pid, signal.SIGKILL)
            await asyncio.to_thread(os.waitpid, self._pid, 0)

    async def _receive(self, size: int) -> bytearray:
        data = bytearray()
        while len(data) < size:
            piece = await asyncio.get_running_loop().sock_recv(self._socket, size - len(data))
            if not piece:
                raise EOFError
            data += piece
        return data


def _serve(
    subject: Forkable, snapshot: sqlite3.Connection, channel: socket.socket, parent: int
) -> NoReturn:
    try:
        _detach(snapshot, channel, parent)
        subject.read_through(snapshot)
        requests = channel.makefile("rb")
        while header := requests.read(_HEADER):
            try:
                function, args = pickle.loads(requests.read(int.from_bytes(header)))
                reply = pickle.dumps((function(subject, *args), None))
            except Exception:
                reply = pickle.dumps((None, traceback.format_exc()))
            channel.sendall(_framed(reply))
    finally:
        os._exit(0)


def _detach(snapshot: sqlite3.Connection, channel: socket.socket, parent: int) -> None:
    """Let go of all that is the daemon's, and arrange to die with it."""
    with contextlib.suppress(OSError):
        os.nice(_NICENESS)
    gc.freeze()  # a collection would write to every inherited object, and so copy it
    signal.set_wakeup_fd(-1)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)  # Ctrl-C goes to the group, and the daemon drains
    logging.disable()
    warnings.simplefilter("ignore")
    if _prctl is not None:
        _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(0)
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    database = snapshot.execute("SELECT CAST(file AS BLOB) FROM pragma_database_list").fetchone()[0]
    files = [os.stat(database + suffix) for suffix in (b"", b"-wal", b"-shm")]
    # Descriptors are replaced and not closed, since inherited objects still have their numbers.
    null = os.open(os.devnull, os.O_RDWR)
    for descriptor in {*map(int, os.listdir("/dev/fd"))} - {null, channel.fileno()}:
        with contextlib.suppress(OSError):
            if not any(os.path.samestat(os.fstat(descriptor), file) for file in files):
                os.dup2(null, descriptor)


def _framed(data: bytes) -> bytes:
    return len(data).to_bytes(_HEADER) + data


def _own_memory(pid: int) -> int:
    """Resident bytes that no file backs."""
    try:
        _, resident, shared, *_ = Path(f"/proc/{pid}/statm").read_bytes().split()
    except OSError:
        return 0
    return (int(resident) - int(shared)) * os.sysconf("SC_PAGE_SIZE")
