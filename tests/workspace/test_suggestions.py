"""What to observe next. The property tests hold its numbers against the oracle."""

from situate import Budget
from tests.workspace.kit import about, loaded


def test_a_suggestion_says_when_its_gain_is_approximate():
    question = about("Occupied(kitchen)", suggest=True)
    for budget, exact in ((Budget(), True), (Budget(step_cells=8), False)):
        best, *_ = loaded("house", budget=budget).ask(question)["suggestions"]
        assert best.get("exact", True) is exact


def test_whether_a_group_exists_is_learned_through_its_members():
    ws = loaded("air-defence")

    suggestions = ws.ask(about("Exists(SamBattalion@s1)", suggest=True))["suggestions"]
    named = about(
        "Exists(SamBattalion@s1)",
        suggest=[{k: v for k, v in suggestions[0].items() if k != "bits"}],
    )
    assert suggestions[0]["bits"] == ws.ask(named)["suggestions"][0]["bits"] > 1e-4
