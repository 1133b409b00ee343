"""What long work costs the reports that arrive meanwhile: the daemon and Mosquitto, after a year.

Ten rooms of `rooms.yaml` get 200 reports a second, each of which moves its room's posterior.
They are dated 0.1 s apart, under `--clock reports`. A report's latency runs from when it was due
until a posterior for its room has its time or a later one. Each kind of work is begun again as soon
as it ends, but at most once a second, in turns with the same load alone. Memory is read in a turn
of its own, since reading it delays the daemon.
"""

from __future__ import annotations

import contextlib
import itertools
import json
import random
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path

import numpy as np

from benchmarks import years
from benchmarks.harness import agree, dearer, duration, megabytes, numbers, row, scratch
from benchmarks.years import DAY, ROOMS
from situate.service.storage.journal import DATABASE, Journal
from tests.support.brokers import MOSQUITTO, Mosquitto
from tests.support.client import Client
from tests.support.daemon import Daemon
from tests.support.waiting import until

RATE = 200
CONFIG = {"questions": {"deadline": "15s"}}  # so that a question with no end makes a short turn
POSTERIORS = "situate/posteriors/Occupied"


class Load:
    """Sends the reports, and times their posteriors."""

    def __init__(self, port: int) -> None:
        self.now = float(years.END)
        self._random = random.Random(0)
        self._due: dict[str, deque[tuple[float, float]]] = {room: deque() for room in ROOMS}
        self._rooms = itertools.cycle(ROOMS)
        self._latencies: list[float] = []
        self._cleared: list[str] = []
        self._client = Client(port, [f"{POSTERIORS}/#"])
        self._client.paho.on_message = self._heard
        self.close = self._client.close

    def during(self, work: Callable[[], object]) -> list[float]:
        """The latencies of the reports that fall due while `work` runs."""
        self._latencies = []
        with ThreadPoolExecutor(1) as thread:
            working, due = thread.submit(work), time.perf_counter()
            while not working.done():
                self._send(due)
                due += 1 / RATE
                time.sleep(max(due - time.perf_counter(), 0))
            working.result()
        until(lambda: not any(self._due.values()), "the posteriors", 600)
        assert not self._cleared, f"live topics were cleared: {self._cleared}"
        return self._latencies

    def _send(self, due: float) -> None:
        self.now, room = round(self.now + 0.1, 1), next(self._rooms)
        self._due[room].append((self.now, due))
        likelihood = {"no": 0.5, "yes": self._random.uniform(0.2, 1)}
        report = {"variable": "Person", "args": [room], "time": self.now, "likelihood": likelihood}
        self._client.report(report, wait=False)

    def _heard(self, _paho, _data, message) -> None:
        if not message.payload:
            self._cleared.append(message.topic)
            return
        heard, answer = time.perf_counter(), json.loads(message.payload)
        waiting = self._due[answer["args"][0]]
        through = datetime.fromisoformat(answer["time"]).timestamp() + 0.01
        while waiting and waiting[0][0] <= through:
            self._latencies.append(heard - waiting[0][1])
            waiting.popleft()


class Works:
    """Each method does its work once, and returns when the daemon has."""

    def __init__(self, daemon: Daemon, client: Client, load: Load) -> None:
        self._daemon, self._client, self._load = daemon, client, load
        self._random = random.Random(1)
        self._edits = itertools.cycle(range(1, 100))
        self.outcomes: set[str] = set()

    def nothing(self) -> None:
        pass

    def edit(self) -> None:
        before = self._client.status()["kb"]
        years.write_kb(self._daemon.kb, edit=next(self._edits))
        self.rebuilt(lambda status: status["kb"] != before)

    def late_report(self) -> None:
        report = self._instance(self._load.now - DAY - self._random.uniform(0, 3600), "Person")
        accepted = self._client.status()["accepted"]
        self._client.report({**report, "value": "yes"})
        self.rebuilt(lambda status: status["accepted"] > accepted + RATE / 5)

    def last_month(self) -> None:
        numbers(self._client.ask(self._instance(self._past())))

    def joint(self) -> None:
        joint = [{"variable": "Occupied", "args": [room]} for room in ROOMS]
        self._ask({"joint": joint, "time": self._past()})

    def suggest(self) -> None:
        candidates = [self._instance(self._past(), "Co2") for _ in range(256)]
        question = self._instance(self._past())
        self._ask({**question, "suggest": [{**c, "args": question["args"]} for c in candidates]})

    def network(self) -> None:
        self._ask({**self._instance(self._load.now), "network": True, "steps": 30_000})

    def rebuilt(self, test: Callable[[dict], bool] = lambda _: True) -> None:
        def done(status: dict) -> bool:
            return (
                status["state"] == "online" and not status["rebuilding"]["parts"] and test(status)
            )

        self._client.wait("situate/status", done, 600)

    def _ask(self, question: dict) -> None:
        error = self._client.ask(question).get("error")
        assert error is None or error["code"] == "limit", error
        self.outcomes.add(error["message"] if error else "answered")

    def _instance(self, seconds: float, variable: str = "Occupied") -> dict:
        return {"variable": variable, "args": [self._random.choice(ROOMS)], "time": seconds}

    def _past(self) -> float:
        return self._load.now - DAY * self._random.uniform(28, 32)


def repeated(work: Callable[[], None], seconds: float) -> Callable[[], None]:
    def turn() -> None:
        end = time.monotonic() + seconds
        while (began := time.monotonic()) < end:
            work()
            time.sleep(max(began + 1 - time.monotonic(), 0))

    return turn


def memory(pid: int) -> int:
    """The proportional set sizes of a process and its children, in bytes.

    The parent's share of their pages rises when a child ends, so it is read on both sides.
    """

    def own(pid: int | str) -> int:
        with contextlib.suppress(OSError, IndexError):
            fields = Path(f"/proc/{pid}/smaps_rollup").read_text().split("Pss:")[1]
            return 1024 * int(fields.split()[0])
        return 0

    before, children = own(pid), []
    for thread in Path(f"/proc/{pid}/task").glob("*"):
        with contextlib.suppress(OSError):
            children += (thread / "children").read_text().split()
    return sum(map(own, children)) + min(before, own(pid))


@contextlib.contextmanager
def sampling(daemon: Daemon) -> Iterator[list[int]]:
    samples, done = [], threading.Event()

    def sample() -> None:
        while not done.wait(0.01):
            samples.append(memory(daemon.process.pid))

    with ThreadPoolExecutor(1) as thread:
        sampler = thread.submit(sample)
        try:
            yield samples
        finally:
            done.set()
        sampler.result()


class Trial:
    """One daemon, and the rows that have been measured on it."""

    def __init__(self, daemon: Daemon, client: Client, quick: bool) -> None:
        self._daemon, self._client = daemon, client
        self._turns, self._seconds = (1, 4) if quick else (3, 5)
        self.load = Load(daemon.broker.port)
        self.works = Works(daemon, client, self.load)
        self.works.rebuilt()
        self.restart()  # from a checkpoint, as a daemon that has long been running
        self.alone()
        time.sleep(3)
        self._idle = memory(daemon.process.pid)
        self.rows: list[dict] = []

    def published(self) -> list[dict]:
        with Client(self._daemon.broker.port, [f"{POSTERIORS}/#"]) as listener:
            time.sleep(0.5)
            return list(listener.latest.values())

    def alone(self) -> list[float]:
        return self.load.during(repeated(self.works.nothing, self._seconds))

    def restart(self) -> None:
        self.stop(checkpoint=True)
        self.start()

    def stop(self, *, checkpoint: bool) -> None:
        assert self._daemon.stop() == 0 and not self._daemon.events("fault"), self._daemon.log()
        self._client.status(state="offline")
        if not checkpoint:
            (self._daemon.data / "checkpoint").unlink()

    def start(self) -> None:
        self._daemon.start()
        self.works.rebuilt()

    def compare(self, name: str, work: Callable[[], None]) -> None:
        turn, calm, busy = repeated(work, self._seconds), [], []
        self.works.outcomes.clear()
        for _ in range(self._turns):
            calm += self.alone()
            busy += self.load.during(turn)
        with sampling(self._daemon) as samples:
            self.load.during(turn)
        if self.works.outcomes:
            name += f" ({'; '.join(sorted(self.works.outcomes))})"
        self._add_latency(name, busy, "The same load alone", calm)
        self._add_memory(samples)

    def compare_starts(self) -> None:
        """No process takes reports before it has started, so there are two baselines."""
        warm, cold, calm, connected = [], [], [], []
        for _ in range(self._turns):
            for latencies in (warm, cold):
                self.stop(checkpoint=latencies is warm)
                latencies += self.load.during(self.start)
            calm += self.alone()
            self.stop(checkpoint=False)
            self._daemon.start()
            connected += self.load.during(repeated(self.works.rebuilt, 2))
        self.stop(checkpoint=False)
        with sampling(self._daemon) as samples:
            self.load.during(self.start)
        name = "a start with no checkpoint"
        self._add_latency(f"{name}, from its launch", cold, "A start with one", warm)
        self._add_latency(f"{name}, once connected", connected, "The same load alone", calm)
        self._add_memory(samples)

    def compare_retention(self, days: int) -> None:
        def expired() -> None:
            until(lambda: time.sleep(0.1) or self._daemon.events("reports_expired"), "expiry", 900)

        calm = self.alone()
        self._daemon.configure({**CONFIG, "journal": {"retention": f"{days}d"}})
        self.restart()
        busy = self.load.during(repeated(expired, 1))
        count = self._daemon.events("reports_expired")[0]["count"]
        self._add_latency(f"the expiry of {count:,} reports", busy, "The same load alone", calm)

    def _add_latency(self, name: str, busy: list[float], baseline: str, calm: list[float]) -> None:
        ours, theirs = np.quantile(busy, 0.99), np.quantile(calm, 0.99)
        measured = f"{dearer(ours, theirs)}; longest {duration(max(busy))}"
        work = f"p99 from a report to its posterior during {name}"
        self._add(row(work, baseline, "within 3x", measured, ours <= 3 * theirs))

    def _add_memory(self, samples: list[int]) -> None:
        if self._idle:  # or there is no /proc
            peak = max(samples)
            measured = (
                f"{peak / self._idle:.2f}x ({megabytes(peak)} against {megabytes(self._idle)})"
            )
            met = peak <= 2 * self._idle
            self._add(row("Peak memory meanwhile", "The idle daemon", "at most 2x", measured, met))

    def _add(self, line: dict) -> None:
        print(f"{line['work']}: {line['measured']}", file=sys.stderr)
        self.rows.append(line)


def check(daemon: Daemon, published: list[dict]) -> None:
    """The posteriors that stand at the end are those of a new workspace on the journal."""
    from situate import Workspace, load
    from situate.evidence.archive import Archive

    with contextlib.closing(Journal(daemon.data)) as journal:
        workspace = Workspace(load(daemon.kb), archive=Archive(journal.connection))
        for answer in published:
            right = workspace.ask({"variable": "Occupied", "args": answer["args"]})
            agree("a posterior after the long work", numbers(answer), numbers(right))


def measure(quick: bool, only: tuple[str, ...] = ()) -> list[dict]:
    if MOSQUITTO is None:
        print("Mosquitto is not installed, so the rows on stalls are left out", file=sys.stderr)
        return []
    days = 40 if quick else years.YEAR
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(scratch())
        broker = stack.enter_context(Mosquitto(folder / "mosquitto"))
        kb = years.write_kb(folder / "kb")
        daemon = stack.push(Daemon(folder, kb, broker, config=CONFIG))
        Journal(daemon.data).close()
        years.write_journal(daemon.data / DATABASE, days)
        client = stack.enter_context(Client(broker.port, ["situate/status", "situate/answers/#"]))
        trial = Trial(daemon.start(), client, quick)
        stack.callback(trial.load.close)
        for name, work in (
            ("an edit", trial.works.edit),
            ("a report a day late", trial.works.late_report),
            ("a question about last month", trial.works.last_month),
            ("a joint of ten rooms last month", trial.works.joint),
            ("`suggest` among 256 past instances", trial.works.suggest),
            ("a network of 30,000 steps", trial.works.network),
        ):
            if not only or work.__name__ in only:
                trial.compare(name, work)
        if not only or "start" in only:
            trial.compare_starts()
        if not only or "retention" in only:
            trial.compare_retention(days * 4 // 5)
        trial.works.rebuilt()
        published = trial.published()
        trial.stop(checkpoint=True)
        check(daemon, published)
        return trial.rows


if __name__ == "__main__":
    measure("--quick" in sys.argv, tuple(word for word in sys.argv[1:] if word != "--quick"))
