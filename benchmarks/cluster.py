"""A cluster on one machine: faults in a stream, the cost of a report, and each node's share.

For costs, reports go round the rooms of the smallest model in arrays, each undoing the room's last,
so that every one moves a posterior. A round is sent when the status has counted the one before.
Processor time is that of the nodes and the NATS servers, or of the one daemon: not Mosquitto's.
"""

from __future__ import annotations

import argparse
import contextlib
import itertools
import json
import os
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.harness import dearer, duration, megabytes, row, scratch
from tests.support.brokers import Mosquitto
from tests.support.client import Client
from tests.support.cluster import Cluster, Oracle, spread
from tests.support.cluster_faults import FAULTS, Trial
from tests.support.daemon import Daemon
from tests.support.rooms import ROOMS, write_rooms
from tests.support.waiting import until

SHARDS = 8
# A day, so that no tick falls in the run.
MODEL = ROOMS.replace("step: 60s", "step: 1d")
# To measure shards by themselves: a node with no standbys, which leaves the gateway to node z.
APART = """
import sys
from situate.cli.main import main
from situate.service.cluster import placement
from situate.service.cluster.jetstream import membership

usual, placement._FOLLOWERS = membership.preference, 1
membership.preference = lambda role, nodes: (
    nodes[::-1] if role == "gateway" else [*usual(role, nodes[:-1]), "z"]
)
sys.exit(main())
"""


def processor_seconds(pid: int) -> float:
    """With its workers'."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK")


def resident_bytes(pid: int) -> int:
    return int(Path(f"/proc/{pid}/status").read_text().split("RssAnon:")[1].split()[0]) * 1024


class Load:
    def __init__(self, client: Client, rooms: int, array: int, *, ids: bool = False) -> None:
        self._client, self._rooms, self._array, self._ids = client, rooms, array, ids
        self._began, self._turn = time.time() - 1000, 0
        self.sent: list[dict] = []

    def send(self, rounds: int, rooms: int | None = None) -> None:
        for _ in range(rounds):
            self._turn += 1
            value = ("on", "off")[self._turn % 2]
            common = {"variable": "Motion", "time": self._began + self._turn, "value": value}
            reports = [{**common, "args": [f"room{n}"]} for n in range(rooms or self._rooms)]
            for number, report in enumerate(reports if self._ids else (), len(self.sent)):
                report["id"] = f"r{number}"
            starts = range(0, len(reports), self._array)
            for payload in [json.dumps(reports[at : at + self._array]) for at in starts]:
                self._client.report(payload, wait=False)
            self.sent += reports
            self._client.status(accepted=len(self.sent))

    def warm_up(self) -> None:
        """Until standbys too have made their networks."""
        self.send(2)
        time.sleep(5.5)
        self.send(2)

    def cost(self, pids: Sequence[int], rounds: int) -> list[float]:
        """Each process's seconds for a report."""
        before = list(map(processor_seconds, pids))
        self.send(rounds)
        time.sleep(0.5)  # for the standbys
        spent = (processor_seconds(pid) - old for pid, old in zip(pids, before, strict=True))
        return [seconds / rounds / self._rooms for seconds in spent]

    def check(self, kb: Path, port: int) -> None:
        oracle = Oracle(kb)
        oracle.workspace.report_many(self.sent)
        with Client(port) as fresh:
            until(lambda: len(fresh.latest) > self._rooms, "every posterior")
            if wrong := oracle.differences(fresh.latest):
                raise AssertionError(f"{len(wrong)} posteriors differ from one workspace's")


@contextlib.contextmanager
def running(nodes: str) -> Iterator[tuple]:
    """With no nodes, one daemon. Yields a client, the nodes' ids, the servers', and a check."""
    with scratch() as folder, contextlib.ExitStack() as stack:
        kb = write_rooms(folder / "kb", MODEL)
        broker = stack.enter_context(Mosquitto(folder / "broker", Mosquitto.SHIPPED_QUEUES))
        client = stack.enter_context(Client(broker.port, ["situate/status"]))
        if nodes:
            options = {"servers": 3, "clock": "wall", "cluster": {"shards": SHARDS}}
            cluster = stack.enter_context(Cluster(folder, kb, broker, nodes=nodes, **options))
            if "z" in nodes:
                start_apart(cluster, client)
            else:
                cluster.start()
                client.status(spread(*nodes))
            parts = cluster.nodes.values(), cluster.servers
        else:
            parts = [stack.enter_context(Daemon(folder, kb, broker, clock="wall"))], []
        pids = ([each.process.pid for each in some] for some in parts)
        yield client, *pids, lambda load: load.check(kb, broker.port)


def start_apart(cluster: Cluster, client: Client) -> None:
    def held(status: dict) -> list[int]:
        return [len(node.get("shards", ())) for node in status["cluster"]["nodes"].values()]

    for server in cluster.servers:
        server.start()
    for node in reversed(cluster.nodes.values()):
        node.command[1:3] = "-c", APART
        node.start(wait=None)
        client.status(state="online")
    count = len(cluster.nodes) - 1
    client.status(lambda status: held(status) == [SHARDS // count] * count + [0])


def costs(rooms: int = 5000, rounds: int = 30) -> Iterator[dict]:
    for array, ids in ((100, False), (1000, False), (100, True)):
        spent = {}
        for nodes in ("", "ab"):
            with running(nodes) as (client, pids, servers, check):
                load = Load(client, rooms, array, ids=ids)
                load.warm_up()
                spent[nodes] = load.cost([*pids, *servers], rounds)
                check(load)
        one, many = sum(spent[""]), sum(spent["ab"])
        work = f"A report in arrays of {array:,}{', with ids' * ids}, on 2 nodes and 3 servers"
        measured = f"{dearer(many, one)}; the servers {duration(sum(spent['ab'][2:]))}"
        yield row(work, "One daemon", "At most 3x", measured, many <= 3 * one)


def shares(rooms: int = 20_000, rounds: int = 6, *, apart: bool) -> Iterator[dict]:
    """Each node's processor time and added memory, as a multiple of its share of one node's."""
    whole = None
    for nodes in ("a", "ab", "abcd"):
        with running(nodes + "z" * apart) as (client, pids, _, check):
            load = Load(client, rooms, 1000)
            load.send(4, 400)  # so that the compiled kernels are loaded
            idle = list(map(resident_bytes, pids))
            load.warm_up()
            seconds = load.cost(pids, rounds)
            sizes = [resident_bytes(pid) - old for pid, old in zip(pids, idle, strict=True)]
            gateway = client.status()["cluster"]["gateway"]
            check(load)
        whole = whole or (seconds[0], sizes[0])
        times, memory = (
            {name: each * len(nodes) / one for name, each in zip(nodes, own, strict=False)}
            for own, one in zip((seconds, sizes), whole, strict=True)
        )
        spelt = (
            ", ".join(f"{x:.2f}{'*' * (name == gateway)}" for name, x in each.items())
            for each in (times, memory)
        )
        measured = "time {}; memory {}".format(*spelt)
        measured += f" (of {duration(whole[0])} a report, and {megabytes(whole[1])})"
        if apart:
            work = f"{len(nodes)} nodes' own shards"
            measured += f"; the gateway {duration(seconds[-1])}"
            met = all(abs(x - 1) <= 0.2 for x in (*times.values(), *memory.values()))
            yield row(work, "Its share of one node", "Within 20%", measured, met)
        else:
            work = f"{len(nodes)} nodes with standbys, and the gateway (*)"
            yield row(work, "Its share of one node", "", measured, None)


def faults(count: int = 50, first: int = 0) -> Iterator[dict]:
    """Two in three strike the gateway's node, or the log's leader. A wrong answer raises."""
    silences: dict[tuple[str, str], list[float]] = {}
    with (
        scratch() as folder,
        Mosquitto(folder / "broker", Mosquitto.SHIPPED_QUEUES) as broker,
        Trial(folder, broker, seed=first) as trial,
    ):
        for number in range(first, first + count):
            fault = FAULTS[number % len(FAULTS)]
            silences.setdefault(fault, []).append(trial.inflict(*fault, leaders=number % 3 < 2))
        trial.check_export()
        measured = f"{trial.oracle.accepted:,} reports, none lost, and every posterior equal"
    yield row(f"{count} faults in a stream", "One workspace", "No loss", measured, True)
    for (what, how), each in silences.items():
        most = {"node": 5, "server": 10}.get(what) if how in ("killed", "wiped") else None
        measured = ", ".join(f"{seconds:.1f}" for seconds in each) + " s"
        work, target = f"Silence after a {what} is {how}", f"{most} s" if most else ""
        yield row(work, "", target, measured, most and max(each) <= most)


def measure(quick: bool) -> list[dict]:
    if quick:
        return [*costs(2000, 10), *shares(4000, 4, apart=True), *faults(3)]
    return [*costs(), *shares(apart=True), *shares(apart=False), *faults()]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["costs", "shares", "standbys", "faults"])
    parser.add_argument("--faults", type=int, default=50, help="how many")
    parser.add_argument("--first", type=int, default=0, help="the number of the first fault")
    args = parser.parse_args()
    parts = {
        "costs": costs(),
        "shares": shares(apart=True),
        "standbys": shares(apart=False),
        "faults": faults(args.faults, args.first),
    }
    for line in parts[args.part] if args.part else itertools.chain(*parts.values()):
        print(f"{line['work']}: {line['measured']}", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
