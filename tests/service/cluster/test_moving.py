"""A daemon's reports into a cluster, through retention and a lost disk, and into another."""

import shutil

from tests.support.cluster import Oracle, spread
from tests.support.cluster_faults import WEATHER
from tests.support.rooms import START, motion, write_rooms
from tests.support.waiting import PATIENCE, until


def agrees(oracle, client):
    until(lambda: not oracle.differences(client.latest), lambda: oracle.differences(client.latest))
    return True


def test_a_daemon_becomes_a_cluster_which_is_resharded(
    tmp_path, mosquitto, start_daemon, make_cluster, connect
):
    kb = write_rooms(tmp_path / "kb", WEATHER)
    daemon, client, oracle = start_daemon(kb, mosquitto), connect(mosquitto), Oracle(kb)

    def send(*reports):
        oracle.report(*reports)
        client.report(reports)

    history = [
        motion(f"room{n % 9}", n // 9, "on" if n % 4 else "off", id=f"r{n}") for n in range(2500)
    ]
    undated = motion("hall", None, id="undated")
    send(*history, undated, {"retract": "r3"}, {"retract": "later"}, {"retire": "room8"})
    send({"variable": "Weather", "time": START + 60 * 270, "value": "wet"})
    client.status(accepted=oracle.accepted)
    cluster = make_cluster(kb, nodes="a")
    cluster.servers[0].start()
    command = "import", "--kb", kb, "--data", daemon.data
    assert "another daemon is using it" in cluster.command(*command).stderr
    assert daemon.stop() == 0
    client.status(state="offline")

    # These wait in the daemon's session.
    send(
        undated,
        motion("hall", 300, id="later"),
        *(motion(f"room{n}", 301, id="r0") for n in range(5)),
    )
    assert "Imported 2,505 reports" in cluster.command(*command).stderr
    cluster.nodes["a"].start(wait=None)
    client.status(spread("a"), accepted=oracle.accepted)
    assert agrees(oracle, client)
    until(lambda: len(client.on("situate/rejected")) == len(oracle.refusals) == 5, "refusals")
    assert [each["error"] for each in client.on("situate/rejected")] == oracle.refusals

    exported = cluster.export()
    assert len(exported) == oracle.accepted
    assert cluster.nodes["a"].stop() == 0
    client.status(state="offline")
    other = make_cluster(kb, "other", nodes="a", cluster={"shards": 3}).start()
    client.status(spread("a"), accepted=0)
    client.report(exported)
    client.status(accepted=oracle.accepted)
    assert agrees(oracle, client)

    # A folder belongs to its cluster.
    node = cluster.nodes["a"]
    node.configure(other.configs["a"])
    assert node.start(wait=None).process.wait(PATIENCE) == 1
    assert "does not hold the cluster that this folder was part of" in node.log()


def test_retention_bounds_the_log_and_a_new_disk_gets_what_is_kept(
    tmp_path, make_cluster, mosquitto, connect
):
    lasting = "  Pet(Room): {states: [no, yes]}\n  Motion"
    kb = write_rooms(tmp_path / "kb", WEATHER.replace("60s", "1s").replace("  Motion", lasting, 1))
    cluster = make_cluster(kb, nodes="a", config={"journal": {"retention": "4s"}}).start()
    client, node = connect(mosquitto), cluster.nodes["a"]
    client.status(spread("a"))
    pet = {"variable": "Pet", "args": ["hall"], "value": "yes", "id": "pet", "time": START}
    old = [{**motion(f"room{n % 7}"), "time": START + n / 100, "id": f"r{n}"} for n in range(3000)]
    recent = [{**motion(f"room{n}"), "time": START + 100} for n in range(7)]
    client.report([pet, *old, *recent])
    client.status(accepted=3008)
    until(lambda: len(node.events("reports_expired")) >= 3, "retention")
    client.report({"retract": "nothing"})

    def stored():
        log = cluster.servers[0].streams()["log"]["state"]
        return log["messages"], cluster.servers[0].streams()["files"]["state"]["num_subjects"]

    until(lambda: stored()[0] == 0, stored)
    node.kill()
    shutil.rmtree(node.data)
    node.start(wait=None).wait_log("snapshot_restored", 5)
    oracle = Oracle(kb)
    oracle.report(pet, *recent)
    client.report({**pet, "args": ["room1"]})
    assert client.wait("situate/rejected")["error"]["code"] == "id_conflict"
    client.status(spread("a"), accepted=3009)
    assert agrees(oracle, client)
    assert len(cluster.export()) == len([pet, *recent, "the retraction"])
