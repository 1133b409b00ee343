"""docs/tutorial.md, command by command: each prints what the page shows."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
BY_HAND, FROM_DATA = (ROOT / "docs/tutorial.md").read_text("utf-8").split("## Learn from history")


def follow(page, folder):
    """Write each YAML block that names its file, and run each console block. Returns the output."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    outputs = []
    for kind, block in re.findall(r"^```(\w+)\n(.*?)^```", page, re.M | re.S):
        if kind == "yaml" and (name := re.match(r"# (\S+)\n", block)):
            (folder / name[1]).write_text(block)
        for step in re.split(r"^\$ ", block, flags=re.M)[1:] if kind == "console" else ():
            command, _, shown = step.partition("\n")
            done = subprocess.run(
                command,
                shell=True,
                cwd=folder,
                env=os.environ | {"PATH": path, "PYTHONUTF8": "1"},
                capture_output=True,
                encoding="utf-8",
            )
            outputs.append(output := done.stdout + done.stderr)
            fails = command.startswith("diff") or "error\n" in shown
            assert done.returncode == fails, output
            for passage in shown.split("...\n"):
                assert passage in output, command
    return "".join(outputs)


def test_the_first_steps(tmp_path):
    assert "2 passed" in follow(BY_HAND, tmp_path)


def test_learning_from_the_occupancy_data(tmp_path):
    if "SITUATE_DATA" not in os.environ:
        pytest.skip("SITUATE_DATA does not name the folder that holds occupancy/")
    for name in ("datatraining.txt", "datatest.txt"):
        shutil.copy(Path(os.environ["SITUATE_DATA"], "occupancy", name), tmp_path)
    shutil.copytree(ROOT / "kb/office", tmp_path / "office")
    assert follow(FROM_DATA, tmp_path).count("No rival is ahead") == 3
