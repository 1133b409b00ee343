"""Who may look: the Host, Origin and token checks."""

from __future__ import annotations

import hmac
import ipaddress
from collections.abc import Iterable
from urllib.parse import urlsplit

from aiohttp import web

COOKIE_SECONDS = 365 * 86_400

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    """Refuses requests that another site could have made, and those without the token."""

    def __init__(self, token: str | None, names: Iterable[str], proxies: Iterable[str]) -> None:
        self._token = None if token is None else _encoded(token)
        # The cookie is derived from the token: it outlives a restart, and does not disclose it.
        self._pass = hmac.new(self._token or b"", b"situate dashboard", "sha256").hexdigest()
        # Cookies ignore ports, so two daemons on one machine need different names.
        self._cookie = "situate_" + hmac.new(self._pass.encode(), b"name", "sha256").hexdigest()[:8]
        self._proxies = {_hostname(name) for name in proxies} - {""}
        self._names = ({_hostname(name) for name in names} - {""}) | self._proxies | {"localhost"}

    def check_site(self, request: web.Request) -> None:
        """Raise 403 unless the request is addressed to this server, by a page of its own."""
        host = request.headers.get("Host", "")
        name = _hostname(host)
        # DNS rebinding needs a name, so any literal address is safe.
        if name not in self._names and not _is_address(name):
            raise web.HTTPForbidden(
                text=f"This server does not answer to the name {name!r}. "
                "Add it to the allowed hosts in the daemon's configuration.\n"
            )
        origin = request.headers.get("Origin")
        if origin is not None:
            authority = origin.partition("://")[2]
            if authority.lower() != host.lower() and _hostname(authority) not in self._proxies:
                raise web.HTTPForbidden(text="Pages of other sites may not use this server.\n")
        # An image or a no-cors fetch carries no Origin. Only a link to the page is let through.
        site = request.headers.get("Sec-Fetch-Site", "none")
        if site not in ("none", "same-origin") and request.path != "/":
            raise web.HTTPForbidden(text="Pages of other sites may not use this server.\n")

    def admits(self, request: web.Request) -> bool:
        """Whether no token is needed, or the request has it as a bearer token or a cookie."""
        if self._token is None:
            return True
        scheme, _, offered = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer" and self.is_token(offered):
            return True
        cookie = request.cookies.get(self._cookie, "")
        return hmac.compare_digest(_encoded(cookie), self._pass.encode())

    def is_token(self, offered: str) -> bool:
        """Compare in constant time."""
        return self._token is not None and hmac.compare_digest(_encoded(offered), self._token)

    def remember(self, request: web.Request, response: web.StreamResponse) -> None:
        """Give the browser a cookie that stands for the token."""
        response.set_cookie(
            self._cookie,
            self._pass,
            max_age=COOKIE_SECONDS,
            httponly=True,
            samesite="Lax",
            secure=request.headers.get("Origin", "").startswith("https://"),
        )


def _encoded(text: str) -> bytes:
    return text.strip().encode(errors="backslashreplace")


def _hostname(authority: str) -> str:
    """The name in `name:port` or in a URL, or "" if there is none."""
    try:
        parts = urlsplit(authority if "://" in authority else "//" + authority)
    except ValueError:
        return ""
    return (parts.hostname or "").rstrip(".")


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
