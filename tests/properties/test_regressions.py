"""Scenarios that once went wrong. Each file says what must hold, and pins the right answers."""

from pathlib import Path

import pytest

from tests.properties.harness import play
from tests.properties.scenario import Scenario

FILES = sorted((Path(__file__).parent / "regressions").glob("*.yaml"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_kept_scenario_agrees_with_the_oracle(path):
    counts = play(Scenario.read(path))
    assert not counts["abandoned"]
    assert not counts["inexact"]
