"""A few faults under a stream of reports. `python -m benchmarks.cluster faults` tries all kinds."""

from tests.support.cluster import spread
from tests.support.cluster_faults import Trial
from tests.support.rooms import motion
from tests.support.waiting import until


def test_nothing_is_lost_to_a_paused_node_or_a_lost_quorum(tmp_path, mosquitto):
    with Trial(tmp_path, mosquitto) as trial:
        try:
            trial.inflict("node", "paused")

            cluster, client = trial.cluster, trial.stream.client
            leader = until(cluster.log_leader, "the log's leader")
            follower = next(server for server in cluster.servers if server is not leader)
            leader.kill()
            follower.kill()
            accepted = trial.oracle.accepted
            trial.stream.sent += [motion("late", None), motion("late", None, "off")]
            client.report(trial.stream.sent[-2:])
            status = client.status(lambda status: "no quorum" in (status["journal_error"] or ""))
            assert status["accepted"] == accepted
            follower.start()
            trial.check()
            client.status(spread("a", "b"))
            trial.check_export()
        finally:
            print(trial.cluster.logs())
