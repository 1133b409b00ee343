"""Faults in a cluster while reports flow, each checked against one workspace."""

import contextlib
import itertools
import json
import random
import shutil
import signal
import threading
import time
from collections import Counter

from situate.construction.sharding import Sharding
from tests.support.client import Client
from tests.support.cluster import Cluster, Oracle, spread
from tests.support.rooms import ROOMS, START, write_rooms
from tests.support.waiting import until

SHARDS = 4
# Rooms that share an observed variable.
WEATHER = (
    ROOMS.replace(
        "variables:\n", "variables:\n  Weather(Time): {states: [dry, wet], default: dry}\n"
    )
    .replace("given: Occupied(r, t-1)", "given: Occupied(r, t-1), Weather(t)")
    .replace(
        "table: {no: [0.95, 0.05], yes: [0.1, 0.9]}",
        'table: {"no, dry": [0.95, 0.05], "no, wet": [0.85, 0.15], else: [0.1, 0.9]}',
    )
)
NODE_FAULTS = ("killed", "paused", "cut off", "cut from NATS", "cut from the broker", "wiped")
SERVER_FAULTS = ("killed", "paused", "cut off", "wiped")
FAULTS = [
    *(("node", how) for how in NODE_FAULTS),
    *(("server", how) for how in SERVER_FAULTS),
    ("machine", "killed"),
]
_PAUSE = 0.05  # seconds between two messages


def probes():
    """A room on each shard."""
    names = (f"probe{number}" for number in range(100))
    return list({Sharding(SHARDS).shard_of(name): name for name in names}.values())


class Stream:
    """Reports of every kind from one sender, so that their order is known.

    Each message moves a posterior on every shard. `moves` has the times at which they were heard.
    """

    def __init__(self, broker, seed):
        self.client = Client(broker.port)
        self.sent = []
        self.moves = {f"situate/posteriors/Occupied/{room}": [] for room in probes()}
        for topic, times in self.moves.items():
            self.client.paho.message_callback_add(topic, self._noting(times))
        self._random, self._numbers = random.Random(seed), itertools.count()

    def _noting(self, times):
        def note(paho, data, message):
            times.append(time.monotonic())
            paho.on_message(paho, data, message)

        return note

    def _reports(self):
        draw, number = self._random, next(self._numbers)
        now = START + 20 * number

        def motion(room, **more):
            return {
                "variable": "Motion",
                "args": [room],
                "value": draw.choice(["on", "off"]),
                **more,
            }

        def room():
            return f"room{draw.randrange(20)}"

        reports = [motion(probe, time=now, value=("on", "off")[number % 2]) for probe in probes()]
        reports += [
            motion(room(), time=now - draw.randrange(600), id=f"r{number}"),
            motion(room(), time=now, id=f"r{draw.randrange(number + 1)}"),  # mostly a conflict
            {"variable": "Weather", "time": now, "value": draw.choice(["dry", "wet"])},
            {"retract": f"r{draw.randrange(number + 5)}"},
            motion(room(), time=now + 1, source="camera"),  # at times a contradiction
            *(motion("door", value=value) for value in ("on", "off", "on")),  # undated
        ][: draw.randrange(9)]
        return reports

    @contextlib.contextmanager
    def flowing(self):
        stop = threading.Event()

        def send():
            while not stop.wait(_PAUSE):
                reports = self._reports()
                self.client.report(reports)
                self.sent += reports

        sender = threading.Thread(target=send)
        sender.start()
        try:
            yield
        finally:
            stop.set()
            sender.join()

    def silence(self, since):
        """The longest time in which some shard has published nothing."""
        gaps = (
            later - max(earlier, since)
            for times in self.moves.values()
            for earlier, later in itertools.pairwise(
                [since, *(t for t in times if t > since), time.monotonic()]
            )
        )
        return max(gaps)

    def await_moves(self):
        """Until every shard has published twice more."""
        counts = [len(times) + 2 for times in self.moves.values()]
        until(
            lambda: all(len(t) >= n for t, n in zip(self.moves.values(), counts, strict=True)),
            "every shard",
        )


class Trial:
    """Three servers and two nodes, with every link through a proxy."""

    def __init__(self, folder, broker, seed=0):
        kb = write_rooms(folder / "kb", WEATHER)
        section = {"shards": SHARDS}
        self.cluster = Cluster(folder, kb, broker, servers=3, proxied=True, cluster=section)
        self.oracle, self.stream, self._checked = Oracle(kb), Stream(broker, seed), 0
        self._broker, self._random = broker, random.Random(seed)

    def __enter__(self):
        try:
            self.cluster.start()
            self._await_whole()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stream.client.close()
        self.cluster.__exit__()

    def _await_whole(self):
        until(self.cluster.is_replicated, "the servers to catch up")
        return self.stream.client.status(spread("a", "b"))

    def inflict(self, what, how, *, leaders=True):
        """Returns the silence that it caused. With `leaders`, the gateway's node or the log's."""
        cluster, stream = self.cluster, self.stream
        gateway = self._await_whole()["cluster"]["gateway"]
        name = gateway if leaders else next(name for name in cluster.nodes if name != gateway)
        leader = until(cluster.log_leader, "the log's leader")
        server = (
            leader
            if leaders
            else self._random.choice([s for s in cluster.servers if s is not leader])
        )
        with stream.flowing():
            stream.await_moves()
            time.sleep(self._random.random() / 4)
            began = time.monotonic()
            with contextlib.ExitStack() as fault:
                if what != "server":
                    fault.enter_context(self._node_fault(name, how))
                if what != "node":
                    fault.enter_context(self._server_fault(server, how))
                if what != "server":
                    stream.client.status(
                        spread(*cluster.nodes.keys() - {name})
                        if how != "cut from the broker"
                        else lambda status: (
                            not status["cluster"]["nodes"][name].get("shards")
                            and not status["cluster"]["unserved"]
                        )
                    )
                time.sleep(0.3)  # for what was under way
                stream.await_moves()
                silence = stream.silence(began)
            self._await_whole()
            stream.await_moves()
        self.check()
        return silence

    @contextlib.contextmanager
    def _node_fault(self, name, how):
        node, network = self.cluster.nodes[name], self.cluster.network
        if how == "paused":
            node.process.send_signal(signal.SIGSTOP)
            yield
            node.process.send_signal(signal.SIGCONT)
        elif how.startswith("cut"):
            far = {"cut off": [name], "cut from the broker": ["broker"]}
            for end in far.get(how, [server.name for server in self.cluster.servers]):
                network.cut(name, end)
            yield
            network.mend()
        else:
            node.kill()
            yield
            if how == "wiped":
                shutil.rmtree(node.data)
            node.start(wait=None)

    @contextlib.contextmanager
    def _server_fault(self, server, how):
        if how == "paused":
            server.process.send_signal(signal.SIGSTOP)
            yield
            server.process.send_signal(signal.SIGCONT)
        elif how == "cut off":
            self.cluster.network.cut(server.name)
            yield
            self.cluster.network.mend()
        else:
            server.kill()
            yield
            if how == "wiped":
                server.wipe()
            server.start()

    def check(self):
        """The count of reports, and all that the broker retains."""
        self.oracle.report(*self.stream.sent[self._checked :])
        self._checked = len(self.stream.sent)
        self.stream.client.status(accepted=self.oracle.accepted)
        with Client(self._broker.port) as fresh:
            differences = lambda: self.oracle.differences(fresh.latest)  # noqa: E731
            until(lambda: not differences(), differences, timeout=30)

    def check_export(self):
        """Report for report."""
        own = self.oracle.workspace._admission.archive.messages()
        wanted, got = (
            Counter(json.dumps(each, sort_keys=True) for each in reports)
            for reports in (own, self.cluster.export())
        )
        assert got == wanted, (got - wanted, wanted - got)
