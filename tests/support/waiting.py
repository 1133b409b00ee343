"""Waiting for real processes without fixed sleeps."""

import atexit
import contextlib
import secrets
import socket
import time

PATIENCE = 120.0  # generous, since a test machine may be busy and the kernel may need compiling


def until(condition, what="the condition", timeout=PATIENCE):
    """Poll until `condition()` is true, and return its value. `what` may be a function."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout} s for {what() if callable(what) else what}")
        time.sleep(0.005)
    return value


def free_port():
    """A TCP port that stays free while a server on it is restarted.

    It lies below the range from which the system gives ports to other sockets, and holding the
    UDP port of the same number keeps other test processes off it.
    """
    while True:
        port = 20_000 + secrets.randbelow(12_000)
        with contextlib.ExitStack() as stack, contextlib.suppress(OSError):
            stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind(("127.0.0.1", port))
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
            atexit.register(stack.pop_all().close)
            return port


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
