"""What `situate check --config` says of a knowledge base's shards, and the cluster's settings."""

from collections import Counter
from pathlib import Path

import pytest

from situate.cli.main import main
from situate.config.file import parse_config
from situate.construction.sharding import Sharding
from situate.errors import InvalidFile

ROOT = Path(__file__).parents[2]
SECTION = "cluster:\n  servers: [nats://one]\n  nodes: [a, b]\n  node: a\n"
BASE = """\
entities: {Room: {}}
variables:
  On(Room, Time): {states: [no, yes], combine: noisy-or}
"""
ON = "fragments:\n  f: {resident: {'On(r, t)': {leak: 0.1}}}\n"


@pytest.fixture
def check(tmp_path, capsys):
    def run(kb, shards=4, key="^[^/]+"):
        if isinstance(kb, str):
            (tmp_path / "kb.yaml").write_text(BASE + kb)
        config = tmp_path / "node.yml"
        config.write_text(f"{SECTION}  shards: {shards}\n" + (f"  key: '{key}'" if key else ""))
        folder = tmp_path / "kb.yaml" if isinstance(kb, str) else kb
        return main(["check", str(folder), "--config", str(config)]), capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    ("name", "key", "culprit"),
    [
        ("devices", None, None),
        ("incidents", "^[^/]+", None),
        ("incidents", None, "the reference BuildingOf links entities"),
        ("house", "^[^/]+", "Household has a distribution and no entity, and Busy depends"),
        ("house", "^[^/]+", "FloorOf links kitchen and ground"),
        ("outage", None, "the variable Feeds links entities"),
        ("air-defence", "^[^/]+", "the gate of the hypothesis battalion (same: Sector)"),
    ],
)
def test_the_examples(check, name, key, culprit):
    status, out = check(ROOT / "kb" / name, key=key)
    assert status == bool(culprit)
    assert (culprit or "It can be sharded, into 4.") in out
    assert check(ROOT / "kb" / name, shards=1, key=key)[0] == 0


@pytest.mark.parametrize(
    ("text", "culprit"),
    [
        ("  Head: {refers: Room}\n" + ON, "kb.yaml:4:3: cannot be sharded: the reference Head"),
        (
            "  Hot(Room): {states: [no, yes]}\n"
            + ON
            + "  g: {when: {Hot(a): yes}, resident: {'On(r, t)': {leak: 0.2}}}",
            "in the fragment g, Hot lets a range",
        ),
        (
            "  Near(Room, Room): {states: [no, yes]}\n"
            + ON
            + "  g: {resident: {'Near(a, b)': {table: [0.5, 0.5]}}}\n"
            "  h: {when: {'Near(a, r)': yes}, resident: {'On(r, t)': {leak: 0.2}}}",
            "Near lets a range",
        ),
        (
            "  Rain(Time): {states: [no, yes]}\n"
            "fragments: {f: {resident: {'On(r, t)': {causes: {Rain(t): 0.5}}}}}",
            "a report of Rain could have probability zero on one shard alone, by a zero in On",
        ),
        (
            "  Rain(Time): {states: [no, yes]}\n  Wet(Time): {states: [no, yes]}\n"
            "fragments:\n  f: {resident: {'On(r, t)': {causes: {Rain(t): 0.5}, leak: 0.1}}}\n"
            "  g: {resident: {Wet(t): [{given: 'Wet(t-1), Rain(t)', table: {else: [0.4, 0.6]}},"
            " {table: [0.5, 0.5]}]}}",
            "the chain Wet has no entity, and any entity's On can start it",
        ),
        (
            "  Near(Room, Room): {states: [no, yes], default: no}\n" + ON + "targets: [Near]",
            "the target Near pairs entities",
        ),
    ],
)
def test_what_stops_it_is_named(check, text, culprit):
    status, out = check(text)
    assert status == 1 and culprit in out, out


def test_it_says_what_will_be_shared_and_refused(check):
    status, out = check(
        "  Rain(Time): {states: [no, yes]}\n  Near(Room, Room): {states: [no, yes], default: no}\n"
        "fragments:\n  f: {resident: {'On(r, t)': {causes: {Rain(t): 0.5}, leak: 0.1}}}\n"
        "  g: {when: {'Near(a, r)': yes}, resident: {'On(r, t)': {leak: 0.2}}}\n"
        "facts: {'Near(x/a, x/b)': yes}"
    )
    assert status == 0
    assert "every shard: Rain\n" in out and "two keys are refused: Near\n" in out


def test_entities_stay_on_their_shards_from_release_to_release():
    sharding = Sharding(8, "^[^/]*")
    names = ("hall", "hall/door", "küche", "/odd")
    assert [sharding.key_of(name) for name in names] == ["hall", "hall", "küche", "/odd"]
    assert [sharding.shard_of(name) for name in names] == [7, 7, 7, 1]
    counts = Counter(sharding.shard_of(f"room{number}") for number in range(8000))
    assert max(counts.values()) < 1.1 * 1000


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("node: a", "node: c", r":4:9: cluster.node: 'c' is not one of cluster.nodes \(a, b\)"),
        ("[a, b]", "[a, a]", "a is listed twice"),
        ("nats://one", "nats://me:secret@one", "cannot hold a user name or password"),
        ("nats://one", "mqtt://one", "nats://HOST:PORT"),
        ("nats://one", "nats://one, tls://two", "every server's address must start with tls://"),
        ("node: a", "node: a\n  key: '^[^/'", r":5:8: cluster.key: this is no regular expression"),
        ("node: a", "node: a\n  shards: 0", "cluster.shards"),
        ("node: a", "node: a\n  shard: 2", "did you mean shards"),
        ("  node: a", "", "cluster.node"),
    ],
)
def test_a_wrong_section_is_explained(old, new, problem):
    with pytest.raises(InvalidFile, match=problem) as error:
        parse_config(SECTION.replace(old, new).encode(), Path("node.yaml"))
    assert "secret" not in error.value.message


def test_a_section_as_people_type_it():
    text = "cluster:\n  servers: one:4223, NATS://Two/\n  nodes: [1, 2]\n  node: 2\n  key:\n"
    cluster = parse_config(text.encode(), Path("node.yaml")).cluster
    assert cluster.servers == ("nats://one:4223", "nats://two:4222")
    assert (cluster.nodes, cluster.node, cluster.shards, cluster.key) == (("1", "2"), "2", 1, None)
