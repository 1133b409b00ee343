"""One faulty file for each mistake. `^` marks where the only error must point."""

import pytest

from situate.errors import InvalidFile, Place
from situate.knowledge.loading.loader import draft, parse
from situate.settings import Limits
from tests.knowledge.samples import files


def variable(line):
    return f"variables:\n  {line}\n"


def fragment(*lines):
    return "fragments:\n  f:\n" + "".join(f"    {line}\n" for line in lines)


def resident(term, *lines):
    return fragment("resident:", f"  {term}:", *(f"    {line}" for line in lines))


def context(*lines):
    return fragment(*lines, "resident: {Pet(r): {table: [0.5, 0.5]}}")


def given(parents):
    return resident("Busy(r, t)", f"given: {parents}", "table: {else: [0.5, 0.5]}")


def rows(*lines):
    return resident("Pet(r)", "given: Storm, Mode(r)", "table:", *(f"  {line}" for line in lines))


def role(link="FloorOf", count="{1: 1}", detect="0.5", gate="{}"):
    return (
        f"hypotheses:\n  h:\n    entity: Floor\n    rate: 1\n    gate: {gate}\n    roles:\n"
        f"      r: {{link: {link}, count: {count}, detect: {detect}, alone: 1}}\n"
    )


MISTAKES = [
    ("^fragmnts: {}", "did you mean fragments?"),
    ("^- a", "must be a mapping"),
    ("time: {step: ^60}", "not a duration"),
    ("time: {step: ^0.5ms}", "whole number of milliseconds"),
    ("time: {^step:60s}", "space after"),
    ("entities: {^Time: {}}", "built in"),
    ("entities: {A: {is_a: ^Rom}}", "did you mean Room?"),
    ("entities: {A: {is_a: ^B}, B: {is_a: A}}", "A -> B -> A"),
    (variable("V(^Rooom): {states: [a]}"), "did you mean Room?"),
    (variable("V(Room, ^time): {states: [a], hold: 1s}"), "did you mean Time?"),
    (variable("V(^Time, Room): {states: [a]}"), "last attribute"),
    (variable("^V(Room: {states: [a]}"), "never closed"),
    (variable("^V: {}"), "needs states"),
    (variable("V: {^sates: [a]}"), "did you mean states?"),
    (variable("V: {states: ^[]}"), "empty"),
    (variable("V: {states: ^a}"), "must be a list"),
    (variable("V: {states: [a, ^a]}"), "twice"),
    (variable(f"V: {{states: [^{'a' * 257}]}}"), "limits.name_length"),
    (variable(f"^{'V' * 257}: {{states: [a]}}"), "limits.name_length"),
    (variable("V: {states: [a], refers: ^Room}"), "both states and refers"),
    (variable("V: {states: [a, b], bins: ^[1, 2]}"), "needs 1 edges"),
    (variable("V: {states: [a, b, c], bins: ^[2, 2]}"), "must increase"),
    (variable("V: {states: [low], default: ^lo}"), "did you mean low?"),
    (variable("V: {states: [a, b, c], combine: ^noisy-or}"), "needs two states"),
    (variable("V: {states: [a, b], combine: ^noisy_or}"), "did you mean noisy-or?"),
    (variable("V: {numeric: true, combine: ^sum}"), "needs states"),
    (variable("V: {states: [a], hold: ^5m}"), "timeless"),
    (variable("V(Time): {states: [a], pulse: ^b}"), "not a state"),
    (variable("V: {like: ^Strom}"), "did you mean Storm?"),
    (variable("V: {like: ^V}"), "cycle of like"),
    ("variables: {^V(Room, Time): {states: [a]}}", "YAML splits the term 'V(Room, Time)'"),
    (context("extends: ^g"), "unknown fragment"),
    (context("extends: ^f"), "cycle of extends"),
    (context("^whn: {Storm: yes}"), "did you mean when?"),
    (context("when: {Mode(r): [a, ^d]}"), "not a state of Mode"),
    (context("when: {Mode(r): ^[]}"), "at least one state"),
    (context("when: {^Area(r): 1}"), "cannot be a context"),
    (context("when: {Next(r): ^[a, b]}"), "attribute or none"),
    (context("when: {^Near(a, r): yes}"), "YAML splits"),
    (context("when:", "  Busy(r, ^t): yes"), "Pet is timeless"),
    (context("for: {r: ^Floor}"), "not a subtype of Room"),
    (context("for: {^x: Hall}"), "no resident term or when uses"),
    (resident("^Pets(r)", "table: [1, 0]"), "did you mean Pet?"),
    (resident("^Pet", "table: [1, 0]"), "declared as Pet(Room)"),
    (resident("^Next(r)", "table: [1]"), "cannot be resident"),
    (resident("^Near(r, r)", "table: [1, 0]"), "must differ"),
    (resident("^Pet(Next(r))", "table: [1, 0]"), "plain names"),
    (resident("^Busy(r, t-1)", "table: [1, 0]"), "one step back"),
    (resident("^Pet(r)", "[0.5, 0.5]"), "needs a distribution"),
    (resident("Pet(r)", "table: ^[0.5, 0.498]"), "sum to 0.998"),
    (resident("Pet(r)", "table: ^[1]"), "has 2 states"),
    (resident("Pet(r)", "table: [^-0.1, 1]"), "from 0 to"),
    (resident("Pet(r)", "table: [^.nan, 1]"), "not a number"),
    (resident("Pet(r)", "table: {^maybe: 1}"), "not a state"),
    (resident("Pet(r)", "table: ^{no: [1, 0]}"), "name them in given"),
    (resident("Pet(r)", "given: Storm", "table: ^[1, 0]"), "needs a key"),
    (resident("Pet(r)", "given: Storm, Mode(r)", "table: {^no, _: [1, 0]}"), "splits this key"),
    (resident("Pet(r)", "given: Storm, Wet(r)", "table: {^no, no: [1], no, yes: [1]}"), "splits"),
    (resident("Pet(r)", "normal: ^[0, 1]"), "for numeric variables"),
    (resident("Area(r)", "table: ^[1]"), "takes normal"),
    (resident("Area(r)", "normal: [1, ^0]"), "above 0"),
    (resident("Pet(r)", "leak: ^0.1"), "need combine: noisy-or"),
    (resident("Wet(r)", "causes: {Storm: ^1.5}"), "from 0 to 1"),
    (resident("Wet(r)", "^leak: 0.1", "table: [1, 0]"), "both table and leak"),
    (resident("^Wet(r)", "causes: {Wet(r): 0.5}"), "cycle (condition 4): Wet -> Wet"),
    (given("Storm, ^Mod(r)"), "did you mean Mode?"),
    (given("Pet(^x)"), "x is unbound (condition 3)"),
    (given("Pet(Next(^x))"), "no reference, when or hypothesis binds it"),
    (given("Busy(r, ^s)"), "s is unbound"),
    (given("Busy(r, ^t-2)"), "not a usable time"),
    (given("Busy(r, ^t+1)"), "not a usable time"),
    (given("Pet(^t)"), "t is the time"),
    (given("Lit(^r)"), "r is of type Room, but Floor"),
    (given("Pet(^FloorOf(r))"), "refers to type Floor"),
    (given("Pet(^Mode(r))"), "not a reference"),
    (given("^Next(r)"), "cannot be a parent"),
    (given("^Area(r)"), "cannot be a parent"),
    (given("Storm, ^Storm"), "listed twice"),
    (given("[Storm, ^Busy(r, t-1)]"), "inside a flow list"),
    (given('"Storm, ^Strom"'), "did you mean Storm?"),
    (rows("^no, _: [1, 0]", "yes, a | b: [1, 0]"), "no row covers the case 'yes, c'"),
    (rows("^no: [1, 0]"), "one state for each parent (Storm, Mode)"),
    (rows("no, a | ^d: [1, 0]", "else: [1, 0]"), "not a state of Mode"),
    (rows("else: [1, 0]", "^else: [1, 0]"), "twice"),
    (role(link="^Next"), "must refer to Floor"),
    (role(link="^Near"), "timeless and have one attribute"),
    (role(count="^{1: 0.5}"), "sum to 0.5"),
    (role(count="{^1.5: 1}"), "whole number"),
    (role(detect="^2"), "from 0 to 1"),
    (role(gate="{same: [^Busy]}"), "timeless"),
    (role(gate="{same: [^Lit]}"), "does not apply to members"),
    (role(gate="{distance: {latitude: Area, longitude: ^Pet, km: 1}}"), "must be numeric"),
    (role(gate="{distance: ^{km: 1}}"), "needs latitude, longitude"),
    (role() + variable("^Exists: {states: [a]}"), "built in"),
    ("hypotheses: {^h: {entity: Floor}}", "needs rate, roles"),
    ("facts: {Pet(k): ^maybe}", "not a state"),
    ("facts: {Pet(^none): yes}", "entity's name"),
    ("facts: {^Busy(k): yes}", "facts are timeless"),
    ("facts: {Pet(k): yes, ^Pet( k ): no}", "twice"),
    ("targets: [Pet, ^Near(a, b)]", "YAML splits the term 'Near(a, b)'"),
    ("targets: [^Area]", "never a target"),
    ("targets: [^Exists]", "unknown variable"),
    ("targets:\n  - ^Busy(k, t)", "leave the time out"),
]


@pytest.mark.parametrize(("marked", "says"), MISTAKES, ids=[says for _, says in MISTAKES])
def test_a_mistake_gets_one_error_at_its_place(marked, says):
    before = marked.partition("^")[0].split("\n")
    with pytest.raises(InvalidFile) as caught:
        parse(files(marked.replace("^", "")))
    (problem,) = caught.value.problems
    assert says in str(problem)
    assert problem.place == Place("f.yaml", len(before), len(before[-1]) + 1)


def test_all_mistakes_come_at_once_and_in_order():
    found = files(resident("Pet(r)", "given: Strom", "table: {no: [0.5, 0.6]}") + "targets: [X]")
    found |= {"a.yaml": "variables: {Storm: {states: [a]}}\nnope: 1", "z.yaml": "a: [b"}
    places = [(problem.place.file, problem.place.line) for problem in draft(found).errors]
    assert places == [
        *(("a.yaml", 2), ("f.yaml", 5), ("f.yaml", 6), ("f.yaml", 7)),
        *(("names.yaml", 3), ("z.yaml", 2)),
    ]


def test_a_faulty_definition_is_not_blamed_where_it_is_used():
    uses = resident("V", "table: [1]") + "targets: [V]\nfacts: {V: a}\n"
    assert len(draft(files(variable("V: {states: a}") + uses)).errors) == 1
    assert len(draft(files(uses) | {"v.yaml": variable("V: {states: [a}")}).errors) == 1


def test_two_fragments_in_one_context_need_combine():
    text = (
        context("when: {Mode(r): a}")
        + "  g: {when: {Mode(x): a}, resident: {Pet(x): {table: [1, 0]}}}"
    )
    with pytest.raises(InvalidFile, match=r"f and g both give Pet .* no combine"):
        parse(files(text))


def test_a_table_past_the_limit_is_refused_before_it_is_built():
    names = [f"V{n}" for n in range(28)]
    text = "variables:\n" + "".join(f"  {name}: {{states: [a, b, c]}}\n" for name in names)
    with pytest.raises(InvalidFile, match="past the limit of 4,000,000"):
        parse(files(text + given(", ".join(names))))
    assert parse(files(rows("else: [1, 0]")), Limits(table_cells=12))
    with pytest.raises(InvalidFile, match="12 cells"):
        parse(files(rows("else: [1, 0]")), Limits(table_cells=11))


def test_an_emptied_file_is_not_an_empty_knowledge_base():
    with pytest.raises(InvalidFile, match="defines no variables"):
        parse({"f.yaml": ""})
