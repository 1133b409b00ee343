"""The three examples of docs/real-data.md, fitted and scored where the data is there."""

import os
from pathlib import Path

import pytest

from benchmarks import real


@pytest.mark.parametrize(
    ("task", "folder", "accuracy", "f1"),
    [
        (real.office, "occupancy", 0.953, 0.95),
        (real.head_count, "head-count", 0.972, 0.93),
        (real.flat, "home", 0.9, 0.65),
    ],
)
def test_an_example_is_ahead_of_its_rivals_and_calibrated(task, folder, accuracy, f1):
    if not (data := os.environ.get("SITUATE_DATA")) or not Path(data, folder).is_dir():
        pytest.skip(f"SITUATE_DATA does not name a folder that holds {folder}/")
    ours, rival = task(Path(data))
    assert ours["accuracy"] > max(accuracy, rival[0])
    assert ours["macro_f1"] > max(f1, rival[1])
    assert ours["calibration_error"] < 0.05
    assert [each["name"] for each in ours["rivals"] if each["wins"]] == []
