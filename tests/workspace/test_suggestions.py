"""What to observe next. The property tests hold its numbers against the oracle."""

from situate import Budget
from tests.workspace.kit import about, loaded


def test_a_suggestion_says_when_its_gain_is_approximate():
    question = about("Occupied(kitchen)", suggest=True)
    for budget, exact in ((Budget(), True), (Budget(step_cells=8), False)):
        best, *_ = loaded("house", budget=budget).ask(question)["suggestions"]
        assert best.get("exact", True) is exact
