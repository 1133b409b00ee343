"""The manual's certificates pass the strict verification that Python 3.13 turns on."""

import re
import shutil
import socket
import ssl
import subprocess
from pathlib import Path

import pytest

from situate.config.addresses import parse_broker
from situate.config.file import Broker
from situate.service.mqtt.credentials import tls_context

MANUAL = (Path(__file__).parents[3] / "docs" / "operations.md").read_text()
(RECIPE,) = [text for text in re.findall(r"```sh\n(.*?)```", MANUAL, re.S) if "openssl" in text]
FILES = {"ca_file": "ca.pem", "cert_file": "client.pem", "key_file": "client.key"}

pytestmark = pytest.mark.skipif(not shutil.which("openssl"), reason="OpenSSL is not installed")


@pytest.fixture
def serve(tmp_path, make_mosquitto):
    """serve(recipe) gives a Mosquitto that demands certificates, and the daemon's settings."""

    def start(recipe):
        subprocess.run(["sh", "-ec", recipe], cwd=tmp_path, check=True)
        broker = make_mosquitto(
            settings=f"allow_anonymous true\nrequire_certificate true\ncafile {tmp_path}/ca.pem\n"
            f"certfile {tmp_path}/broker.pem\nkeyfile {tmp_path}/broker.key\n"
        ).start()
        broker.url = f"mqtts://127.0.0.1:{broker.port}"
        return broker, {key: str(tmp_path / name) for key, name in FILES.items()}

    return start


def strict_context(broker, files):
    context = tls_context(Broker(**files), parse_broker(broker.url))
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    return context


def test_the_recipe_serves_the_daemon_and_a_strict_client(serve, house_kb, start_daemon, connect):
    broker, files = serve(RECIPE)
    start_daemon(house_kb, broker, config={"broker": files})
    assert connect(broker, tls=strict_context(broker, files)).status(state="online")


def test_only_the_authority_can_issue_certificates(serve, tmp_path):
    serve(RECIPE)
    for name, issues in ("ca", True), ("broker", False), ("client", False):
        command = ["openssl", "x509", "-in", tmp_path / f"{name}.pem", "-noout", "-text"]
        assert ("CA:TRUE" in subprocess.check_output(command, text=True)) == issues


def test_an_authority_with_no_key_usage_is_refused(serve):
    broker, files = serve(re.sub(r"-addext keyUsage=\S+", "", RECIPE))
    with (
        socket.create_connection(("127.0.0.1", broker.port)) as plain,
        pytest.raises(ssl.SSLCertVerificationError, match="key usage"),
    ):
        strict_context(broker, files).wrap_socket(plain, server_hostname="127.0.0.1")
