import itertools
import json
import random
import re
import subprocess
import sys

import numpy as np
import pytest

from situate.errors import InvalidFile
from situate.knowledge.checks.advice import warnings
from situate.knowledge.checks.completeness import assess
from situate.knowledge.kb import Condition, Fact, Gate, Role, Target, Term
from situate.knowledge.loading.loader import draft, load, parse
from situate.knowledge.syntax.terms import quote
from tests.knowledge.samples import CASES, ROOT, files


def meaning(kb):
    digests = {name: [each.digest for each in found] for name, found in kb.residents.items()}
    return kb.step_ms, kb.supertypes, kb.variables, digests, kb.hypotheses, kb.facts, kb.targets


def case(name):
    return (ROOT / "tests/cases" / name / "kb" / f"{name}.yaml").read_text()


@pytest.mark.parametrize("name", CASES)
def test_a_shipped_example_means_the_same_as_its_case(name):
    assert meaning(load(ROOT / "kb" / name)) == meaning(parse({"f": case(name)}))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_a_file_as_windows_saves_it(encoding):
    saved = case("house").replace(", ", " ,  ").replace("\n", "  \r\n\r\n").encode(encoding)
    assert meaning(parse({"f": saved})) == meaning(parse({"f": case("house")}))


def test_the_papers_example():
    kb = parse({"f": case("artillery")})
    assert kb.step_ms == 600_000
    base, battery = kb.residents["Activity"]
    assert (battery.ancestors, battery.attributes) == (("activity",), ("u",))
    assert battery.when == (
        *base.when,
        Condition(Term("Echelon", ("u",), None), frozenset(["battery"])),
    )
    assert battery.alternatives[0].parents[0] == Term(
        "Activity", (Term("ParentOf", ("u",), None),), 0
    )
    assert base.alternatives[0].rows[2, :, 1].tolist() == [[0.1, 0.05, 0.85]] * 2
    assert kb.residents["LocationSuitability"][0].alternatives[0].rows[2, 0].tolist() == [
        0,
        0.2,
        0.8,
    ]


def test_a_digest_changes_only_with_its_own_resident():
    before = meaning(parse({"f": case("house")}))[3]
    after = meaning(parse({"f": "# new\n" + case("house").replace("Pet(r): yes", "Pet(r): no")}))[3]
    assert [name for name in before if before[name] != after[name]] == ["Motion"]
    assert before["Motion"][0] == after["Motion"][0]


def test_like_inherits_what_is_not_restated():
    text = """variables:
      C(Room): {like: B}
      B(Time): {like: A, default: 1, hold: 1h}
      A(Time): {states: [010, 1], bins: [5], default: 010, hold: 10m, silence: 010, pulse: 1}
      D: {like: A, numeric: true}
    """
    b, c, d = (parse(files(text)).variables[name] for name in "BCD")
    assert (b.states, b.bins, b.default) == (("010", "1"), (5,), "1")
    assert (b.hold, b.silence, b.pulse) == (3600, "010", "1")
    assert (c.types, c.states, c.default, c.hold) == (("Room",), b.states, "1", None)
    assert (d.numeric, d.states, d.default) == (True, (), None)


def test_contexts_and_subtypes():
    text = """
    variables:
      Here: {refers: Room}
      At(Room, Time): {refers: Room}
    fragments:
      base: {for: {r: Hall}, when: {Storm: yes}}
      f:
        extends: base
        resident:
          Lit(f): {given: Pet(Here), table: {_: [1, 0]}}
          Busy(r, now):
            given: Pet(At(r, now - 1))
            table: {_: [0.4995, 0.4995]}
      g:
        when: {Next(r): n, Next(n): none, Mode(Next(r)): a | b}
        resident: {Wet(r): {causes: {Pet(n): 0.5}}}
    """
    lit, busy, wet = (parse(files(text)).residents[name][0] for name in ("Lit", "Busy", "Wet"))
    assert (lit.subtypes, busy.subtypes) == ((), (("r", "Hall"),))
    assert lit.alternatives[0].parents[0].args == (Term("Here", (), None),)
    assert busy.alternatives[0].parents[0].args == (Term("At", ("r",), 1),)
    assert busy.alternatives[0].rows.tolist() == [[0.5, 0.5]] * 2
    assert [(c.attribute, c.states) for c in wet.when] == [
        *(("n", set()), (None, {"none"}), (None, {"a", "b"}))
    ]


def test_hypotheses_facts_and_targets():
    text = """
    variables: {Lon(Room): {like: Area}}
    hypotheses:
      h:
        entity: Floor
        rate: 2
        gate: {same: [Mode], distance: {latitude: Area, longitude: Lon, km: 25}, within: 30m}
        roles: {room: {link: FloorOf, count: {poisson: 3}, detect: 1, alone: 0}}
    facts: {Area(k): 1e2, Pet(k): ON, Next(k): none, 'FloorOf("a, b")': 010}
    targets: [Pet, Pet, Storm, Busy(k), Exists, "Together(a, b)"]
    """
    kb = parse(files(text))
    assert kb.hypotheses[0].gate == Gate(("Mode",), ("Area", "Lon", 25), 1800)
    assert kb.hypotheses[0].roles == (Role("room", "FloorOf", None, 3, 1, 0),)
    assert [fact.value for fact in kb.facts[:3]] == [100, "yes", "none"]
    assert kb.facts[3] == Fact("FloorOf", ("a, b",), "010")
    assert kb.targets == (
        *(Target("Pet", None), Target("Storm", ()), Target("Busy", ("k",))),
        *(Target("Exists", None), Target("Together", ("a", "b"))),
    )


AWKWARD = [">=7.5", "a,b", "x|y", "_", "else", "Asy/Patch", "12+", "a b", "(0, 1]", "x", "on", "ON"]


def table(parents, keys):
    """The number of the key that each case takes."""
    rows = {key: [number / 1000, 1 - number / 1000] for number, key in enumerate(keys)}
    variables = {quote(name): {"states": states} for name, states in parents.items()}
    resident = {"Child": {"given": ", ".join(variables), "table": rows}}
    document = {
        "variables": variables | {"Child": {"states": ["a", "b"]}},
        "fragments": {"f": {"resident": resident}},
    }
    (found,) = parse({"f": json.dumps(document)}).residents["Child"][0].alternatives
    return np.rint(found.rows[..., 0] * 1000)


@pytest.mark.parametrize("name", ["Time", "none", "Asy/Patch", "a b", "P(x, y)", "else", "t-1"])
def test_awkward_names(name):
    assert table({name: AWKWARD}, AWKWARD).tolist() == list(range(len(AWKWARD)))
    keys = [", ".join(map(quote, pair)) for pair in itertools.product(AWKWARD, repeat=2)]
    assert table({name: AWKWARD, "Q": AWKWARD}, keys).ravel().tolist() == list(range(len(keys)))


def test_a_state_wins_over_an_alternation():
    found = table({"P": ["x", "y", "x|y"], "Q": ["q"]}, ["x|y, _", "x | y, q"])
    assert found.ravel().tolist() == [1, 1, 0]


def test_the_first_matching_key_wins():
    draw = random.Random(0)
    for _ in range(100):
        parents = {f"P{n}": list("abcd"[: draw.randint(2, 4)]) for n in range(draw.randint(1, 4))}
        keys = {}
        for _ in range(6):
            sets = [draw.sample(each, draw.randint(1, len(each))) for each in parents.values()]
            cells = [
                "_" if len(s) == len(p) else " | ".join(s)
                for s, p in zip(sets, parents.values(), strict=True)
            ]
            keys[", ".join(cells)] = set(itertools.product(*sets))
        keys["else"] = set(cases := list(itertools.product(*parents.values())))
        expected = [[each in found for found in keys.values()].index(True) for each in cases]
        assert table(parents, list(keys)).ravel().tolist() == expected


def test_long_chains_and_wide_influences():
    count = 3000
    lines = ["variables:", "  V0: {states: [no, yes], combine: noisy-or}"]
    lines += [f"  V{n}: {{like: V0}}" for n in range(1, count + 1)]
    lines += ["fragments:", "  f:", "    resident:", "      V0:", "        causes:"]
    lines += [f"          V{n}: 0.5" for n in range(1, count)]
    lines += [f"      V{n}: {{causes: {{V{n + 1}: 0.5}}}}" for n in range(1, count)]
    kb = parse({"f": "\n".join([*lines, f"      V{count}: {{leak: 0.5}}"])})
    assert len(kb.residents["V0"][0].alternatives[0].parents) == count - 1
    assert assess(kb).verdict == "strongly complete"


def test_loading_imports_nothing_heavy():
    heavy = {"networkx", "pydantic", "numba"}
    code = f"import sys, situate.knowledge.loading.loader; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


SCRAPS = [*'(),|_"[]{}:-&*!\n\t', "none", "Time", "t-1", "else", "[]", "{}", "1e999", "like", "0"]


@pytest.mark.parametrize("name", CASES)
def test_a_mangled_file_loads_soundly_or_gets_placed_errors(name):
    draw = random.Random(name)
    tokens = re.findall(r"[\w.]+|\[[^\]]*\]|\s+|.", re.sub("#.*", "", case(name)))
    words = [at for at, token in enumerate(tokens) if token[0].isalnum() or token[0] == "["]
    loaded = 0
    for _ in range(400):
        mangled = list(tokens)
        for at in draw.sample(words, draw.choice([1, 1, 2, 5])):
            mangled[at] = draw.choice([draw.choice(SCRAPS), "", *(tokens[draw.choice(words)],) * 4])
        text = "".join(mangled)
        try:
            kb = parse({"f": text})
        except InvalidFile as error:
            assert all(1 <= each.place.line <= text.count("\n") + 2 for each in error.problems)
            assess(draft({"f": text}).kb)
            continue
        loaded += 1
        assess(kb), warnings(draft({"f": text}))
        for resident in itertools.chain(*kb.residents.values()):
            for each in resident.alternatives:
                shape = [len(kb.variables[parent.variable].states) for parent in each.parents]
                if type(each).__name__ == "Table":
                    assert each.rows.shape == (*shape, len(kb.variables[resident.variable].states))
                    assert np.allclose(each.rows.sum(-1), 1, atol=1e-12, rtol=0)
    assert loaded
