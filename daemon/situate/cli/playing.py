"""Plays the demo's story as an ordinary MQTT client, and prints what the daemon publishes."""

from __future__ import annotations

import asyncio
import itertools
from collections.abc import Sequence
from operator import itemgetter
from pathlib import Path

import aiomqtt
import orjson
from rich.console import Console
from rich.table import Table
from rich.text import Text

from situate.cli.steering import Steering
from situate.knowledge.kb import Json
from situate.knowledge.syntax.terms import format_instance
from situate.service.daemon import Daemon
from situate.service.events.wording import percent

_MOST_ROWS = 6
_NOTICEABLE = 0.02
_BAR = 10
_UNFOLDING = 0.2  # of a pause, over which a scene's reports are sent


async def play(daemon: Daemon, kb: Path, steering: Steering) -> None:
    await daemon.ready.wait()
    await daemon.settled()
    assert daemon.broker is not None
    console = Console(highlight=False, markup=False, emoji=False)
    console.print(f"Dashboard       {daemon.url}", style="bold")
    console.print(f"Broker          {daemon.broker}")
    console.print(f"Knowledge base  {kb} (a copy: edit it, and it reloads)", soft_wrap=True)
    try:
        async with aiomqtt.Client(daemon.broker.host, daemon.broker.port) as client:
            await client.subscribe("situate/#")
            subscriber = _Subscriber(client, daemon)
            await subscriber.listen()
            numbers = itertools.count(1)
            async for caption, reports in steering.scenes():
                console.print(f"\n{next(numbers)}. {caption}", style="bold")
                before = dict(subscriber.retained)
                # A moment at a time, so that the page moves and its charts get their points.
                moments = [list(each) for _, each in itertools.groupby(reports, itemgetter("time"))]
                for moment in moments:
                    await client.publish("situate/reports/demo", orjson.dumps(moment), qos=1)
                    await subscriber.listen()
                    await asyncio.sleep(steering.pause * _UNFOLDING / len(moments))
                for line in [*_reported(reports), *_groups(before, subscriber.retained)]:
                    console.print(line)
                if (table := _moves(before, subscriber.retained, console)).row_count:
                    console.print(table)
            console.print()
    except aiomqtt.MqttError:
        if not daemon.stopping:
            raise


class _Subscriber:
    """Keeps the retained topics, as any subscriber could."""

    def __init__(self, client: aiomqtt.Client, daemon: Daemon) -> None:
        self._client, self._daemon = client, daemon
        self._numbers = itertools.count()
        self.retained: dict[str, Json] = {}

    async def listen(self) -> None:
        """Hear all that follows from the reports so far."""
        await self._round_trip()
        await self._daemon.settled()
        await self._round_trip()

    async def _round_trip(self) -> None:
        """Any question will do: its answer comes after what the daemon had to say before it."""
        name = f"demo-{next(self._numbers)}"
        await self._client.publish("situate/query", orjson.dumps({"id": name}))
        async for message in self._client.messages:
            topic = message.topic.value
            if topic == f"situate/answers/{name}":
                return
            if topic.startswith(("situate/posteriors/", "situate/hypotheses/")):
                self.retained.pop(topic, None)
                if message.payload:
                    self.retained[topic] = orjson.loads(message.payload)


def _reported(reports: Sequence[Json]) -> list[Text]:
    lines = []
    for report in reports[:_MOST_ROWS]:
        if "variable" in report:
            term = format_instance(report["variable"], report.get("args", ()))
            lines.append(f"report   {term} = {report.get('value', report.get('likelihood'))}")
        else:
            lines += [f"{key:8} {report[key]}" for key in ("retract", "retire") if key in report]
    if len(reports) > _MOST_ROWS:
        lines.append(f"and {len(reports) - _MOST_ROWS} more")
    return [Text(f"  {line}", style="dim") for line in lines]


def _groups(before: dict[str, Json], after: dict[str, Json]) -> list[Text]:
    lines = []
    for topic in sorted({*before, *after}):
        old, new = before.get(topic), after.get(topic)
        if not topic.startswith("situate/hypotheses/"):
            continue
        if new is None and old is not None:
            lines.append(Text(f"  - {old['name']} is overturned", style="bold red"))
        elif new is not None and (old is None or _group(old) != _group(new)):
            news = f"+ {new['name']} is hypothesised:" if old is None else f"* {new['name']} now"
            exists, *details = _group(new)
            lines.append(Text(f"  {news} {exists}", style="bold green"))
            lines += [Text(f"    {detail}", style="green") for detail in details]
    return lines


def _group(group: Json) -> list[str]:
    """Its probability, then its members and the unseen ones that it probably has."""
    lines = [f"exists {percent(group['exists'])}"]
    for key in ("members", "unseen"):
        likely = [
            f"{name.removeprefix(group['name'] + '.')} {percent(chance)}"
            for name, chance in group[key].items()
            if chance >= group["exists"] / 2
        ]
        if likely:
            lines.append(f"{key:8} {', '.join(likely)}")
    return lines


def _moves(before: dict[str, Json], after: dict[str, Json], console: Console) -> Table:
    """The posteriors that moved most: each one's likeliest state, then and now."""
    moves = []
    unseen = {name for payload in after.values() for name in payload.get("unseen", ())}
    for topic, new in after.items():
        if "posterior" in new and unseen.isdisjoint(new["args"]):  # those echo their group's
            old = before.get(topic, {}).get("posterior")
            was = None if old is None else old.get(new["state"], 0.0)
            size = 0.1 if was is None else abs(new["probability"] - was)
            if size >= _NOTICEABLE:
                moves.append((size, format_instance(new["variable"], new["args"]), was, new))
    full, empty = "#." if console.options.ascii_only else "█░"
    table = Table(box=None, show_header=False, padding=(0, 0, 0, 2))
    for _, term, was, new in sorted(moves, key=lambda move: (-move[0], move[1]))[:_MOST_ROWS]:
        filled = round(new["probability"] * _BAR)
        bar = Text(full * filled + empty * (_BAR - filled), style="cyan")
        change = f"{percent(new['probability']):>4}" + (
            "" if was is None else f", was {percent(was)}"
        )
        if "exists" in new:
            change += f"\nif it exists, {percent(new['exists'])}"
        table.add_row(Text(term, overflow="fold"), Text(new["state"]), bar, change)
    return table
