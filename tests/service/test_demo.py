"""`situate demo`, as a new user meets it."""

import os
import re
import signal
import subprocess
import sys
import urllib.request
import zipfile
from pathlib import Path

from situate import Workspace, load
from situate.authoring.story import demo_story, examples
from tests.support.waiting import PATIENCE, listening

ROOT = Path(__file__).parents[2]


def check_story(output):
    marks = [" is hypothesised", " now exists", " is overturned"]
    places = [output.index(mark) for mark in marks]
    assert places == sorted(places)
    assert re.search(r"\d+%, was \d+%", output)


def test_the_story_is_what_its_captions_say():
    """An edit of the example or of the simulator can change the world that the seed draws."""
    name, scenes = demo_story()
    workspace, shown, history = Workspace(load(examples() / name)), {}, []
    for _, reports in scenes:
        assert all(map(workspace.report, reports))
        for change in workspace.changes():
            if change.kind == "hypothesis" and change.payload:
                members = change.payload["members"]
                shown[change.name] = {member for member in members if members[member] > 0.5}
            elif change.kind == "hypothesis":
                del shown[change.name]
        history.append(dict(shown))
    north = {"SamBattalion@site1": {"site1", "site2"}}
    south = {"SamBattalion@site3": {"site3", "site4", "site5", "command_post1"}}
    wider = {"SamBattalion@site3": south["SamBattalion@site3"] | {"site6"}}
    assert history == [
        {"SamBattalion@site1": {"site1"}},
        north,
        north | {"SamBattalion@site3": {"site3", "site4"}},
        north | south,
        north | wider,
        wider,
    ]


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
