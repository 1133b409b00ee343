"""What the view of a target asks of the workspace."""

import pytest

from tests.workspace.kit import about, loaded


@pytest.mark.parametrize(
    ("case", "term"), [("house", "Occupied(kitchen)"), ("air-defence", "Posture(SamBattalion@s1)")]
)
def test_a_drawn_node_has_the_belief_that_a_question_about_it_gets(case, term):
    workspace = loaded(case)
    nodes = workspace.ask(about(term, network=True, steps=3))["network"]["nodes"]
    hidden = [node for node in nodes if "value" not in node]
    assert len(hidden) > 3
    for node in hidden:
        answer = workspace.ask({key: node.get(key) for key in ("variable", "args", "time")})
        assert node["posterior"] == pytest.approx(answer["posterior"], abs=1e-9)
        assert (node["exact"], node.get("exists")) == (True, pytest.approx(answer.get("exists")))


def test_reasons_say_which_findings_are_gates_and_contexts():
    house, sites = loaded("house"), loaded("air-defence")
    house.report({"variable": "Pet", "args": ["kitchen"], "value": "yes"})
    because = house.ask(about("Occupied(kitchen)", explain=True))["because"]
    because += sites.ask(about("BattalionOf(s2)", explain=True))["because"]
    roles = {reason["variable"]: reason["role"] for reason in because}
    expected = {"Pet": "context", "FloorOf": "context", "Sector": "gate", "Imagery": "evidence"}
    assert roles.items() >= expected.items()
