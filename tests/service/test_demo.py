"""`situate demo`, as a new user meets it."""

import os
import re
import shutil
import signal
import subprocess
import sys
import urllib.request
import zipfile
from pathlib import Path

from situate import Workspace, load
from situate.authoring.story import STORIES, examples
from tests.support.waiting import PATIENCE, listening

ROOT = Path(__file__).parents[2]


def check_story(output):
    marks = [" is hypothesised", " now exists", " is overturned"]
    places = [output.index(mark) for mark in marks]
    assert places == sorted(places)
    assert re.search(r"\d+%, was \d+%", output)


def played(name, folder):
    """After each scene: the likely members of each group, and the state of each target."""
    story = STORIES[name]
    kb = shutil.copytree(examples() / story.example, folder / name)
    (kb / "story.yaml").write_text(story.additions)
    workspace, groups, states = Workspace(load(kb)), {}, {}
    for _, reports in story.scenes():
        assert all(map(workspace.report, reports))
        for kind, name, args, payload in workspace.changes():
            if kind == "posterior":
                states[name, *args] = payload and payload["state"]
            elif payload:
                groups[name] = {member for member, p in payload["members"].items() if p > 0.5}
            else:
                del groups[name]
        yield dict(groups), dict(states)


def test_the_air_defence_story_is_what_its_captions_say(tmp_path):
    north = {"SamBattalion@site1": {"site1", "site2"}}
    south = {"SamBattalion@site3": {"site3", "site4", "site5", "post1"}}
    wider = {"SamBattalion@site3": south["SamBattalion@site3"] | {"site6"}}
    assert [groups for groups, _ in played("air-defence", tmp_path)] == [
        {"SamBattalion@site1": {"site1"}},
        north,
        north | {"SamBattalion@site3": {"site3", "site4"}},
        north | south,
        north | wider,
        wider,
    ]


def test_the_alarms_story_is_what_its_captions_say(tmp_path):
    groups, states = zip(*played("alarms", tmp_path), strict=True)
    power = {"Incident@ups-a1": {"ups-a1", "pdu-a2", "pdu-a4"}}
    cooling = {"Incident@crac-d1": {"crac-d1", "rack-d2", "rack-d3"}}
    both = {"Incident@ups-a1": power["Incident@ups-a1"] | {"switch-a3"}} | cooling
    network = {"Incident@camera-b1": {"camera-b1", "camera-b2", "door-b3"}}
    assert groups == ({}, power, power | cooling, both, both | network, both)
    assert [states[4]["Cause", name] for name in both | network] == ["power", "cooling", "network"]


def test_the_house_story_is_what_its_captions_say(tmp_path):
    used = [
        {key[1] for key, state in states.items() if state == "yes"}
        for _, states in played("house", tmp_path)
    ]
    assert used == [set(), {"bedroom"}, {"kitchen"}, {"kitchen"}, {"study"}, {"study", "kitchen"}]


def test_the_demo_from_a_wheel_until_ctrl_c(tmp_path):
    """One test, since two demos at once could both choose the usual ports."""
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    (tmp_path / "temp").mkdir()
    env = {**os.environ, "PYTHONPATH": str(tmp_path / "site"), "TMPDIR": str(tmp_path / "temp")}
    options = {"cwd": tmp_path, "env": env, "text": True}
    where = [sys.executable, "-c", "import situate; print(situate.__file__)"]
    assert subprocess.check_output(where, **options).startswith(str(tmp_path / "site"))
    command = [sys.executable, "-m", "situate", "demo"]

    demo = subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True, **options)
    try:
        url, broker = (demo.stdout.readline().split()[1] for _ in range(2))
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
            assert b"Situate" in page.read()

        # The first demo holds the usual ports, so this one must find others.
        once = subprocess.run([*command, "--once"], capture_output=True, check=False, **options)
        assert once.returncode == 0, once.stderr
        assert len(once.stderr.splitlines()) == 1, once.stderr
        check_story(once.stdout)

        assert demo.poll() is None
        os.killpg(demo.pid, signal.SIGINT)  # as a terminal does
        assert demo.wait(PATIENCE) == 0
    finally:
        demo.kill()
        demo.communicate()
    assert not listening(int(broker.rpartition(":")[2]))
    assert list((tmp_path / "temp").iterdir()) == []
