"""What a user can see of Situate. The same code recorded the release and checks today's product."""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import runpy
import sys
import urllib.request
from pathlib import Path
from unittest import mock

import yaml

import situate
from tests.support.daemon import Daemon

HERE = Path(__file__).parent
SCRIPT = yaml.safe_load((HERE / "script.yaml").read_text(encoding="utf-8"))
RETAINED = "situate/posteriors/", "situate/hypotheses/", "homeassistant/binary_sensor/"
TOPICS = [f"{start}#" for start in (*RETAINED, "situate/answers/")]
TOPICS += ["situate/status", "situate/rejected", "situate/surprises"]


def daemon_at(site, broker):
    """A daemon for a copy of `site/`, not yet started."""
    config = (HERE / "site" / "situate.yaml").read_text()
    return Daemon(site, site / "kb", broker, config=config, http=True)


def send(client, part, retain=False):
    for message in SCRIPT[part]:
        topic, payload = message if isinstance(message, list) else ("situate/reports/a", message)
        client.publish(topic, payload, retain=retain)


def answers(client):
    return [_without("id", client.ask(question)) for question in SCRIPT["questions"]]


def retained(client):
    """A posterior's `time` is left out: it says when the topic was last published."""
    latest = sorted(client.latest.copy().items())
    return {
        name: _without("time", payload) for name, payload in latest if name.startswith(RETAINED)
    }


def refusals(client):
    """The error codes of the script's bad reports and questions, in its order."""
    for report in SCRIPT["bad_reports"].values():
        client.report(report)
    asked = [client.ask(question) for question in SCRIPT["bad_questions"].values()]
    return [payload["error"]["code"] for payload in client.on("situate/rejected") + asked]


def export(site):
    lines = command("journal", "export", "--data", str(site / "data")).splitlines()
    return [json.loads(line) for line in lines]


def fetch(daemon, path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(daemon.url + path, timeout=60) as response:
        return response.read().decode()


def metrics(daemon):
    return sorted(re.findall(r"^# TYPE (situate_\w+ \w+)$", fetch(daemon, "/metrics"), re.M))


def command(*words):
    """The standard output of `situate WORDS`, which must succeed."""
    out = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True)
    with mock.patch.object(sys, "argv", ["situate", *words]), contextlib.redirect_stdout(out):
        try:
            runpy.run_module("situate", run_name="__main__")
        except SystemExit as end:
            assert not end.code, words
    return out.buffer.getvalue().decode()


def flags(name):
    """A command's flags, and each `--flag choice` that it lists."""
    text = command(*name.split(), "--help")
    usage = text.split("\n\n")[0]
    found = set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", usage))
    for flag, choices in re.findall(r"(?:(--[\w-]+)\s+)?\{([\w,-]+)\}", usage):
        found |= {f"{flag} {choice}".strip() for choice in choices.split(",")}
    return sorted(found)


def keys(kind):
    """The path of every key in a schema, and each `path=choice`. `*` is any name or index."""
    root = json.loads(command("schema", kind))

    def walk(schema, path, inside):
        if not isinstance(schema, dict):
            return
        if (ref := schema.get("$ref")) and ref not in inside:
            target = root
            for level in ref.split("/")[1:]:
                target = target[level]
            yield from walk(target, path, {*inside, ref})
        yield from (f"{'.'.join(path)}={choice}" for choice in schema.get("enum", ()))
        for key, below in schema.get("properties", {}).items():
            yield ".".join((*path, key))
            yield from walk(below, (*path, key), inside)
        patterns = schema.get("patternProperties", {}).values()
        for below in (schema.get("items"), schema.get("additionalProperties"), *patterns):
            yield from walk(below, (*path, "*"), inside)
        others = [schema.get("then"), schema.get("else")]
        for word in ("anyOf", "oneOf", "allOf"):
            others += schema.get(word, ())
        for other in others:
            yield from walk(other, path, inside)

    return sorted(set(walk(root, (), set())))


def parameters(name):
    """Those of `situate.NAME`: `*` marks one that is keyword-only, and `=` one with a default."""
    found = situate
    for part in name.split("."):
        found = getattr(found, part)
    return [
        "*" * (each.kind is each.KEYWORD_ONLY) + each.name + "=" * (each.default is not each.empty)
        for each in inspect.signature(found).parameters.values()
        if each.name != "self"
    ]


def fields(name):
    return [field.name for field in dataclasses.fields(getattr(situate, name))]


def _without(key, payload):
    return {name: value for name, value in payload.items() if name != key}
