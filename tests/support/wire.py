"""MQTT by hand, and a proxy that loses packets and cuts connections."""

import contextlib
import socket
import threading

from tests.support.waiting import free_port


def text(value):
    return len(value.encode()).to_bytes(2) + value.encode()


def packet(first, *parts):
    body, head = b"".join(parts), [first]
    size = len(body)
    while size > 127:
        size, low = divmod(size, 128)
        head.append(low + 128)
    return bytes([*head, size]) + body


def read_packet(stream):
    """Its first byte and its body. Raises ConnectionError at the end of the stream."""

    def read(size):
        data = b""
        while len(data) < size:
            if not (more := stream.recv(size - len(data))):
                raise ConnectionError
            data += more
        return data

    first, size, shift = read(1)[0], 0, 0
    while (byte := read(1)[0]) > 127:
        size, shift = size + (byte - 128 << shift), shift + 7
    return first, read(size + (byte << shift))


class Proxy:
    """Stands between a daemon and a broker, and can be given to a Daemon as its broker.

    `upstream(first, body)` and `downstream(first, body)` give the bytes to pass on. They raise
    ConnectionError to cut the connection. `sent` lists the daemon's packets.
    """

    def __init__(self, broker):
        self.broker, self.port = broker, free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.upstream = self.downstream = packet
        self.sent, self.sockets = [], []
        self.listener = socket.create_server(("127.0.0.1", self.port))
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        """End the connection, and pass everything on from the next."""
        sockets, self.sockets = self.sockets, []
        _hang_up(*sockets)
        self.upstream = self.downstream = packet

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near = self.listener.accept()[0]
                far = socket.create_connection(("127.0.0.1", self.broker.port))
                self.sockets += [near, far]
                for ends in ((near, far, "upstream"), (far, near, "downstream")):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pass_on, args=ends, daemon=True).start()

    def _pass_on(self, source, sink, way):
        with source:
            with contextlib.suppress(OSError):
                while True:
                    first, body = read_packet(source)
                    data = getattr(self, way)(first, body)
                    if way == "upstream":
                        self.sent.append((first, body))
                    sink.sendall(data)
            _hang_up(source, sink)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        _hang_up(self.listener)
        self.listener.close()
        self.cut()


def _hang_up(*sockets):
    for one in sockets:
        with contextlib.suppress(OSError):
            one.shutdown(socket.SHUT_RDWR)
