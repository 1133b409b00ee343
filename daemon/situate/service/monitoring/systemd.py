"""systemd's notification protocol: datagrams of KEY=value lines."""

from __future__ import annotations

import contextlib
import os
import socket


def notify(*lines: str) -> None:
    """Does nothing unless systemd is listening."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address.startswith(("/", "@")):
        return
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.setblocking(False)
        name = "\0" + address[1:] if address[0] == "@" else address
        channel.sendto("\n".join(lines).encode(), name)


def watchdog_interval() -> float | None:
    """Seconds between WATCHDOG=1 messages, or None if systemd expects none."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    if not microseconds.isdigit() or os.environ.get("WATCHDOG_PID") not in (None, str(os.getpid())):
        return None
    return int(microseconds) / 3e6 or None
