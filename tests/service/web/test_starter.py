"""The report that the empty page offers."""

import json
import shlex

import pytest

from situate import Workspace, load
from situate.authoring.story import examples
from situate.config.addresses import BrokerAddress
from situate.config.file import Config
from situate.service.web.starter import commands, first_report

NOW = 1_800_000_000


@pytest.mark.parametrize("name", sorted({file.parent.name for file in examples().glob("*/*.yaml")}))
async def test_it_moves_a_published_target_of_every_example_as_promised(name):
    workspace = Workspace(load(examples() / name))

    async def ask(question):
        return json.dumps(workspace.ask(question, now=NOW))

    workspace.changes(now=NOW)
    offer = await first_report(workspace.kb, Config(), ask)
    promised = offer["answer"]
    assert workspace.report(offer["report"], now=NOW)
    published = {(c.name, *c.args): c.payload for c in workspace.changes(now=NOW)}
    posterior = published[promised["variable"], *promised["args"]]["posterior"]
    assert posterior == pytest.approx(promised["posterior"], abs=1e-9)
    assert posterior[promised["state"]] > promised.get("was", 0)


@pytest.mark.parametrize("tls", [False, True])
def test_names_stay_text_in_the_commands(tls):
    report = {"variable": "V", "args": ["it's $(a) `b` \\ \n ü"], "value": '"; c'}
    lines = commands(report, Config(prefix="a&b"), BrokerAddress("::1", 1, tls))
    assert [program for program, _ in lines] == ["curl", "mosquitto_pub"][tls:]
    for program, line in lines:
        words = shlex.split(line)
        assert json.loads(words[words.index("-d" if program == "curl" else "-m") + 1]) == report
        assert {"a&b/reports/first", "mqtt://[::1]:1/a%26b/reports/first"} & set(words)
