import networkx as nx
import pytest

from situate.knowledge.checks.completeness import assess
from situate.knowledge.loading.loader import parse
from tests.knowledge.samples import ROOT


def errors(name, *facts):
    text = (ROOT / "kb" / name / f"{name}.yaml").read_text()
    kb = parse({"a": text, "b": "facts:\n" + "".join(f"  {fact}\n" for fact in facts)})
    return [problem.message for problem in assess(kb).errors]


def test_a_topology_is_refused_exactly_if_it_has_a_cycle():
    seen = set()
    for seed in range(60):
        graph = nx.gnp_random_graph(6, 0.15, seed, directed=True)
        facts = [f"Feeds({a}, {b}): yes" for a, b in graph.edges]
        facts += [f"Feeds({a}, {b}): no" for a, b in nx.non_edges(graph)]
        seen.add(sound := nx.is_directed_acyclic_graph(graph))
        assert (not errors("outage", *facts)) == sound
    assert seen == {False, True}


@pytest.mark.parametrize(("echelon", "closes"), [("battery", True), ("battalion", False)])
def test_references_close_a_cycle_only_in_the_fragments_context(echelon, closes):
    found = errors(
        "artillery",
        *("UnitType(A): artillery", "UnitType(B): artillery", "ParentOf(A): B", "ParentOf(B): A"),
        *("Echelon(A): battery", f"Echelon(B): {echelon}"),
    )
    assert ["Activity(A) -> Activity(B)" in message for message in found] == [True] * closes
