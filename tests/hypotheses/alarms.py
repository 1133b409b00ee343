"""A small model of alarms in time, and seeded streams of them."""

from itertools import accumulate
from random import Random

from tests.workspace.kit import say

ALARMS = """
time: {step: 1m}
entities: {Site: {}, Group: {}}
variables:
  GroupOf(Site): {refers: Group}
  Kind(Group): {states: [a, b]}
  Look(Site): {states: [a, b]}
  Storm: {states: [no, yes]}
hypotheses:
  group:
    entity: Group
    rate: 0.7
    gate: {within: 60s}
    roles: {site: {link: GroupOf, count: {poisson: 3}, detect: 0.6, alone: 0.4}}
fragments:
  storm: {resident: {Storm: {table: [0.8, 0.2]}}}
  group: {resident: {Kind(g): {table: [0.6, 0.4]}}}
  site:
    resident:
      Look(s):
        - {given: Kind(GroupOf(s)), table: {a: [0.9, 0.1], b: [0.1, 0.9]}}
        - table: [0.5, 0.5]
targets: [GroupOf, Kind]
"""
FEATURES = {
    "duration": ("rate: 0.7", "rate: 0.7\n    per: 1m\n    duration: {20s: 0.7, 90s: 0.3}"),
    "shared": ("{table: [0.6, 0.4]}", "{given: Storm, table: {no: [0.6, 0.4], yes: [0.5, 0.5]}}"),
    "closing": ("gate:", "close_after: 10m\n    gate:"),
}


def model(*features):
    found = ALARMS
    for feature in features:
        found = found.replace(*FEATURES[feature])
    return found


def alarms(count, seed=0, gaps=(7, 20, 30, 45), start=0):
    """Each one's time and look."""
    random = Random(seed)
    times = accumulate(random.choices(gaps, k=count), initial=start)
    return {f"s{seed}-{n}": (next(times), random.choice("ab")) for n in range(count)}


def send(ws, some):
    for site, (time, look) in some.items():
        ws.report(say(f"Look({site})", look, time, id=site))
    return ws
