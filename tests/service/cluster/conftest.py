import contextlib

import pytest

from tests.support.cluster import Cluster


@pytest.fixture
def make_cluster(tmp_path, mosquitto):
    """make_cluster(kb, ...) gives a Cluster on Mosquitto that has not been started."""
    with contextlib.ExitStack() as stack:

        def make(kb, name="cluster", **options):
            cluster = stack.enter_context(Cluster(tmp_path / name, kb, mosquitto, **options))
            stack.callback(lambda: print(cluster.logs()))  # shown if the test fails
            return cluster

        yield make
