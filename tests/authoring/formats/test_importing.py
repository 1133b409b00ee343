"""Other tools' files, against pyAgrum, pgmpy and tables worked out on paper."""

import contextlib
import gzip
import importlib.util
import os
import random
from itertools import product
from pathlib import Path

import numpy as np
import pyagrum as gum
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from situate import Workspace
from situate.authoring.formats.flat import FlatNetwork
from situate.authoring.formats.importing import read_network
from situate.authoring.formats.writing import knowledge_base
from situate.cli.main import main
from situate.errors import InvalidFile, Place
from situate.knowledge.loading.loader import load, parse
from situate.knowledge.syntax.text import clean_name
from tests.workspace.kit import about, say

BNLEARN = Path(importlib.util.find_spec("pgmpy").origin).parent / "utils" / "example_models"

# One network four ways: P(Wet | Rain, Hose), with Hose changing fastest.
WET = [[[0.9, 0.1], [0.8, 0.2], [0.7, 0.3]], [[0.1, 0.9], [0.4, 0.6], [0.4, 0.6]]]
BIF = """// a comment { with a brace
network "garden" { property "see http://example.org; twice" ; }
variable Rain { type discrete[2] { yes, no }; property position = (1, 2); }
variable Hose { type discrete [ 3 ] { >=7.5, a bit, 010 }; }
variable Wet { type discrete [ 2 ] { "yes" "no" }; }
probability ( Rain ) { table 0.2, 0.8; } /* another
comment */ probability ( Hose ) { table .5 .25 2.5e-1; }
probability ( Wet | Rain, Hose ) {
  (yes, a bit) 0.8, 0.2;
  default 0.4, 0.6;
  (yes, >=7.5) 0.9, 0.1;
  (yes, 010) 0.7, 0.3;
  (no, >=7.5) 0.1, 0.9;
}"""
NET = """net { node_size = (80 40); HR_Desc = "A garden.\\nvariable weather"; }
node Rain { label = "50% wet"; states = ("yes" "no"); } % a comment
discrete node Hose { states = (">=7.5" "a bit" "010"); }
node Wet { states = ("yes" "no"); }
potential (Rain) { data = (0.2 0.8); }
potential (Hose |) { data = (2 1 1); }
potential (Wet | Rain Hose) {
  data = (((0.9 0.1) (0.8 0.2) (0.7 0.3)) ((0.1 0.9) (0.4 0.6) (0.4 0.6)));
}"""
XMLBIF = """<?xml version="1.0"?>
<BIF VERSION="0.3"><NETWORK><NAME>garden</NAME>
<VARIABLE TYPE="nature"><NAME>Rain</NAME><OUTCOME>yes</OUTCOME><OUTCOME>no</OUTCOME></VARIABLE>
<VARIABLE TYPE="nature"><NAME> Hose </NAME>
<OUTCOME>&gt;=7.5</OUTCOME><OUTCOME>a bit</OUTCOME><OUTCOME>010</OUTCOME></VARIABLE>
<VARIABLE TYPE="nature"><NAME>Wet</NAME><OUTCOME>yes</OUTCOME><OUTCOME>no</OUTCOME></VARIABLE>
<DEFINITION><FOR>Rain</FOR><TABLE>0.2 0.8</TABLE></DEFINITION>
<DEFINITION><FOR>Hose</FOR><TABLE>0.5 0.25 0.25</TABLE></DEFINITION>
<DEFINITION><FOR>Wet</FOR><GIVEN>Rain</GIVEN><GIVEN>Hose</GIVEN>
<TABLE>0.9 0.1 0.8 0.2 0.7 0.3 0.1 0.9 0.4 0.6 0.4 0.6</TABLE></DEFINITION>
</NETWORK></BIF>"""
XDSL = """<?xml version="1.0" encoding="ISO-8859-1"?>
<smile version="1.0" id="garden"><nodes>
<cpt id="Rain"><state id="yes"/><state id="no"/><probabilities>0.2 0.8</probabilities></cpt>
<cpt id="Hose"><state id="&gt;=7.5"/><state id="a bit"/><state id="010"/>
<probabilities>0.5 0.25 0.25</probabilities></cpt>
<cpt id="Wet"><state id="yes"/><state id="no"/><parents>Rain Hose</parents>
<probabilities>0.9 0.1 0.8 0.2 0.7 0.3 0.1 0.9 0.4 0.6 0.4 0.6</probabilities></cpt>
</nodes></smile>"""
DNE = """bnet garden { node Rain { states = (yes, no); probs = (0.2, 0.8); };
node Hose { states = (>7.5, a_bit, 010); parents = (); probs = (.5, .25, .25); };
node Wet { states = (yes, no); parents = (Rain, Hose); probs = // yes no
  (((0.9, 0.1), (0.8, 0.2), (0.7, 0.3)), ((0.1, 0.9), (0.4, 0.6), (0.4, 0.6))); }; };"""
FORMATS = pytest.mark.parametrize(
    "text", [BIF, NET, XMLBIF, XDSL], ids=["bif", "net", "xml", "xdsl"]
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "network"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_network(path, **options)

    return read


def loaded(network):
    return parse({"kb.yaml": knowledge_base(network, "a file")})


def table(kb, name):
    [distribution] = kb.residents[name][0].alternatives
    return [parent.variable for parent in distribution.parents], distribution.rows


def with_node(node):
    return XDSL.replace("</nodes>", f"{node}</nodes>")


@FORMATS
@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: f"\n\n{text}\n\n".encode("utf-8-sig"),
    ],
    ids=["plain", "gzip", "windows", "bom"],
)
def test_every_format_gives_the_same_knowledge_base(read, text, save):
    kb = loaded(read(save(text)))
    assert kb.variables["Hose"].states == (">=7.5", "a bit", "010")
    assert table(kb, "Hose")[1].tolist() == [0.5, 0.25, 0.25]
    assert table(kb, "Wet")[0] == ["Rain", "Hose"]
    np.testing.assert_allclose(table(kb, "Wet")[1], WET)


def test_neticas_last_parent_changes_fastest(read):
    assert read(DNE).nodes["Wet"].table.tolist() == WET


def test_a_whole_bif_table_has_the_child_changing_slowest(read):
    head = BIF.partition("probability ( Wet")[0]
    text = (
        head + 'probability ( "Wet" "Rain" "Hose" ) { table .9 .8 .7 .1 .4 .4 .1 .2 .3 .9 .6 .6; }'
    )
    assert read(text).nodes["Wet"].table.tolist() == WET


@pytest.mark.parametrize("name", ["asia", "child", "sachs", "insurance"])
def test_bnlearn_networks_have_the_tables_that_pgmpy_reads(name, tmp_path):
    from pgmpy.readwrite import BIFReader

    path = BNLEARN / f"{name}.bif.gz"
    assert main(["import", str(path), "--out", str(tmp_path)]) == 0
    kb = load(tmp_path)
    cpds = BIFReader(string=gzip.decompress(path.read_bytes()).decode()).get_model().get_cpds()
    assert len(kb.variables) == len(kb.targets) == len(cpds)
    for cpd in cpds:
        parents, rows = table(kb, cpd.variable)
        assert parents == cpd.variables[1:]
        assert list(kb.variables[cpd.variable].states) == cpd.state_names[cpd.variable]
        np.testing.assert_allclose(rows, np.moveaxis(cpd.values, 0, -1), atol=1e-6)


def assert_same_tables(kb, bn):
    assert set(kb.variables) == bn.names()
    for name, variable in kb.variables.items():
        parents, rows = table(kb, name)
        assert variable.states == bn.variable(name).labels()
        expected = bn.cpt(name).reorganize([name, *reversed(parents)]).toarray()
        np.testing.assert_allclose(rows, expected, atol=1e-5)


@pytest.mark.parametrize("suffix", ["bif", "bifxml", "net", "xdsl"])
def test_files_that_pyagrum_writes(suffix, tmp_path):
    gum.initRandom(1)
    bn = gum.fastBN("A{a|b|c}->C{x|y}<-B{p|q};A->D{k|l|m|n}<-C;B->D")
    gum.saveBN(bn, str(path := tmp_path / f"net.{suffix}"))
    assert_same_tables(loaded(read_network(path)), bn)


@pytest.fixture
def samples():
    if "SITUATE_DATA" not in os.environ:
        pytest.skip("SITUATE_DATA does not name the folder of public data")
    return Path(os.environ["SITUATE_DATA"]) / "networks"


@pytest.mark.parametrize("name", ["golf.net", "test2.net"])
def test_files_that_hugin_wrote(samples, name):
    assert_same_tables(loaded(read_network(samples / name)), gum.loadBN(str(samples / name)))


def test_genies_hepar2_is_bnlearns(samples):
    ours, theirs = read_network(samples / "hepar2.xdsl"), read_network(BNLEARN / "hepar2.bif.gz")
    assert ours.nodes.keys() == theirs.nodes.keys()
    for name, node in ours.nodes.items():
        assert node.parents == theirs.nodes[name].parents
        np.testing.assert_allclose(node.table, theirs.nodes[name].table, atol=1e-6)


def test_genies_other_kinds_of_file(samples):
    gates = read_network(samples / "logical_gates.xdsl").nodes
    assert gates["Logical_XOR"].table[..., 0].tolist() == [[0, 1], [1, 0]]
    assert read_network(samples / "asia.xdsl").nodes["either"].table[..., 0].sum() == 3
    with pytest.raises(InvalidFile, match="decision node"):
        read_network(samples / "umbrella.xdsl")
    latch = Workspace(loaded(read_network(samples / "rs_latch.xdsl")))
    for minute, inputs in enumerate(["TF", "FF", "FF", "FT", "FF", "FF"]):
        for name, value in zip("SR", inputs, strict=True):
            latch.report(say(name, {"T": "True", "F": "False"}[value], 60 * minute))
    held = [latch.ask(about("NOR1", 60 * minute))["posterior"]["True"] for minute in (2, 5)]
    assert held == [1, 0]


@pytest.mark.parametrize("name", ["Vehicles.dne", "coma.dne", "Water.bif", "tutorial6.xdsl"])
def test_other_public_files_import(samples, name, tmp_path, capsys):
    assert main(["import", str(samples / name), "--out", str(tmp_path)]) == 0
    assert ("beliefs saved in the file hold" in capsys.readouterr().err) == name.endswith("dne")


def test_a_deterministic_node(read):
    node = """<deterministic id="Mud"><state id="deep"/><state id="no"/><parents>Rain Hose</parents>
    <resultingstates>deep deep no deep no no</resultingstates></deterministic>"""
    assert read(with_node(node)).nodes["Mud"].table[..., 0].tolist() == [[1, 1, 0], [1, 0, 0]]


def test_a_noisy_max_node_against_enumeration(read):
    node = """<noisymax id="Mud"><state id="deep"/><state id="some"/><state id="no"/>
    <parents>Rain Hose</parents><strengths>0 1 2 0 1</strengths>
    <parameters>.5 .3 .2  0 0 1  .6 .1 .3  .1 .2 .7  0 0 1  .01 .04 .95</parameters></noisymax>"""
    rain, hose = [[0.5, 0.3, 0.2], [0, 0, 1]], [[0.1, 0.2, 0.7], [0, 0, 1], [0.6, 0.1, 0.3]]
    expected = np.zeros((2, 3, 3))
    for r, h, a, b, c in product(range(2), *[range(3)] * 4):
        expected[r, h, min(a, b, c)] += rain[r][a] * hose[h][b] * [0.01, 0.04, 0.95][c]
    kb = loaded(read(with_node(node)))
    assert kb.variables["Mud"].combine == "noisy-max"
    for r, h in product(range(2), range(3)):
        given = [say("Rain", ["yes", "no"][r]), say("Hose", [">=7.5", "a bit", "010"][h])]
        found = Workspace(kb).ask(about("Mud", suppose=given))["posterior"]
        assert [found[s] for s in ("deep", "some", "no")] == pytest.approx(expected[r, h])


def chance(network, name, state, *reports):
    return Workspace(loaded(network)).ask(about(name, suppose=[*reports]))["posterior"][state]


def test_a_noisy_or_of_twenty_causes_stays_one(read):
    states, names = '<state id="y"/><state id="n"/>', [f"c{n}" for n in range(20)]
    nodes = [f'<cpt id="{c}">{states}<probabilities>.1 .9</probabilities></cpt>' for c in names]
    network = read(
        f"""<smile id="n"><nodes>{"".join(nodes)}<noisymax id="E">{states}
        <parents>{" ".join(names)}</parents><strengths>{"0 1 " * 20}</strengths>
        <parameters>{".2 .8 0 1 " * 20} .01 .99</parameters></noisymax>
        <cpt id="F">{states}<parents>E c0</parents>
        <probabilities>1 0 .5 .5 .2 .8 0 1</probabilities></cpt></nodes></smile>"""
    )
    assert "c19: 0.2" in knowledge_base(network, "a file")
    assert chance(network, "E", "y") == pytest.approx(1 - 0.99 * 0.98**20)
    assert chance(network, "F", "y", say("E", "y"), say("c0", "n")) == pytest.approx(0.5)


TWO = '<state id="a"/><state id="b"/>'
DYNAMIC = f"""<smile id="n"><nodes>
<cpt id="Place">{TWO}<probabilities>.4 .6</probabilities></cpt>
<cpt id="Start" dynamic="anchor">{TWO}<probabilities>.3 .7</probabilities></cpt>
<cpt id="X" dynamic="plate">{TWO}<parents>Start Place</parents>
<probabilities>.9 .1 .6 .4 .2 .8 .5 .5</probabilities></cpt>
<noisymax id="Y" dynamic="plate">{TWO}<parents>X</parents>
<strengths>0 1</strengths><parameters>.8 .2 0 1 .1 .9</parameters></noisymax>
</nodes><dynamic numslices="4">
<cpt id="X" order="1"><parents>X Y</parents>
<probabilities>.9 .1 .8 .2 .7 .3 .6 .4 .1 .9 .2 .8 .3 .7 .45 .55</probabilities></cpt>
</dynamic></smile>"""


def test_a_dynamic_network_becomes_chains(read):
    first = np.array([[0.9, 0.6], [0.2, 0.5]])  # of X = a, by Start and Place
    later = np.array([0.9, 0.8, 0.7, 0.6, 0.1, 0.2, 0.3, 0.45]).reshape(2, 2, 2)
    seen, weights = [0, 1, 1], np.zeros(2)
    for start, place, *xs in product(range(2), repeat=5):
        weight = [0.3, 0.7][start] * [0.4, 0.6][place]
        for t, (x, y) in enumerate(zip(xs, seen, strict=True)):
            p = later[place, xs[t - 1], seen[t - 1]] if t else first[start, place]
            weight *= abs(x - p) * abs(y - [0.82, 0.1][x])
        weights[xs[-1]] += weight
    reports = [say("Y", "ab"[y], 60 * t) for t, y in enumerate(seen)]
    workspace = Workspace(loaded(read(DYNAMIC)))
    for report in reports:
        workspace.report(report)
    assert workspace.ask(about("X"))["posterior"]["a"] == pytest.approx(weights[0] / weights.sum())


@pytest.mark.parametrize(
    ("name", "states"),
    [
        ("Air temp", ["very low", "very high"]),
        ("Age", ["(0, 40]", "(40, 99]"]),
        ("Size (m)", ["[0, 5)", "[5, 9)"]),
    ],
)
def test_names_with_spaces_and_intervals_as_pgmpy_writes_them(read, name, states):
    low, high = states
    network = read(f"""network unknown {{ }}
    variable {name} {{ type discrete [ 2 ] {{ {low}, {high} }}; }}
    variable Risk {{ type discrete [ 2 ] {{ low, high }}; }}
    variable Both {{ type discrete [ 1 ] {{ one }}; }}
    probability ( {name} ) {{ table 0.35, 0.65 ; }}
    probability ( Risk | {name} ) {{ ( {low} ) 0.9, 0.1; ( {high} ) 0.2, 0.8; }}
    probability ( Both | Risk, {name} ) {{ default 1; ( low, {high} ) 1; }}""")
    assert network.nodes[name].states == tuple(states)
    assert chance(network, "Risk", "low") == pytest.approx(0.445)


def test_a_comment_may_touch_a_word(read):
    network = read("""network n {} variable Rain { type discrete[2] { no, // dry
      yes// wet
    }; } variable Mud { type discrete[2] { no/* a */, yes }; }
    probability (Rain) { table 0.8, 0.2; }
    probability (Mud | Rain) { (no) 0.9, 0.1; (yes) 0.3, 0.7; }""")
    assert network.nodes["Rain"].states == network.nodes["Mud"].states == ("no", "yes")
    assert chance(network, "Mud", "yes") == pytest.approx(0.22)


def test_a_row_that_counts_nothing_is_uniform(read):
    network = read("""net {} node A { states = ("x" "y"); } node B { states = ("u" "v"); }
    potential (A) { data = (10 0); } potential (B | A) { data = ((7 3) (0 0)); }""")
    assert network.nodes["B"].table.tolist() == [[0.7, 0.3], [0.5, 0.5]]
    assert "B: 1 of its rows count nothing, and so are uniform" in network.notes


SAVED = """// ~->[DNET-1]->~
bnet n { comment = "one \\
    line"; visual V1 { nodefont = font {shape= "Arial"; size= 9;}; };
define node Flag { discrete = TRUE; states = (True, False); };
node Heat { kind = NATURE; discrete = FALSE; levels = (-INFINITY, 10, 20.5, INFINITY);
  probs = (0.2, 0.3, 0.5); likelihood = (1, 0.5, 1); belief = (0.571429, 0.428571, 0); };
node Cold (Flag) { chance = DETERMIN; parents = (Heat); functable = (True, #0, False);
  evidence = True; belief = (1, 0); };
node Blank (Flag) { parents = (Cold); probs = ((0.9, 0.1), (@undef, @undef)); };
node TITLE { kind = CONSTANT; discrete = FALSE; parents = (); title = "A title"; };
};"""


def test_netica_is_checked_against_its_saved_beliefs(tmp_path, capsys):
    (file := tmp_path / "n.dne").write_text(SAVED)
    command = ["import", str(file), "--out", str(tmp_path / "kb"), "--force"]
    assert main(command) == 0
    assert "the 2 beliefs saved in the file hold" in capsys.readouterr().err
    workspace = Workspace(load(tmp_path / "kb"))
    assert workspace.ask(about("Blank", suppose=[say("Heat", 20.5)]))["probability"] == 0.5
    assert workspace.ask(about("Cold"))["probability"] == pytest.approx(0.5)
    file.write_text(SAVED.replace("0.2, 0.3, 0.5", "0.3, 0.2, 0.5"))
    assert main(command) == 1
    assert "warning: Heat is 0.18 off the belief" in capsys.readouterr().err


def test_hugins_defaults_are_taken_and_noted(read):
    extra = 'node N { states = ("" ""); subtype = interval; state_values = (0 5 inf); }'
    network = read(f"class Garden {{ inputs = (); {NET.partition('}')[2]} {extra} }}")
    assert network.nodes["N"].states == ("0 - 5", "5 - inf")
    assert network.nodes["N"].table.tolist() == [0.5, 0.5]
    assert [note.split()[0] for note in network.notes] == ["Hose:", "N:", "left"]


def test_remarks_become_comments(read):
    text = knowledge_base(read(NET), "garden.net")
    assert "# A garden.\n# variable weather\n" in text
    assert "  # 50% wet\n  Rain:" in text
    assert "node_size" in text


def test_a_code_page_is_needed_only_where_names_depend_on_it(read):
    assert read(NET.replace("A garden", "Été").encode("cp1252")).description.startswith("Été")
    assert "été" in read(XDSL.replace("a bit", "été").encode("latin-1")).nodes["Hose"].states
    data = NET.replace("a bit", "été").encode("cp1252")
    with pytest.raises(InvalidFile, match="--encoding"):
        read(data)
    assert "été" in read(data, encoding="cp1252").nodes["Hose"].states


REFUSALS = [
    (
        with_node('<decision id="Go"/><utility id="Joy"/>'),
        "(?s)decision node.*Go.*utility node.*Joy",
    ),
    (with_node('<equation id="E"/>'), ":8:1: cannot import an equation node: E"),
    (with_node('<novel id="E"/>'), "a node of kind novel"),
    (XDSL.replace('id="Rain"', 'id="Rain" dynamic="terminal"'), "terminal node.*Rain"),
    (DYNAMIC.replace('order="1"', 'order="2"'), "of order 2: X"),
    (DYNAMIC.replace("X Y<", "X Place<"), "an end outside the plate"),
    (
        SAVED.replace("kind = NATURE", "kind = DECISION"),
        "decision node of an influence diagram: Heat",
    ),
    (SAVED.replace("chance = DETERMIN", "delays = (1)"), "a time delay: Cold"),
    (SAVED.replace("probs = (0.2,", "equation = (0.2,"), "only by an equation: Heat"),
    (SAVED.replace("#0", "#2"), "#2 is not a state of Cold"),
    (XDSL.replace("0.2 0.8<", "0.2<"), "has 1 numbers, not 2"),
    (
        XDSL.replace("</smile>", '<extensions><genie app="aGrUM 9"/></extensions></smile>'),
        "in which order aGrUM 9 wrote",
    ),
    (XDSL.replace("</nodes>", ""), "not well-formed XML"),
    (XDSL.replace("<smile", '<!DOCTYPE smile [<!ENTITY a "b">]><smile'), "entity declarations"),
    (NET + "\ncontinuous node C { }", ":10:1: cannot import a continuous node: C"),
    (NET + 'decision D { states = ("a"); }', "decision node"),
    (NET + "instance I : Other (A = Rain) { }", "class instance.*: I"),
    (NET.replace("data = (0.2 0.8)", "model_data = (Binomial(1, .5))"), "only by expressions"),
    (NET.replace("(2 1 1)", "(2 -1 1)"), "a negative"),
    (NET.replace("(Rain) { data = (0.2 0.8)", "(Rain | Wet) { data = (1 1 1 1)"), "form a cycle"),
    (XMLBIF.replace("nature", "decision", 1), "a decision node: Rain"),
    (XMLBIF.replace("<GIVEN>Hose", "<GIVEN>Pipe"), "Pipe is used, but no node"),
    (XMLBIF.replace("<FOR>Hose", "<FOR>Rain"), "Rain needs one DEFINITION"),
    (BIF.replace("discrete[2]", "continuous"), "a continuous variable: Rain"),
    (BIF.replace("default 0.4, 0.6;", ""), r"no row for \(no, a bit\)"),
    (BIF.replace("0.7, 0.3", "0.7, 0.8"), "Rain = yes, Hose = 010 sums to 1.5"),
    (BIF.replace("0.7, 0.3", "nan, 0.3"), "undefined number"),
    (BIF.replace("0.7, 0.3", "0.7, x"), ":12:3: expected a probability, not 'x'"),
    (BIF.replace("(yes, 010)", "(yes, 10)"), "is not a case of Rain, Hose"),
    (BIF.replace("(yes, 010)", "(yes, a bit)"), "gives this case twice"),
    (BIF.partition("probability ( Wet")[0], "Wet has no table"),
    (BIF[:-1], "found the end of the file"),
    ("a,b\n1,2\n", "not a BIF, XMLBIF, Hugin NET, GeNIe XDSL or Netica network"),
    (gzip.compress(BIF.encode())[:-20], "gzip file is damaged"),
    (gzip.compress(bytes(40_000_000), 1), "over the limit"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSALS, ids=[cause for _, cause in REFUSALS])
def test_what_cannot_be_imported_is_named(read, content, cause):
    with pytest.raises(InvalidFile, match=cause):
        read(content)


@pytest.mark.parametrize("text", [BIF, NET, XMLBIF, XDSL, DNE, SAVED, DYNAMIC], ids=range(7))
def test_a_damaged_file_is_refused_or_gives_distributions(read, text):
    draw = random.Random(0)
    for _ in range(400):
        at = draw.randrange(len(text))
        damaged = text[:at] + draw.choice(["", *'{}()";|,<>0 ']) + text[at + draw.randrange(12) :]
        with contextlib.suppress(InvalidFile):
            for node in read(damaged).nodes.values():
                np.testing.assert_allclose(node.table.sum(axis=-1), 1, atol=1e-3)


AWKWARD = ["_", "else", "a|b", "a, b", "(0,5]", '"q"', "it's", "null", "~", "#1", "a: b", "<<", "t"]
NAMES = st.sampled_from(AWKWARD) | st.text(min_size=1, max_size=5).map(clean_name).filter(bool)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(NAMES, min_size=4, max_size=4, unique=True))
def test_any_names_are_kept(names):
    parent, child, *states = names
    network, place = FlatNetwork(), Place("f")
    for name in (parent, child):
        network.declare(name, states, place, label=name)
    network.define(parent, [], np.array([0.25, 0.75]), place)
    network.define(child, [parent], np.array([0.5, 0.5, 1, 0]), place)
    kb = loaded(network)
    assert kb.variables[child].states == tuple(states)
    assert table(kb, child)[0] == [parent]
    assert table(kb, child)[1].tolist() == [[0.5, 0.5], [1, 0]]


def test_an_edited_knowledge_base_is_not_overwritten(tmp_path, capsys):
    (tmp_path / "my.test.net").write_text(NET)
    command = ["import", str(tmp_path / "my.test.net"), "--out", str(tmp_path / "kb")]
    assert main(command) == main(command) == 0
    assert "note: Hose: rescaled" in capsys.readouterr().err
    (written := tmp_path / "kb" / "my_test.yaml").write_text("# mine")
    with pytest.raises(SystemExit, match="2"):
        main(command)
    assert written.read_text() == "# mine"
    assert main([*command, "--force"]) == 0
    assert len(load(tmp_path / "kb").variables) == 3
