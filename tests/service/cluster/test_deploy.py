"""The shipped servers, units and certificates, and the demo."""

import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from situate.service.mqtt.embedded import nats_executable
from tests.support.cluster import get, spread
from tests.support.rooms import motion
from tests.support.waiting import until

ROOT = Path(__file__).parents[3]
DEPLOY = ROOT / "deploy" / "cluster"
PASSWORD = "4 horses, $1 {each}"


def recipe(page):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)
    return next(text for text in blocks if "certify" in text)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="no systemd")
@pytest.mark.parametrize("name", ["situate-nats.service", "situate-node@.service"])
def test_a_unit_verifies_and_is_hardened(tmp_path, name):
    unit = tmp_path / name.replace("@", "@a")
    unit.write_text(re.sub(r"/opt/situate/bin/\S+", nats_executable(), (DEPLOY / name).read_text()))
    options = {"capture_output": True, "text": True, "check": False}
    result = subprocess.run(["systemd-analyze", "verify", "--recursive-errors=no", unit], **options)
    assert (result.returncode, result.stderr) == (0, "")
    result = subprocess.run(["systemd-analyze", "security", "--offline=true", unit], **options)
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", result.stdout)[1]) <= 2.0


@pytest.mark.skipif(not shutil.which("openssl"), reason="OpenSSL is not installed")
def test_the_shipped_servers_take_only_tls_and_the_password(
    tmp_path, rooms, make_cluster, mosquitto, connect
):
    script = recipe("operations.md").partition("certify ca")[0] + recipe("cluster.md")
    script = script.replace("DNS:$name.example", "IP:127.0.0.1")
    subprocess.run(["sh", "-ec", script], cwd=tmp_path, check=True, capture_output=True)
    secrets = tmp_path / "credentials"
    secrets.mkdir()
    shutil.copy(tmp_path / "ca.pem", secrets / "cluster_ca")
    (secrets / "cluster_password").write_text("wrong\n")
    env = {"CREDENTIALS_DIRECTORY": str(secrets)}
    cluster = make_cluster(rooms, servers=3, nodes="a", env=env, http=True)
    machine, node = (DEPLOY / "machine.conf").read_text(), (DEPLOY / "node.yaml").read_text()
    for name, server in zip(("one", "two", "three"), cluster.servers, strict=True):
        machine = machine.replace(f"{name}.example:6222", f"127.0.0.1:{server.route_port}")
        node = node.replace(f"{name}.example:4222", f"127.0.0.1:{server.port}")
    (settings,) = re.findall(
        r"(?m)^Environment=(.*)", (DEPLOY / "situate-nats.service").read_text()
    )
    for name, server in zip(("one", "two", "three"), cluster.servers, strict=True):
        own = machine.replace("NAME: one", f"NAME: {name}")
        own = own.replace("0.0.0.0:4222", f"127.0.0.1:{server.port}")
        own = own.replace("0.0.0.0:6222", f"127.0.0.1:{server.route_port}")
        own = own.replace('# PASSWORD: ""', f'PASSWORD: "{PASSWORD}"')
        (server.folder / "machine.conf").write_text(own)
        for source, target in (
            ("ca.pem",) * 2,
            (f"{name}.pem", "server.pem"),
            (f"{name}.key", "server.key"),
        ):
            shutil.copy(tmp_path / source, server.folder / target)
        variables = re.sub("%[dS]", str(server.folder), settings).split()
        server.run(
            shutil.copy(DEPLOY / "nats.conf", server.folder), dict(v.split("=") for v in variables)
        )
    with socket.create_connection(("127.0.0.1", cluster.servers[0].port)) as plain:
        assert b'"tls_required":true' in plain.recv(4096)

    daemon, client = cluster.nodes["a"], connect(mosquitto)
    daemon.configure({"cluster": yaml.safe_load(node)["cluster"]})
    daemon.start(wait=None)
    status = client.status(lambda status: status["journal_error"], state="offline")
    assert "Authorization Violation" in status["journal_error"]
    assert get(f"{daemon.url}/healthz")[0] == 503
    (secrets / "cluster_password").write_text(PASSWORD)
    client.status(spread("a"))
    client.report(motion())
    client.status(accepted=1)
    until(lambda: get(f"{daemon.url}/healthz")[0] == 200, "good health")
    assert PASSWORD not in daemon.log()


def test_the_demo(tmp_path):
    command = [sys.executable, "-m", "situate", "demo", "--cluster", "--once"]
    done = subprocess.run(command, capture_output=True, text=True, check=False, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert re.search(r"node \w: offline\n", done.stdout)
    assert "32 reports accepted of 32 sent" in done.stdout
