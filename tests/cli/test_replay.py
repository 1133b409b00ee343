"""`situate replay` takes reports in batches, but keeps no pipe waiting."""

import json
import subprocess
import sys

import pytest

from tests.support.rooms import motion, write_rooms


@pytest.mark.timeout(60)
def test_replay_answers_a_pipe_without_waiting_for_a_full_batch(tmp_path):
    command = [sys.executable, "-m", "situate", "replay", "--kb", write_rooms(tmp_path / "rooms")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, "--reports", "-"], **pipes) as replay:
        for minute, count in enumerate((1, 40, 3)):
            lines = [json.dumps(motion(f"r{n}", minute)) + "\n" for n in range(count)]
            replay.stdin.write("".join(lines) + '\n{"variable": "Motion", ' * (count == 3))
            replay.stdin.flush()
            answers = [json.loads(replay.stdout.readline()) for _ in lines]
            assert [answer["args"] for answer in answers] == [[f"r{n}"] for n in range(count)]
    assert replay.returncode == 1  # for the line that was cut off
