"""Single reports through Mosquitto at QoS 1: the daemon against a bare subscriber.

Both commit with the same SQLite settings before they acknowledge, and publish retained at QoS 1.
Reports go round 5,000 rooms of the smallest model, each undoing the room's last, so that every one
moves a posterior and few coalesce. The step is a day, so no tick falls in the run. The load comes
from a raw socket, to leave the processor to the two subjects.
"""

from __future__ import annotations

import asyncio
import contextlib
import json
import os
import select
import socket
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from tests.support.brokers import MOSQUITTO, Mosquitto
from tests.support.daemon import Daemon
from tests.support.rooms import ROOMS, write_rooms

ENTITIES = 5000
SETTINGS = "allow_anonymous true\nmax_inflight_messages 500\nmax_queued_messages 0\n"


async def bare_subscriber(port: int, database: str) -> None:
    """Take all that has arrived, commit once, acknowledge, and republish."""
    import aiomqtt

    journal = sqlite3.connect(database)
    journal.executescript(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE log (payload BLOB)"
    )
    client = aiomqtt.Client(
        "127.0.0.1",
        port,
        identifier="bare",
        clean_session=False,
        max_inflight_messages=0,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    paho = client._client
    paho.manual_ack_set(True)
    async with client:
        await client.subscribe("situate/reports/#", 1)
        print("ready", flush=True)
        async for first in client.messages:
            batch = [first]
            while len(client.messages):
                batch.append(client._queue.get_nowait())
            with journal:
                journal.executemany("INSERT INTO log VALUES (?)", [(m.payload,) for m in batch])
            for message in batch:
                paho.ack(message.mid, 1)
                room = message.topic.value.rpartition("/")[2]
                paho.publish(f"situate/posteriors/Occupied/{room}", message.payload, 1, True)


def _text(data: bytes) -> bytes:
    return len(data).to_bytes(2) + data


def _packet(kind: int, body: bytes) -> bytes:
    size = len(body)
    return bytes([kind, size] if size < 128 else [kind, size % 128 + 128, size // 128]) + body


class Load:
    """Just enough of an MQTT client to send reports and see which rooms' topics move."""

    def __init__(self, port: int) -> None:
        self._socket = socket.create_connection(("127.0.0.1", port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.sendall(
            _packet(0x10, _text(b"MQTT") + b"\x04\x02\0\0" + _text(b"load"))
            + _packet(0x82, b"\0\1" + _text(b"situate/posteriors/#") + b"\0")
        )
        self._socket.setblocking(False)
        self._received = b""
        self._count = 0

    def close(self) -> None:
        self._socket.close()

    def run(
        self, count: int, rate: float | None = None, together: int = 1
    ) -> tuple[float, list[float]]:
        """Send at `rate`, or as fast as posteriors come back. Gives the rate and the latencies."""
        rooms, reports = zip(*(self._report() for _ in range(count)), strict=True)
        packets = [b""] * count  # an array goes when its last report is due
        for end in range(together, count + 1, together):
            some = list(reports[end - together : end])
            head = _text(b"situate/reports/" + rooms[end - 1]) + (end % 65535 + 1).to_bytes(2)
            payload = json.dumps(some if together > 1 else some[0]).encode()
            packets[end - 1] = _packet(0x32, head + payload)
        due: dict[bytes, float] = {}
        latencies: list[float] = []
        unsent, sent, began = b"", 0, time.perf_counter()
        while len(latencies) < count:
            now = time.perf_counter()
            allowed = count if rate is None else min(count, int((now - began) * rate) + 1)
            # A room's next report waits for its last posterior, so none can hide another.
            while sent < allowed and len(due) < ENTITIES // 2 and rooms[sent] not in due:
                due[rooms[sent]] = now if rate is None else began + sent / rate
                unsent += packets[sent]
                sent += 1
            if unsent:
                with contextlib.suppress(BlockingIOError):
                    unsent = unsent[self._socket.send(unsent) :]
            paced = rate is not None and sent < count
            wait = max(began + sent / rate - time.perf_counter(), 1e-4) if paced else 120
            ready = select.select([self._socket], [self._socket] if unsent else [], [], wait)
            if not (paced or any(ready)):
                raise TimeoutError(f"{len(due)} reports got no posterior")
            for room in self._moved() if ready[0] else ():
                if room in due:
                    latencies.append(time.perf_counter() - due.pop(room))
        return count / (time.perf_counter() - began), latencies

    def _report(self) -> tuple[bytes, dict]:
        turn, number = divmod(self._count, ENTITIES)
        self._count += 1
        room, value = f"room{number}", ("on", "off")[turn % 2]
        report = {"variable": "Motion", "args": [room], "time": time.time(), "value": value}
        return room.encode(), report

    def _moved(self) -> Iterator[bytes]:
        data, at = self._received + self._socket.recv(1 << 20), 0
        while len(data) - at >= 3:
            long = data[at + 1] >= 128
            start = at + 2 + long
            end = start + data[at + 1] % 128 + (128 * data[at + 2] if long else 0)
            if end > len(data):
                break
            if data[at] == 0x30:
                topic = data[start + 2 : start + 2 + int.from_bytes(data[start : start + 2])]
                yield topic.rpartition(b"/")[2]
            at = end
        self._received = data[at:]


@contextlib.contextmanager
def subject(name: str) -> Iterator[tuple[Load, int]]:
    """A broker of its own with "bare" or "situate" on it, warmed up. Gives the process id too."""
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder / "mosquitto", SETTINGS))
        if name == "bare":
            command = [sys.executable, "-m", "benchmarks.broker", str(broker.port), folder / "db"]
            root = Path(__file__).parents[1]
            process = stack.enter_context(
                subprocess.Popen(command, stdout=subprocess.PIPE, cwd=root)
            )
            stack.callback(process.kill)
            process.stdout.readline()
        else:
            kb = write_rooms(folder / "kb", ROOMS.replace("60s", "1d"))
            process = stack.enter_context(Daemon(folder, kb, broker, clock="wall")).process
        load = stack.enter_context(contextlib.closing(Load(broker.port)))
        load.run(2 * ENTITIES)
        yield load, process.pid


def processor_seconds(pid: int) -> float:
    """Zero where there is no /proc."""
    with contextlib.suppress(OSError):
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return 0.0


def measure(quick: bool) -> list[dict]:
    """Each figure is the median of turns in which the two subjects alternate."""
    if MOSQUITTO is None:
        print("Mosquitto is not installed, so the broker rows are left out", file=sys.stderr)
        return []
    turns, count, seconds = (1, 10_000, 2) if quick else (5, 30_000, 3)
    rates, costs, tails = ({"bare": [], "situate": []} for _ in range(3))
    with subject("bare") as bare, subject("situate") as situate:
        subjects = [("bare", bare), ("situate", situate)] * turns
        for name, (load, pid) in subjects:
            before = processor_seconds(pid)
            rates[name].append(load.run(count)[0])
            costs[name].append((processor_seconds(pid) - before) / count)
        arrays = []
        for _ in range(turns):
            before = processor_seconds(situate[1])
            rate = situate[0].run(2 * count, together=100)[0]
            arrays.append((rate, (processor_seconds(situate[1]) - before) / (2 * count)))
        arrays.sort()
        half = statistics.median(rates["bare"]) / 2
        for name, (load, _) in subjects:
            _, latencies = load.run(int(half * seconds), half)
            tails[name].append(statistics.quantiles(latencies, n=100)[98])
    rate, cost, tail = (
        {name: statistics.median(values) for name, values in table.items()}
        for table in (rates, costs, tails)
    )
    share, slower = rate["situate"] / rate["bare"], tail["situate"] / tail["bare"]
    baseline = "A bare subscriber that commits, acknowledges and republishes"
    return [
        {
            "work": "Single reports through Mosquitto at QoS 1, journalled",
            "baseline": baseline,
            "target": "at least 70% of its rate",
            "measured": f"{share:.0%} ({rate['situate']:,.0f} against {rate['bare']:,.0f} a "
            f"second; {cost['situate'] * 1e6:.0f} against {cost['bare'] * 1e6:.0f} µs of CPU each)",
            "met": share >= 0.7,
        },
        {
            "work": "Reports in arrays of 100, and a posterior for each",
            "baseline": "",
            "target": "",
            "measured": f"{arrays[turns // 2][0]:,.0f} a second, from {arrays[0][0]:,.0f} to "
            f"{arrays[-1][0]:,.0f}; {arrays[turns // 2][1] * 1e6:.0f} µs of CPU each",
            "met": None,
        },
        {
            "work": "Single reports at half the bare subscriber's rate: p99 latency",
            "baseline": baseline,
            "target": "within 3x",
            "measured": f"{slower:.1f}x ({tail['situate'] * 1e3:.1f} against "
            f"{tail['bare'] * 1e3:.1f} ms at {half:,.0f} a second)",
            "met": slower <= 3,
        },
    ]


if __name__ == "__main__":
    if len(sys.argv) == 3:
        asyncio.run(bare_subscriber(int(sys.argv[1]), sys.argv[2]))
    else:
        for row in measure("--quick" in sys.argv):
            print(f"{row['work']}: {row['measured']}")
