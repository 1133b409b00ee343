import itertools
import json
import random

import pytest

from situate.knowledge.checks.advice import warnings
from situate.knowledge.checks.completeness import assess
from situate.knowledge.loading.loader import draft, parse
from tests.knowledge.samples import files

ROW = {"table": [0.5, 0.5]}


def given(parents):
    return {"given": parents, "table": {"else": [0.5, 0.5]}}


def gives(term, distribution=ROW, when=(), **keys):
    keys = {key.rstrip("_"): value for key, value in keys.items()}
    return {"resident": {term: distribution}, "when": dict(when), **keys}


def study(**fragments):
    return assess(parse(files(json.dumps({"fragments": fragments}))))


def said(result, condition, variable):
    found = [r for r in result.remarks if r.condition == condition]
    return [r.message for r in found if r.message.startswith(variable)]


def test_the_three_verdicts():
    def verdict(b):
        variables = {"A(T)": {"states": ["x", "y"]}, "B(T)": {"like": "A"}, "R(T)": {"refers": "T"}}
        fragments = {"a": gives("A(x)"), "b": gives("B(x)", b)}
        document = {"entities": ["T"], "variables": variables, "fragments": fragments}
        return assess(parse({"f": json.dumps(document)})).verdict

    assert verdict(given("A(x)")) == "strongly complete"
    assert verdict([given("A(R(x))"), ROW]) == "complete"
    assert verdict(given("A(R(x))")) == "complete for some queries only"


GAPS = {
    "at the first step of its chain": {"f": gives("Busy(r, t)", given("Busy(r, t-1)"))},
    "r is not of type Hall": {"f": gives("Busy(r, t)", for_={"r": "Hall"})},
    "the when of f has no match": {"f": gives("Busy(r, t)", when={"Near(a, r)": "yes"})},
    "Mode(r) is c": {
        "f": gives("Busy(r, t)", when={"Mode(r)": "a"}),
        "g": gives("Busy(x, s)", when={"Mode(x)": "b"}),
    },
    "Storm is yes and Next(r) is none": {
        "f": gives("Busy(r, t)"),
        "g": gives("Busy(r, t)", given("Pet(Next(r))"), {"Storm": "yes"}, extends="f"),
    },
}


@pytest.mark.parametrize(("case", "fragments"), GAPS.items(), ids=GAPS)
def test_a_gap_is_named(case, fragments):
    (message,) = said(study(**fragments), 1, "Busy")
    assert message.endswith(case)


def test_references_split_the_cases():
    result = study(
        f=gives("Pet(r)", when={"Next(r)": "none"}),
        g=gives("Pet(r)", given("Mode(Next(r))"), {"Next(r)": "n", "Mode(n)": "a"}),
        h=gives("Pet(r)", when={"Mode(Next(r))": ["b", "c"]}),
    )
    assert not result.errors and not said(result, 1, "Pet")


def test_what_only_the_evidence_can_break_is_a_note():
    result = study(
        f=gives("Pet(r)", given("Pet(a)"), {"Near(a, r)": "yes"}),
        g=gives("Busy(r, t)", for_={"r": "Hall"}),
        h=gives("Busy(r, t)", for_={"r": "Cellar"}),
    )
    assert not result.errors
    assert "a second match is an error" in said(result, 2, "f applies")[0]
    assert "two of the subtypes" in said(result, 2, "Busy")[0]
    assert "recurs over entities" in said(result, 4, "Pet -> Pet")[0]


@pytest.mark.parametrize(("mode", "closes"), [("b", False), (["a", "b"], True)])
def test_a_cycle_is_an_error_only_if_its_contexts_agree(mode, closes):
    result = study(
        f=gives("Pet(r)", given("Wet(r)"), {"Mode(r)": "a"}),
        g=gives("Wet(x)", given("Pet(x)"), {"Mode(x)": mode}),
    )
    assert [error.message.endswith("is a") for error in result.errors] == [True] * closes


def test_a_context_can_close_a_cycle():
    result = study(f=gives("Pet(r)", when={"Wet(r)": "yes"}), g=gives("Wet(r)", given("Pet(r)")))
    assert "condition 4" in result.errors[0].message


def test_gaps_and_overlaps_agree_with_enumeration():
    draw = random.Random(0)
    domains = {"Storm": ["no", "yes"], "Mode(r)": list("abc"), "Wet(r)": ["no", "yes"]}
    seen = set()
    for _ in range(300):
        fragments, lines = {}, {}
        for name in "fghij"[: draw.randint(1, 5)]:
            terms = draw.sample(list(domains), draw.randint(1, 2))
            when = {t: draw.sample(domains[t], draw.randint(1, len(domains[t]))) for t in terms}
            base = draw.choice([None, None, *fragments])
            lines[name] = [name, *lines.get(base, [])]
            fragments[name] = gives("Pet(r)", when=when, **({"extends": base} if base else {}))
        counts = set()
        for values in itertools.product(*domains.values()):
            case = dict(zip(domains, values, strict=True))
            holds = {
                n for n, f in fragments.items() if all(case[t] in s for t, s in f["when"].items())
            }
            applying = {name for name in fragments if holds.issuperset(lines[name])}
            counts.add(len(applying - {base for name in applying for base in lines[name][1:]}))
        result = assess(draft(files(json.dumps({"fragments": fragments}))).kb)
        expected = (0 in counts, max(counts) > 1)
        assert (bool(said(result, 1, "Pet")), bool(result.errors)) == expected, fragments
        seen.add(expected)
    assert len(seen) == 4


SENSOR = {"given": "Storm", "table": {"no": [1, 0], "yes": [0.2, 0.8]}}
DOUBTS = {
    "lock a belief": {"f": gives("Pet(r)", SENSOR)},
    "never applies": {
        "f": {"when": {"Storm": "no"}},
        "g": gives("Pet(r)", when={"Storm": "yes"}, extends="f"),
    },
    "differently": {
        "f": gives("Pet(r)", when={"Mode(r)": "a"}),
        "g": gives("Pet(x)", extends="f"),
    },
    "matches every entity": {"f": gives("Wet(r)", when={"Near(kitchen, r)": "yes"})},
    "alternative is never used": {"f": gives("Pet(r)", [ROW, ROW])},
    "row is never used": {
        "f": gives("Wet(r)", {"given": "Storm", "table": {"_": [1, 0], "no": [1, 0]}})
    },
    "present only when c": {"f": gives("Wet(r)", {"causes": {"Mode(r)": 0.5}})},
    "no resident": {"f": {}},
}


def doubts(fragments):
    found = draft(files(json.dumps({"fragments": fragments, "facts": {"Pet(kitchen)": "no"}})))
    return [*found.problems, *warnings(found)]


@pytest.mark.parametrize(("says", "fragments"), DOUBTS.items(), ids=DOUBTS)
def test_warnings(says, fragments):
    (problem,) = doubts(fragments)
    assert problem.severity == "warning" and says in problem.message


def test_a_hidden_variable_or_an_influence_may_be_certain():
    assert not doubts({"f": gives("Wet(r)", SENSOR)})
    assert not doubts({"f": gives("Pet(r)", SENSOR), "g": gives("Wet(r)", given("Pet(r)"))})
