"""Where an editor should draw each node, for the formats that carry positions."""

from __future__ import annotations

from collections import Counter

from situate.authoring.formats.flat import FlatNetwork


def positions(network: FlatNetwork) -> dict[str, tuple[int, int]]:
    """Pixels from the top left, with each node in a row below all its parents."""
    depth: dict[str, int] = {}
    filled: Counter[int] = Counter()
    places = {}
    for node in network.in_order():
        row = depth[node.name] = 1 + max((depth[parent] for parent in node.parents), default=-1)
        places[node.name] = (20 + 200 * filled[row], 20 + 100 * row)
        filled[row] += 1
    return places
