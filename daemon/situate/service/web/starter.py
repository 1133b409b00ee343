"""A first report to try on an empty daemon, as commands to paste.

Candidates are made up from the knowledge base, and each is tried as a supposition. So the one
that is offered is known to be accepted, and to move a target.
"""

from __future__ import annotations

import shlex
import time
from collections.abc import Awaitable, Callable, Iterator
from itertools import islice, product
from urllib.parse import quote

import orjson

from situate.config.addresses import BrokerAddress
from situate.config.file import Config
from situate.knowledge.graphs import reachable
from situate.knowledge.kb import Json, KnowledgeBase, Normal, Variable, terms_of
from situate.knowledge.syntax.times import format_time
from situate.service.mqtt.topics import Topics

_MOST_TRIED = 40
_FOR_EACH_TARGET = 10
_CLEAR, _SLIGHT = 0.2, 0.001  # moves of a probability


async def first_report(
    kb: KnowledgeBase, config: Config, ask: Callable[[Json], Awaitable[bytes]]
) -> Json | None:
    """The `report`, and a target's `answer` after it, with what its `state` `was` before."""
    when = {"time": format_time(time.time() // 1)} if config.clock == "reports" else {}
    best, largest = None, _SLIGHT
    for question, report in islice(_candidates(kb), _MOST_TRIED):
        after = orjson.loads(await ask({**question, **when, "suppose": [report | when]}))
        if "posterior" not in after:
            continue
        before = orjson.loads(await ask(question | when))
        was = before.get("posterior")
        moved = 2 * _SLIGHT
        if was is not None:
            state = max(after["posterior"], key=lambda s: after["posterior"][s] - was.get(s, 0))
            moved = after["posterior"][state] - was.get(state, 0)
            after |= {"state": state, "was": was.get(state, 0)}
        if moved > largest:
            best, largest = {"report": report | when, "answer": after}, moved
        if moved >= _CLEAR:
            break
    return best


def commands(report: Json, config: Config, broker: BrokerAddress) -> list[tuple[str, str]]:
    """For each program that can send it, its name and the line for a POSIX shell."""
    topic, payload = f"{Topics(config.prefix).reports}/first", orjson.dumps(report).decode()
    user = ["-u", "USER", "-P", "PASSWORD"] if config.broker.username else []
    trust = ["--capath", "/etc/ssl/certs"] if broker.tls else []
    if broker.tls and config.broker.ca_file:
        trust = ["--cafile", str(config.broker.ca_file.absolute())]
    where = ["-h", broker.host, "-p", str(broker.port), *user, *trust]
    lines = [["mosquitto_pub", *where, "-q", "1", "-t", topic, "-m", payload]]
    if not broker.tls:  # most builds of curl have no MQTT over TLS
        login = ["-u", "USER:PASSWORD"] if user else []
        lines.insert(0, ["curl", "-sS", *login, "-d", payload, f"{broker}/{quote(topic)}"])
    return [(words[0], shlex.join(words)) for words in lines]


def _candidates(kb: KnowledgeBase) -> Iterator[tuple[Json, Json]]:
    """Questions about targets, each with a report that would make it one and may move it."""
    children: dict[str, set[str]] = {name: set() for name in kb.variables}
    for resident in kb.all_residents():
        for term in terms_of(resident):
            children[term.variable].add(resident.variable)
    targets = [target for target in kb.targets if target.variable in kb.variables]
    targets.sort(key=lambda target: bool(kb.variables[target.variable].refers))
    names = {target.variable for target in targets}
    for target in targets:
        asked = kb.variables[target.variable]
        below = reachable([asked.name], children.__getitem__)

        def rank(v: Variable, below: set[str] = below) -> tuple[bool, ...]:
            """A sensor's reading is the likeliest thing that a user will send."""
            return v.name in names, v.name not in below, bool(children[v.name] - {v.name})

        sensors = sorted((v for v in kb.variables.values() if not v.clock), key=rank)
        pairs = (pair for v in sensors for pair in _pairs(kb, asked, target.args, v))
        yield from islice(pairs, _FOR_EACH_TARGET - 1)
        yield from islice(_pairs(kb, asked, target.args, asked), 1)


def _pairs(
    kb: KnowledgeBase, asked: Variable, fixed: tuple[str, ...] | None, sensor: Variable
) -> Iterator[tuple[Json, Json]]:
    about = fixed or [_entity(kb, type_, asked.types[:i]) for i, type_ in enumerate(asked.types)]
    args, spare = [], dict(zip(about, asked.types, strict=True))
    for i, type_ in enumerate(sensor.types):
        alike = (
            e for e, t in spare.items() if t in kb.supertypes[type_] or type_ in kb.supertypes[t]
        )
        args.append(next(alike, None) or _entity(kb, type_, sensor.types[:i]))
        spare.pop(args[-1], None)
    # An entity is a target's only once a fact or a report has given it that type.
    typed = {
        (e, t) for e, each in zip(args, sensor.types, strict=True) for t in kb.supertypes[each]
    }
    typed.update(_known(kb))
    if fixed is None and not typed.issuperset(zip(about, asked.types, strict=True)):
        return
    question = {"variable": asked.name, "args": list(about)}
    head = {"variable": sensor.name, "args": args} if args else {"variable": sensor.name}
    yield from product([question], ({**head, "value": v} for v in _values(kb, sensor)))


def _known(kb: KnowledgeBase) -> Iterator[tuple[str, str]]:
    """The entities that the first facts name, with their types."""
    for fact in kb.facts[:1000]:
        variable = kb.variables[fact.variable]
        for entity, type_ in zip(fact.args, variable.types, strict=True):
            yield from ((entity, each) for each in kb.supertypes[type_])


def _entity(kb: KnowledgeBase, type_: str, earlier: tuple[str, ...]) -> str:
    """One that a fact names, or else a new one. It differs from those of the earlier slots."""
    known = list(dict.fromkeys(entity for entity, each in _known(kb) if each == type_))
    number = earlier.count(type_)
    return known[number] if number < len(known) else f"{type_.lower()}{number + 1}"


def _values(kb: KnowledgeBase, variable: Variable) -> list[str | float]:
    """The last state is usually the one that is news."""
    if not variable.numeric:
        return list(dict.fromkeys([*variable.states[-1:], *variable.states[:1]]))
    normals = (a for r in kb.residents.get(variable.name, ()) for a in r.alternatives)
    rows = [a.rows.reshape(-1, a.rows.shape[-1]) for a in normals if isinstance(a, Normal)]
    return [float(each[-1, 0]) for each in rows[:1]]
