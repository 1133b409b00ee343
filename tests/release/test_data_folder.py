"""Today's daemon takes over a data folder of release 0.1.0, and behaves as that release did."""

import json
import shutil

import pytest

from tests.release import observing as see
from tests.support.waiting import until

RECORDED = json.loads((see.HERE / "recorded.json").read_text())
PUBLIC = json.loads((see.HERE / "public.json").read_text())
DISTRIBUTIONS = "posterior", "without", "members", "unseen"


def differences(old, new, path=""):
    """Where `new` departs from `old`. A message may gain keys, but a distribution no states."""
    if isinstance(old, dict) and isinstance(new, dict):
        found = [f"{path}/{key} is missing" for key in old.keys() - new.keys()]
        if path.rpartition("/")[2] in (*DISTRIBUTIONS, "retained"):
            found += [f"{path}/{key} is new" for key in new.keys() - old.keys()]
        for key in old.keys() & new.keys():
            found += differences(old[key], new[key], f"{path}/{key}")
        return found
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return differences(dict(enumerate(old)), dict(enumerate(new)), path)
    expected = pytest.approx(old, rel=0, abs=1e-9) if isinstance(old, float) else old
    return [] if new == expected else [f"{path}: {old!r} has become {new!r}"]


def assert_as_recorded(moment, client, site):
    old = RECORDED[moment]
    assert differences(old["answers"], see.answers(client)) == []
    assert see.export(site) == old["export"]

    def published():
        new = {"retained": see.retained(client), "status": client.latest.get("situate/status")}
        return differences({key: old[key] for key in new}, new)

    until(lambda: not published(), lambda: f"the release's topics: {published()}")


@pytest.fixture
def site(tmp_path):
    return shutil.copytree(see.HERE / "site", tmp_path / "site")


@pytest.mark.parametrize("checkpoint", ["kept", "deleted", "damaged"])
def test_the_daemon_carries_on_from_the_releases_folder(site, mosquitto, connect, checkpoint):
    file = site / "data" / "checkpoint"
    if checkpoint == "deleted":
        file.unlink()
    elif checkpoint == "damaged":
        content = bytearray(file.read_bytes())
        content[len(content) // 2] ^= 0xFF
        file.write_bytes(content)
    client = connect(mosquitto, see.TOPICS)
    see.send(client, "retained", retain=True)  # undated: only the journal knows them as repeats

    with see.daemon_at(site, mosquitto) as daemon:
        assert_as_recorded("at_start", client, site)
        see.send(client, "repeats")
        assert_as_recorded("at_start", client, site)
        assert client.on("situate/rejected") == []
        see.send(client, "news")
        assert_as_recorded("after_news", client, site)

        if checkpoint == "kept":  # what it has written since must be good for a restart too
            assert daemon.stop() == 0
            daemon.start()
            assert_as_recorded("after_news", client, site)


def test_the_folder_can_be_exported_and_backed_up_before_any_daemon_has_run(site, tmp_path):
    assert see.export(site) == RECORDED["at_start"]["export"]
    backup = tmp_path / "backup"
    see.command("journal", "backup", "--data", str(site / "data"), "--out", str(backup / "data"))
    assert see.export(backup) == RECORDED["at_start"]["export"]


def test_the_daemon_keeps_its_error_codes_topics_routes_and_metrics(site, mosquitto, connect):
    client = connect(mosquitto, see.TOPICS)
    with see.daemon_at(site, mosquitto) as daemon:
        assert see.refusals(client) == [*see.SCRIPT["bad_reports"], *see.SCRIPT["bad_questions"]]
        assert client.on("situate/rejected")[0].keys() >= {"error", "topic", "payload"}
        client.report({"variable": "Motion", "args": ["cellar"], "source": "new", "value": "on"})
        assert client.wait("situate/surprises").keys() >= {"report", "probability"}
        assert all(see.fetch(daemon, route) for route in PUBLIC["routes"])
        assert json.loads(see.fetch(daemon, "/healthz")).keys() >= {*RECORDED["at_start"]["status"]}
        assert set(PUBLIC["metrics"]) - set(see.metrics(daemon)) == set()
    client.status(state="offline")
