"""The socket under paho, with a short cut for MQTT 3.1.1's PUBLISH and PUBACK packets.

paho spends more on each of those than the workspace spends on a report, and it holds a message of
any size in memory. So they are framed here, many to a system call. Connecting, subscribing and
keeping alive stay with paho, which sees only the other packets.
"""

from __future__ import annotations

import asyncio
import contextlib
import socket
import ssl
from collections.abc import Callable

_PUBLISH, _PUBACK = 3, 4
_AT_LEAST_ONCE, _RETAIN = 0b0010, 0b0001
_CHUNK = 1 << 16
_LONGEST_HEAD = 65_535 + 4  # a topic, its length, and a packet identifier
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)

# The header's flags, the packet identifier (0 at QoS 0), the topic, the payload and its full size.
OnPublish = Callable[[int, int, str, bytes, int], None]


class PacketFramer:
    """To paho it is a non-blocking socket. A payload is cut short at `most` bytes."""

    def __init__(
        self, raw: socket.socket, most: int, on_publish: OnPublish, on_puback: Callable[[int], None]
    ) -> None:
        self._raw = raw
        self._most = most
        self._on_publish, self._on_puback = on_publish, on_puback
        self._loop = asyncio.get_running_loop()
        self._received = bytearray()
        self._skip = 0  # bytes of an oversized packet that are yet to be thrown away
        self._for_paho = bytearray()
        self._ended = False
        self._unsent = bytearray()
        self._waiting = False

    def publish(self, mid: int, topic: str, payload: bytes, retain: bool) -> None:
        """At QoS 1. It is written at the next `flush`."""
        name, out = topic.encode(), self._unsent
        out.append(_PUBLISH << 4 | _AT_LEAST_ONCE | (_RETAIN if retain else 0))
        size = len(name) + len(payload) + 4
        while size > 127:
            out.append(size & 127 | 128)
            size >>= 7
        out.append(size)
        out += len(name).to_bytes(2) + name + mid.to_bytes(2) + payload

    def puback(self, mid: int) -> None:
        """It is written at the next `flush`."""
        self._unsent += (_PUBACK << 28 | 2 << 16 | mid).to_bytes(4)

    def flush(self) -> None:
        """Write what the kernel will take now, and the rest when it has room."""
        try:
            while self._unsent:
                del self._unsent[: self._raw.send(self._unsent)]
        except _WOULD_BLOCK:
            pass
        except OSError:
            # The reader then meets the end of the stream, and paho reports the lost connection.
            self._unsent.clear()
            with contextlib.suppress(OSError):
                self._raw.shutdown(socket.SHUT_RDWR)
        self._wait_for_room(bool(self._unsent))

    def read(self) -> None:
        """Take what has arrived. Then paho should read for as long as `pending` says."""
        try:
            while chunk := self._raw.recv(_CHUNK):
                self._feed(chunk)
                # TLS may hold decrypted bytes of which the event loop knows nothing.
                if not (isinstance(self._raw, ssl.SSLSocket) and self._raw.pending()):
                    return
        except _WOULD_BLOCK:
            return
        except (OSError, ValueError):
            pass
        self._ended = True

    def pending(self) -> bool:
        return self.fileno() != -1 and (bool(self._for_paho) or self._ended)

    def fileno(self) -> int:
        return self._raw.fileno()

    def recv(self, size: int) -> bytes:
        if not self._for_paho and not self._ended:
            raise BlockingIOError
        data = bytes(self._for_paho[:size])
        del self._for_paho[:size]
        return data

    def send(self, data: bytes) -> int:
        self._unsent += data
        self.flush()
        return len(data)

    def close(self) -> None:
        self._unsent.clear()
        self._wait_for_room(False)
        self._raw.close()

    def _feed(self, chunk: bytes) -> None:
        """Raises ValueError if the stream is not MQTT."""
        data, skipped = self._received, min(self._skip, len(chunk))
        self._skip -= skipped
        data += chunk[skipped:]
        at, have = 0, len(data)
        while have - at >= 2:
            size, shift, body = data[at + 1] & 127, 7, at + 2
            while data[body - 1] > 127 and body < have and shift < 28:
                size |= (data[body] & 127) << shift
                shift, body = shift + 7, body + 1
            if data[body - 1] > 127:
                if shift == 28:
                    raise ValueError("a packet's length has more than four bytes")
                break
            end = body + size
            if end > have and have - body < _LONGEST_HEAD + self._most:
                break
            kind = data[at] >> 4
            if kind == _PUBLISH:
                self._take_publish(data[at] & 15, body, end)
            elif kind == _PUBACK and size == 2:
                self._on_puback(data[body] << 8 | data[body + 1])
            elif end <= have:
                self._for_paho += data[at:end]
            else:
                raise ValueError("a control packet is too long")
            self._skip, at = max(end - have, 0), end
        del data[:at]

    def _take_publish(self, flags: int, body: int, end: int) -> None:
        data = self._received
        named = body + 2 + int.from_bytes(data[body : body + 2])
        start = named + 2 if flags & _AT_LEAST_ONCE else named
        if start > end or flags & 0b0100:  # we never ask for QoS 2
            raise ValueError("a PUBLISH packet is malformed")
        topic = data[body + 2 : named].decode(errors="replace")
        payload = bytes(data[start : min(end, start + self._most)])
        self._on_publish(flags, int.from_bytes(data[named:start]), topic, payload, end - start)

    def _wait_for_room(self, waiting: bool) -> None:
        if waiting and not self._waiting:
            self._loop.add_writer(self.fileno(), self.flush)
        elif self._waiting and not waiting:
            self._loop.remove_writer(self.fileno())
        self._waiting = waiting
