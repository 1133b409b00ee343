import math
import random

import networkx as nx
import numpy as np
import pytest

from situate.hypotheses.members import gates
from situate.hypotheses.members.gates import GateIndex, Mark, locate, near, reach_of
from situate.knowledge.kb import Gate

PLACE = ("Latitude", "Longitude")


def haversine(a, b):
    north, east = math.radians(b[0] - a[0]), math.radians(b[1] - a[1])
    cosines = math.cos(math.radians(a[0])) * math.cos(math.radians(b[0]))
    return (
        2
        * 6371.0088
        * math.asin(math.hypot(math.sin(north / 2), cosines**0.5 * math.sin(east / 2)))
    )


@pytest.mark.parametrize(
    ("a", "b"),
    [((51.5, -0.13), (48.86, 2.35)), ((0, 179.99), (0, -179.99)), ((89.99, 0), (89.99, 180))],
)
def test_distance_is_along_the_surface(a, b):
    points = np.array([(*locate(*a), 0), (*locate(*b), 0)])
    km = haversine(a, b)
    assert near(reach_of(Gate(distance=(*PLACE, km))), points, points).all()
    assert not near(reach_of(Gate(distance=(*PLACE, km - 0.001))), points, points)[0, 1]


@pytest.mark.parametrize(("km", "within"), [(None, None), (9.0, None), (None, 4.0), (25.0, 90.0)])
def test_cells_are_the_components_of_passing_pairs(km, within):
    source = random.Random(1)
    index = GateIndex(Gate(("Side",), km and (*PLACE, km), within))
    things = {}
    for _ in range(300):  # some are put again, and so move
        name, side, moment = source.randrange(150), source.choice("ab"), source.uniform(0, 300)
        place = (source.uniform(59.5, 60.5), (source.uniform(359, 361) % 360) - 180)
        things[name] = (side, place, moment)
        point = (*(locate(*place) if km else (0, 0, 0)), moment if within else 0)
        index.remove(name)
        index.add(name, Mark((side,), point))
    gone = things.popitem()[0]
    index.remove(gone)
    graph = nx.Graph(
        (a, b)
        for a, x in things.items()
        for b, y in things.items()
        if x[0] == y[0]
        and (not km or haversine(x[1], y[1]) <= km)
        and (not within or abs(x[2] - y[2]) <= within)
    )
    assert 1 < nx.number_connected_components(graph) < len(things)
    for name in things:
        assert sorted(index.cell(name, unless=[gone])) == sorted(
            nx.node_connected_component(graph, name)
        )


def test_finding_a_cell_tests_only_neighbours(monkeypatch):
    index = GateIndex(Gate(within=10.0))
    for number in range(5000):
        index.add(number, Mark((), (0, 0, 0, number // 2 * 100 + number % 2)))
    tested = []
    monkeypatch.setattr(gates, "near", lambda g, a, b: tested.append(len(b)) or near(g, a, b))
    assert sorted(index.cell(2000, unless=[0])) == [2000, 2001]
    assert sum(tested) == 1
