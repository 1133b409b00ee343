"""Random knowledge bases that pass the check, sharded without a network, against one workspace."""

import asyncio
import contextlib
import json
import os
import re
from collections import Counter
from random import Random
from unittest import mock

import pytest

from situate import Refused, SituateError, Workspace
from situate.config.file import Config
from situate.construction.sharding import Sharding, obstacles
from situate.errors import Place
from situate.ingest.devices import Translator
from situate.knowledge.loading.loader import parse
from situate.service.cluster.gateway.adoption import check_stored
from situate.service.cluster.gateway.collector import Collector, GatewayIntake
from situate.service.cluster.gateway.dispatcher import Dispatcher
from situate.service.cluster.gateway.state import GatewayState
from situate.service.cluster.jetstream.records import GATEWAY, Record
from situate.service.cluster.joints import Questions
from situate.service.cluster.routing import Routing
from situate.service.cluster.shard.intake import LoggedPart, ShardWorkspace, shard_config
from situate.service.mqtt.messages import Delivery
from situate.service.mqtt.payloads import encode
from situate.service.storage.journal import Journal
from tests.properties.scenario import dump
from tests.properties.streams import draw
from tests.support.cluster import alike

SHARDING = Sharding(3, "^[^/]+")
SITES = list({SHARDING.shard_of(name): name for name in "nsewuvxyz"}.values())[-2:]
CONFIG = Config(clock="reports")
PROFILES = ("answers", "conflicts", "devices", "latches", "lines", "what_if", "clocks", "closing")
SEEDS = int(os.environ.get("SITUATE_SEEDS", "2"))
_ENTITY = re.compile(r"\b([abcpq]|s[1-9]|c1|g1|k1)\b")


def at_site(value, site):
    return json.loads(_ENTITY.sub(rf"{site}/\1", json.dumps(value)))


def widened(tree):
    """The same model for two sites, in which what has no entity is only ever reported."""
    tree = json.loads(json.dumps(tree))
    for fragment in tree.get("fragments", {}).values():
        residents = fragment.get("resident", {})
        for term in [term for term in residents if re.fullmatch(r"\w+(\(t\))?", term)]:
            del residents[term]
    for hypothesis in tree.get("hypotheses", {}).values():
        # One workspace answers nothing about any group while some group lacks a finding.
        for name, keys in tree["variables"].items():
            if re.fullmatch(r"\w+(\(Time\))?", name) and "states" in keys:
                keys.setdefault("default", keys["states"][0])
        gate = hypothesis.setdefault("gate", {})
        gate["same"] = [*gate.get("same", []), "Home"]
        tree["entities"]["Area"], tree["variables"]["Home(Thing)"] = {}, {"refers": "Area"}
        tree["facts"] = tree.get("facts", {}) | {
            f"Home({e})": "p" for e in ("s1", "s2", "s3", "c1")
        }
        tree["targets"] = [target for target in tree["targets"] if target != "Together"]
    tree["facts"] = {
        k: v for site in SITES for k, v in at_site(tree.get("facts", {}), site).items()
    }
    tree["targets"] = [each for site in SITES for each in at_site(tree.get("targets", []), site)]
    tree["targets"] = [*dict.fromkeys(tree["targets"])]
    with contextlib.suppress(SituateError):
        kb = parse({"kb.yaml": dump({key: value for key, value in tree.items() if value})})
        return None if obstacles(kb, SHARDING, Place("kb.yaml")) else kb
    return None


class Sharded:
    """The gateway and the shards, with calls in place of the log. A standby copies the gateway."""

    def __init__(self, folder, kb, stack):
        def journal(name):
            opened = stack.enter_context(contextlib.closing(Journal(folder / name)))
            opened.connection.execute("PRAGMA synchronous = OFF")
            return opened

        self.states = [GatewayState(journal("one")), GatewayState(journal("other"))]
        self.shards = [
            ShardWorkspace(
                shard_config(CONFIG), journal(str(n)), SHARDING.part(kb, n), Translator((), kb)
            )
            for n in range(SHARDING.shards)
        ]
        self.refusals, self.answers, self.retained = [], [], {}
        self.unlinked, self.weighed = set(), set()
        self.position, self.doubts = 0, 0
        self.use(kb)

    def use(self, kb):
        self.kb, self.routing = kb, Routing(kb, CONFIG.settings(), SHARDING)
        self.routing.unlinked, self.routing.weighed = self.unlinked, self.weighed
        self.fail_over()

    def fail_over(self):
        self.states.reverse()
        self.dispatcher = Dispatcher(self.states[0], SHARDING.shards, wall_clock=False)
        self.dispatcher.use(self.kb)

    def reload(self, kb):
        check_stored(kb, self.unlinked, self.weighed)
        for number, shard in enumerate(self.shards):
            shard.reload(SHARDING.part(kb, number), Translator((), kb))
        self.use(kb)

    def take(self, messages, random):
        intake = GatewayIntake(CONFIG, self.states[0].journal, Translator((), self.kb), 0.0)
        batch = [Delivery(topic, data := encode(each), len(data)) for topic, each in messages]
        collector = Collector(self.routing)
        with mock.patch("situate.service.pipeline.intake._FEWEST", random.choice([1, 16])):
            self.refusals += intake.collect(collector, batch, pytest.fail).rejections
        self.dispatcher.add(collector.items, collector.origins)
        while (doubt := self._log()) or not self.dispatcher.sure_of_now:
            self.doubts += 1
            if doubt and random.random() < 0.2:
                self.fail_over()  # with a backlog
            elif doubt and doubt.id is not None:
                self.dispatcher.settle_id(
                    any(self.shards[n].has_id(doubt.id) for n in doubt.shards)
                )
            else:
                self.dispatcher.settle_now([shard.newest() for shard in self.shards])

    def _log(self):
        dealt = self.dispatcher.deal()
        self.position += 1
        parts = {**dealt.parts(), GATEWAY: self.states[0].changes()}
        record = Record(self.position, 0.0, False, self.dispatcher.now, parts)
        self.states[0].commit(record)
        self.states[1].apply([record])
        self.refusals += dealt.rejections
        for number, shard in enumerate(self.shards):
            data = parts.get(str(number), b"")
            taken = shard.take([LoggedPart("", data, len(data), record=record, silent=False)], {})
            self.refusals += taken.rejections
            self.answers += [
                json.loads(each) if isinstance(each, bytes) else shard.ask(each)
                for _, each in taken.answers
            ]
        for question in dealt.questions:
            self.answers.append(asyncio.run(Questions(self, self.routing, 60).ask(question, 0)))
        return dealt.doubt

    async def ask(self, shard, _after, _what, question):
        return self.shards[shard].ask(question)

    def changes(self):
        changes = []
        for shard in self.shards:
            while (inferred := shard.infer(60)).busy:
                changes += inferred.changes
            changes += inferred.changes
        return changes


def retain(retained, changes):
    for *key, payload in changes:
        retained[tuple(key)] = payload and {**payload, "time": None}
    return {key: comparable(payload) for key, payload in retained.items() if payload}


def comparable(answer):
    """Of several things wrong with a question, another may be named. Less is tried and pruned."""
    answer = {**answer, "explained": None, "network": {**answer.get("network", {}), "pruned": None}}
    return {"error": True} if "error" in answer else json.loads(encode(answer))


def play(folder, profile, seed):
    scenario, random, counts = draw(profile, seed), Random(seed), Counter()
    kbs = [widened(tree) for tree in scenario.versions]
    if kbs[0] is None:
        return counts
    with contextlib.ExitStack() as stack:
        one, many, retained = Workspace(kbs[0]), Sharded(folder, kbs[0], stack), {}
        batch, codes, answers = [], [], []

        def settle():
            many.take(batch, random)
            got = [each["error"]["code"] for each in many.refusals]
            assert len(got) == len(codes), (many.refusals, codes)
            assert sum(s.counts["accepted"] for s in many.shards) == one.status()["accepted"]
            for ours, theirs in zip(many.answers, answers, strict=True):
                assert alike(comparable(ours), comparable(theirs)), f"{ours}\n{theirs}"
            counts.update(refused=len(codes), answered=sum("error" not in a for a in answers))
            for each in (batch, codes, answers, many.refusals, many.answers):
                each.clear()

        for event in scenario.events:
            (kind, content), *_ = event.items()
            if kind == "report":
                for site in random.sample(SITES, random.choice([1, 2, 2])):
                    report = at_site(content, site)
                    for key in {"id", "retract"} & report.keys() if random.random() < 0.8 else ():
                        report[key] = f"{site} {report[key]}"
                    try:
                        many.routing.of_report(many.routing.reader.read(report, 0, 0))
                    except Refused as refusal:
                        if refusal.code == "coupling":
                            continue
                    batch.append(("situate/reports", report))
                    try:
                        one.report(report)
                    except Refused as refusal:
                        codes.append(refusal.code)
            elif kind == "ask":
                question = {**at_site(content, random.choice(SITES)), "id": "q"}
                if "joint" in content:
                    question["joint"][-1] = at_site(content["joint"][-1], random.choice(SITES))
                    counts["joint"] += 1
                with contextlib.suppress(Refused):
                    many.routing.of_question(question)
                    batch.append(("situate/query", question))
                    answers.append(one.ask(question))
                settle()
            elif kind == "reload" and kbs[content] is not None:
                settle()
                with contextlib.suppress(SituateError):
                    many.reload(kbs[content])
                    one.reload(kbs[content])
            elif kind == "changes":
                settle()
                ours, theirs = (
                    retain(many.retained, many.changes()),
                    retain(retained, one.changes()),
                )
                assert ours.keys() == theirs.keys()
                assert [key for key in ours if not alike(ours[key], theirs[key])] == []
                counts["targets"] += len(ours)
        return counts + Counter(played=1, doubts=many.doubts)


@pytest.mark.parametrize("profile", PROFILES)
def test_shards_accept_and_answer_as_one_workspace_does(tmp_path, profile):
    counts, seed = Counter(), 0
    while min(counts[name] for name in ("played", "answered", "targets", "doubts")) < SEEDS:
        assert seed < 40 * SEEDS, f"too little has been compared: {counts}"
        print(profile, seed)
        counts += play(tmp_path / str(seed), profile, seed)
        seed += 1
