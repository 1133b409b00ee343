"""Network addresses as users type them."""

from __future__ import annotations

from typing import NamedTuple
from urllib.parse import urlsplit

LOOPBACK = "127.0.0.1"
_SCHEMES = {"mqtt": False, "tcp": False, "mqtts": True, "ssl": True, "tls": True}


class BrokerAddress(NamedTuple):
    """Where a broker listens. It never holds a secret, so it may be logged."""

    host: str
    port: int
    tls: bool = False

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def parse_broker(text: str) -> BrokerAddress:
    """Read `mqtt://HOST[:PORT]`, `mqtts://HOST[:PORT]` or `HOST[:PORT]`. Raises ValueError."""
    text = text.strip()
    if "@" in text:
        raise ValueError(
            "a broker's address cannot hold a user name or password, since others can see it: "
            "set broker.username and broker.password_file, or SITUATE_USERNAME and SITUATE_PASSWORD"
        )
    try:
        parts = urlsplit(text if "://" in text else f"mqtt://{text}")
        tls, port = _SCHEMES[parts.scheme], parts.port
        if not parts.hostname or parts.path.strip("/") or parts.query or port == 0:
            raise ValueError
    except (KeyError, ValueError):
        raise ValueError("a broker's address is mqtt://HOST:PORT, or mqtts://HOST:PORT") from None
    return BrokerAddress(parts.hostname, port or (8883 if tls else 1883), tls)


def parse_server(text: str) -> str:
    """Read a NATS server's `nats://HOST[:PORT]`, `tls://HOST[:PORT]` or `HOST[:PORT]`."""
    text = text.strip()
    if "@" in text:
        raise ValueError(
            "a server's address cannot hold a user name or password, since others can see it: "
            "set cluster.username and cluster.password_file"
        )
    try:
        parts = urlsplit(text if "://" in text else f"nats://{text}")
        host, port = parts.hostname, parts.port
        if parts.scheme not in ("nats", "tls") or not host or parts.path.strip("/") or port == 0:
            raise ValueError
    except ValueError:
        raise ValueError("a server's address is nats://HOST:PORT, or tls://HOST:PORT") from None
    return f"{parts.scheme}://{f'[{host}]' if ':' in host else host}:{port or 4222}"


def parse_listener(text: str) -> tuple[str, int]:
    """Read `HOST:PORT`. `PORT` and `:PORT` mean loopback. Raises ValueError."""
    host, _, port = text.strip().removeprefix("http://").rstrip("/").rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) <= 65535):
        raise ValueError("an address to listen on is HOST:PORT, such as 127.0.0.1:8080")
    return host.strip("[]") or LOOPBACK, int(port)
