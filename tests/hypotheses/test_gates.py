import math

import numpy as np
import pytest

from situate.hypotheses.members.gates import locate, near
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
    assert near(Gate(distance=(*PLACE, km)), points, points).all()
    assert not near(Gate(distance=(*PLACE, km - 0.001)), points, points)[0, 1]
