"""Secrets, which never come from the command line or the configuration file itself."""

from __future__ import annotations

import os
import ssl
from pathlib import Path

from situate.config.addresses import BrokerAddress
from situate.config.file import Broker
from situate.errors import InvalidFile, SituateError
from situate.knowledge.syntax.text import decode


def secret(name: str, file: Path | None = None) -> str | None:
    """From `file`, else the variable SITUATE_<NAME>, else the systemd credential `name`."""
    if file is None:
        if value := os.environ.get(f"SITUATE_{name.upper()}"):
            return value
        if (file := _credential(name)) is None:
            return None
    try:
        value = decode(file.read_bytes(), str(file)).strip("\r\n")
    except OSError as error:
        raise SituateError("credentials", f"{file}: {error.strerror}") from None
    except InvalidFile:  # its message may quote the file
        raise SituateError("credentials", f"{file}: the {name} is not UTF-8 text") from None
    if not value:
        raise SituateError("credentials", f"{file}: the file is empty, and should hold the {name}")
    return value


def login(broker: Broker) -> tuple[str | None, str | None]:
    """The user name and the password."""
    username = broker.username or secret("username")
    password = secret("password", broker.password_file)
    if password is not None and username is None:
        raise SituateError(
            "credentials", "a password needs a user name: set broker.username or SITUATE_USERNAME"
        )
    return username, password


def tls_context(broker: Broker, address: BrokerAddress) -> ssl.SSLContext | None:
    """The broker's certificate and name are always verified."""
    if not address.tls:
        if broker.ca_file or broker.cert_file or broker.key_file:
            raise SituateError(
                "credentials", f"certificates are configured, but {address} is not mqtts://"
            )
        return None
    return verifying_context(broker.ca_file, broker.cert_file, broker.key_file)


def verifying_context(
    authority: Path | None, certificate: Path | None, key: Path | None, credentials: str = ""
) -> ssl.SSLContext:
    """A file that is not named may be a systemd credential, whose name starts so."""
    authority = authority or _credential(f"{credentials}ca")
    certificate = certificate or _credential(f"{credentials}cert")
    key = key or _credential(f"{credentials}key")
    if key and not certificate:
        raise SituateError("credentials", "a client key needs its certificate: set cert_file")
    try:
        context = ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise SituateError("credentials", f"{authority}: {error.strerror}") from None
    if certificate:
        try:
            # With no function here, OpenSSL would wait for a passphrase on the terminal.
            context.load_cert_chain(
                certificate, key, lambda: secret(f"{credentials}passphrase") or ""
            )
        except OSError as error:
            files = f"{certificate} and {key}" if key else certificate
            raise SituateError(
                "credentials", f"{files}: not a usable certificate and key ({error.strerror})"
            ) from None
    return context


def _credential(name: str) -> Path | None:
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    return Path(folder, name) if folder and Path(folder, name).exists() else None
