"""Damaged input is used or refused with a reason. It never meets a fault, or gives a NaN."""

import contextlib
import json
import math
import random
from pathlib import Path

import pytest
import yaml

from situate import InvalidFile, Refused, SituateError, Workspace, load
from situate.config.file import Config, parse_config
from situate.ingest.devices import Translator
from situate.knowledge.loading.loader import parse
from situate.knowledge.syntax.terms import format_instance, parse_instance, parse_key, parse_terms
from situate.service.mqtt.messages import Delivery
from situate.service.pipeline.journalled import JournalledWorkspace
from situate.service.storage.journal import Journal
from tests.fuzz.mutations import SEEDS, mangle_bytes, mangle_tree
from tests.support.daemon import CASES

CONFIGS = sorted((Path(__file__).parents[2] / "config").glob("*.yaml"))
each_seed = pytest.mark.parametrize("seed", SEEDS)
each_case = pytest.mark.parametrize("case", ["artillery", "outage", "house", "air-defence"])


def lines(case, name):
    return [json.loads(line) for line in (CASES / case / f"{name}.jsonl").read_text().splitlines()]


def check(answer):
    if "error" in answer:
        assert answer["error"]["code"] != "internal" and answer["error"]["message"]
    elif "joint" in answer:
        assert math.isclose(sum(row["probability"] for row in answer["joint"]), 1)
    else:
        assert math.isclose(sum(answer["posterior"].values()), 1)


def mangle_yaml(rng, data):
    if rng.random() < 0.4:
        return mangle_bytes(rng, data)
    return json.dumps(mangle_tree(rng, yaml.load(data, yaml.CBaseLoader)), indent=1).encode()


@each_seed
def test_terms(seed):
    rng, read = random.Random(seed), 0
    terms = [b"Terrain(Location(o, t-1))", b'Near("a, b", K\xc3\xbcche)', b"a | b, _", b"Rain"]
    for _ in range(3000):
        text = mangle_bytes(rng, rng.choice(terms)).decode(errors="replace")
        for parser in (parse_terms, parse_key, parse_instance):
            try:
                parsed = parser(text)
            except SituateError as error:
                assert 0 <= error.offset <= len(text)
            else:
                if parser is parse_instance:
                    assert parse_instance(format_instance(*parsed)) == parsed
                    read += 1
    assert 100 < read < 2900


@each_seed
@each_case
def test_messages_leave_the_answers_of_the_accepted_reports(case, seed, tmp_path):
    rng, kb = random.Random(f"{case}{seed}"), load(CASES / case / "kb")
    reports, questions = lines(case, "reports"), lines(case, "queries")
    extras = [{}, {"explain": True}, {"network": True, "steps": 2}, {"suggest": True}]
    extras += [{"suppose": reports[:2]}, {"joint": questions[:2]}]
    others = [{"retract": "r"}, {"retire": "r"}, {**reports[0], "id": "r", "source": "s"}]

    def damaged(topic, message):
        if rng.random() < 0.4:
            payload = mangle_bytes(rng, json.dumps(message).encode())
        else:
            payload = json.dumps(mangle_tree(rng, message, reports)).encode()
        return Delivery(f"situate/{topic}", payload, len(payload))

    clean, refusals = Workspace(kb), 0
    with contextlib.closing(Journal(tmp_path)) as journal:
        journalled = JournalledWorkspace(Config(clock="reports"), journal, kb, Translator([], kb))
        for _ in range(60):
            question = {"id": "q", **rng.choice(questions), **rng.choice(extras)}
            if "joint" in question:
                del question["variable"]
            message = rng.choice([rng.sample(reports, 2), *rng.sample(reports + others, 3)])
            taken = journalled.take([damaged("reports", message), damaged("query", question)], {})
            for rejection in taken.rejections:
                check(rejection)
            for _, reply in taken.answers:  # a question that is not quick comes back unanswered
                check(journalled.ask(reply) if isinstance(reply, dict) else json.loads(reply))
            for change in journalled.infer(60).changes:
                if change.kind == "posterior" and change.payload is not None:
                    check(change.payload)
            assert all(clean.report(report) for report, _ in taken.accepted)
            refusals += len(taken.rejections)
        assert refusals and clean.status()["accepted"]
        for question in questions:
            ours, theirs = journalled.ask(question), clean.ask(question)
            assert ours.keys() == theirs.keys()
            if ours.get("exact"):
                assert ours["posterior"] == pytest.approx(theirs["posterior"], abs=1e-9)


@each_seed
@each_case
def test_knowledge_bases(case, seed):
    rng, loaded = random.Random(f"{case}{seed}"), 0
    original = (CASES / case / "kb" / f"{case}.yaml").read_bytes()
    for _ in range(80):
        data = mangle_yaml(rng, original)
        try:
            workspace = Workspace(parse({"f": data}))
        except InvalidFile as error:
            assert error.problems and all(each.place.file == "f" for each in error.problems)
            continue
        loaded += 1
        for report in lines(case, "reports"):
            with contextlib.suppress(Refused):
                workspace.report(report)
        check(workspace.ask(rng.choice(lines(case, "queries"))))
        for change in workspace.changes():
            if change.kind == "posterior":
                check(change.payload)
    assert 0 < loaded < 80


@each_seed
@pytest.mark.parametrize("file", CONFIGS, ids=lambda file: file.stem)
def test_configurations(file, seed):
    rng, kb = random.Random(f"{file.name}{seed}"), load(CASES / "house" / "kb")
    loaded = 0
    for _ in range(100):
        try:
            config = parse_config(mangle_yaml(rng, file.read_bytes()), file)
        except InvalidFile as error:
            assert error.problems and all(each.place.file == str(file) for each in error.problems)
        else:
            Translator(config.sources, kb, config.settings().limits)
            loaded += 1
    assert 0 < loaded < 100
