"""Real brokers on free loopback ports."""

import contextlib
import getpass
import os
import shutil
import signal
import subprocess
from pathlib import Path

from tests.support.waiting import free_port, listening, until

MOSQUITTO = shutil.which("mosquitto", path=os.environ.get("PATH", "") + ":/usr/sbin")
DEPLOY = Path(__file__).parents[2] / "deploy"
_SHIPPED = (DEPLOY / "mosquitto" / "situate.conf").read_text()
RABBITMQ = shutil.which("rabbitmq-server", path="/usr/lib/rabbitmq/bin")
EPMD = shutil.which("epmd")
# A folder in which `npm install aedes` has been run.
AEDES = os.environ.get("SITUATE_AEDES") if shutil.which("node") else None


class Mosquitto:
    """A Mosquitto process, which keeps sessions and retained messages across `stop` and `start`.

    `settings` follow the `listener` line of its configuration.
    """

    OPEN = "allow_anonymous true\nmax_inflight_messages 200\nmax_queued_messages 0\n"
    SHIPPED_QUEUES = "allow_anonymous true\n" + "".join(
        line for line in _SHIPPED.splitlines(True) if line.startswith(("max_", "queue_"))
    )

    def __init__(self, folder, settings=OPEN):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.settings = settings
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.process = None

    def start(self):
        config = self.folder / "mosquitto.conf"
        config.write_text(
            f"user {getpass.getuser()}\nset_tcp_nodelay true\n"
            f"persistence true\npersistence_location {self.folder}/\n"
            f"listener {self.port} 127.0.0.1\n{self.settings}"
        )
        log = self.folder / "mosquitto.log"
        with log.open("a") as out:
            self.process = subprocess.Popen([MOSQUITTO, "-c", config], stdout=out, stderr=out)
        until(lambda: listening(self.port) or self.process.poll() is not None, "Mosquitto")
        assert self.process.poll() is None, log.read_text()
        return self

    def stop(self, forget=False):
        """With `forget`, its sessions and retained messages are lost."""
        if self.process is not None:
            self.process.terminate()
            self.process.wait()
        if forget:
            (self.folder / "mosquitto.db").unlink(missing_ok=True)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()


class Embedded:
    """Stands for the broker that a daemon starts itself. It listens only while the daemon runs."""

    url = None

    def __init__(self):
        self.port = free_port()


class Aedes:
    """The broker of Node-RED, with its state in memory."""

    SCRIPT = """
        import { createServer } from "node:net";
        import { Aedes } from "aedes";
        const broker = await Aedes.createBroker();
        createServer({ noDelay: true }, broker.handle).listen(+process.argv[1], "127.0.0.1");
    """

    def __init__(self, _folder=None):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def __enter__(self):
        command = ["node", "--input-type=module", "--eval", self.SCRIPT, str(self.port)]
        self.process = subprocess.Popen(command, cwd=AEDES)
        until(lambda: listening(self.port) or self.process.poll() is not None, "Aedes")
        assert self.process.poll() is None
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.wait()


class RabbitMQ:
    """A node of its own with the MQTT plugin, and a port mapper of its own."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def __enter__(self):
        mapper = free_port()
        (self.folder / "plugins").write_text("[rabbitmq_mqtt].")
        (self.folder / "rabbitmq.conf").write_text(
            f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{self.port}\n"
            "mqtt.tcp_listen_options.nodelay = true\ndistribution.listener.interface = 127.0.0.1\n"
        )
        env = {
            "PATH": os.environ["PATH"],
            "HOME": self.folder,
            "ERL_EPMD_PORT": mapper,
            "RABBITMQ_NODENAME": f"situate{self.port}@localhost",
            "RABBITMQ_DIST_PORT": free_port(),
            "RABBITMQ_CONFIG_FILE": self.folder / "rabbitmq.conf",
            "RABBITMQ_ENABLED_PLUGINS_FILE": self.folder / "plugins",
            "RABBITMQ_MNESIA_BASE": self.folder,
            "RABBITMQ_LOG_BASE": self.folder,
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "-start_epmd false +sbwt none "
            "-kernel inet_dist_use_interface {127,0,0,1}",
        }
        self.mapper = subprocess.Popen([EPMD, "-address", "127.0.0.1", "-port", str(mapper)])
        log = self.folder / "output"
        with log.open("w") as out:
            env = {name: str(value) for name, value in env.items()}
            self.process = subprocess.Popen(
                [RABBITMQ], env=env, stdout=out, stderr=out, start_new_session=True
            )
        try:
            until(lambda: "completed" in log.read_text() or self.process.poll() is not None)
            assert listening(self.port), log.read_text()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
        self.mapper.kill()
        self.process.wait()
        self.mapper.wait()


# How to make each in a folder, and whether it is installed.
BROKERS = {
    "mosquitto": (lambda folder: Mosquitto(folder, Mosquitto.SHIPPED_QUEUES), MOSQUITTO),
    "embedded": (lambda _folder: contextlib.nullcontext(Embedded()), True),
    "aedes": (Aedes, AEDES),
    "rabbitmq": (RabbitMQ, RABBITMQ),
}
