"""A socket that reads and writes many MQTT packets with one system call.

paho makes three calls to read a packet and one to write it. Each call also gives up the GIL, which
is slow to get back while inference runs in the other thread.
"""

from __future__ import annotations

import asyncio
import contextlib
import socket
import ssl

_CHUNK = 1 << 16
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class BufferedSocket:
    """The part of a non-blocking socket that paho uses. `send` takes everything at once."""

    def __init__(self, raw: socket.socket) -> None:
        self._raw = raw
        self._loop = asyncio.get_running_loop()
        self._received = b""
        self._position = 0
        self._unsent = bytearray()
        self._waiting = False

    def fileno(self) -> int:
        return self._raw.fileno()

    def pending(self) -> int:
        """How many bytes can be read although the event loop will not say so."""
        left = len(self._received) - self._position
        return left or (self._raw.pending() if isinstance(self._raw, ssl.SSLSocket) else 0)

    def recv(self, size: int) -> bytes:
        if self._position == len(self._received):
            self._received, self._position = self._raw.recv(_CHUNK), 0
        data = self._received[self._position : self._position + size]
        self._position += len(data)
        return data

    def send(self, data: bytes) -> int:
        if not self._unsent:
            self._loop.call_soon(self.flush)
        self._unsent += data
        return len(data)

    def flush(self) -> None:
        """Write what the kernel will take now, and the rest when it has room."""
        try:
            while self._unsent:
                del self._unsent[: self._raw.send(self._unsent)]
        except _WOULD_BLOCK:
            pass
        except OSError:
            # The reader then meets the end of the stream, and reports the lost connection.
            self._unsent.clear()
            with contextlib.suppress(OSError):
                self._raw.shutdown(socket.SHUT_RDWR)
        self._wait_for_room(bool(self._unsent))

    def close(self) -> None:
        self.flush()
        self._unsent.clear()
        self._wait_for_room(False)
        self._received, self._position = b"", 0
        self._raw.close()

    def _wait_for_room(self, waiting: bool) -> None:
        if waiting and not self._waiting:
            self._loop.add_writer(self.fileno(), self.flush)
        elif self._waiting and not waiting:
            self._loop.remove_writer(self.fileno())
        self._waiting = waiting
