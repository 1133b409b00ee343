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

from situate.authoring.formats.flat import FlatNetwork
from situate.authoring.formats.importing import knowledge_base, read_network
from situate.cli.main import main
from situate.errors import InvalidFile, Place
from situate.knowledge.loading.loader import load, parse
from situate.knowledge.syntax.text import clean_name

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
    for name, feature in (("umbrella", "decision node"), ("rs_latch", "dynamic network")):
        with pytest.raises(InvalidFile, match=feature):
            read_network(samples / f"{name}.xdsl")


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
    np.testing.assert_allclose(read(with_node(node)).nodes["Mud"].table, expected, atol=1e-15)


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
    (XDSL.replace('id="Rain"', 'id="Rain" dynamic="plate"'), "dynamic network"),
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
    (NET.replace("(2 1 1)", "(0 0 0)"), "sums to 0"),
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
    ("a,b\n1,2\n", "not a BIF, XMLBIF, Hugin NET or GeNIe XDSL network"),
    (gzip.compress(BIF.encode())[:-20], "gzip file is damaged"),
    (gzip.compress(bytes(40_000_000), 1), "over the limit"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSALS, ids=[cause for _, cause in REFUSALS])
def test_what_cannot_be_imported_is_named(read, content, cause):
    with pytest.raises(InvalidFile, match=cause):
        read(content)


@FORMATS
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
