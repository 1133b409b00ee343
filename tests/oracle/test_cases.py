"""The oracle gives the recorded answers, and stays independent of the product."""

import ast
import json
from pathlib import Path

import pytest

from tests.oracle.language import Model
from tests.oracle.ledger import Oracle
from tests.oracle.network import NoAnswer

HERE = Path(__file__).parent
CASES = HERE.parent / "cases"


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


@pytest.mark.parametrize("case", ["air-defence", "artillery", "house", "outage"])
def test_it_reproduces_a_case(case):
    oracle = Oracle(Model.from_folder(CASES / case / "kb"))
    for report in lines(CASES / case / "reports.jsonl"):
        oracle.report(report)
    questions, answers = (lines(CASES / case / f"{name}.jsonl") for name in ("queries", "expected"))
    for question, expected in zip(questions, answers, strict=True):
        if "error" in expected:
            with pytest.raises(NoAnswer, match=expected["error"]["code"]):
                oracle.situation.ask(question)
            continue
        answer = oracle.situation.ask(question)
        posterior = {state: p for state, p in answer.posterior.items() if p > 0}
        assert posterior == pytest.approx(expected["posterior"], abs=1e-9), question
        assert answer.exists == pytest.approx(expected.get("exists", 1), abs=1e-9), question


def test_it_imports_nothing_from_the_product():
    imported = set()
    for path in HERE.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.split(".")[0])
    assert "numpy" in imported
    assert "situate" not in imported
