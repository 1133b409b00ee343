"""docs/tutorial.md, command by command: each prints what the page shows."""

import os
import shutil
from pathlib import Path

import pytest

from tests.support.pages import follow

ROOT = Path(__file__).parents[2]
BY_HAND, FROM_DATA = (ROOT / "docs/tutorial.md").read_text("utf-8").split("## Learn from history")


def test_the_first_steps(tmp_path):
    assert "2 passed" in follow(BY_HAND, tmp_path)


def test_learning_from_the_occupancy_data(tmp_path):
    if "SITUATE_DATA" not in os.environ:
        pytest.skip("SITUATE_DATA does not name the folder that holds occupancy/")
    for name in ("datatraining.txt", "datatest.txt"):
        shutil.copy(Path(os.environ["SITUATE_DATA"], "occupancy", name), tmp_path)
    shutil.copytree(ROOT / "kb/office", tmp_path / "office")
    assert follow(FROM_DATA, tmp_path).count("No rival is ahead") == 3
