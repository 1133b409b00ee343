"""What reported links say: the groups, the lone members, and how much was watched."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from networkx.utils import UnionFind

from situate.evidence.evidence import Evidence
from situate.hypotheses.members import priors
from situate.hypotheses.members.gates import GateIndex, Mark, reach_of
from situate.hypotheses.members.roster import MemberIndex, RoleMember
from situate.knowledge.kb import NONE, Gate, Hypothesis


@dataclass(slots=True)
class LinkHistory:
    """The sufficient statistics. Lists of whole numbers are by role."""

    sizes: Counter[tuple[int, ...]]  # groups, by their reported members in each role
    spans: list[tuple[int, int]]  # for each group of several: its times, and microseconds they span
    lone: list[int]
    unlinked: list[int]  # members whose link is not reported
    unplaced: int  # linked members that lack a gate value or a time, in no group that has one
    exposures: Counter[float]  # the cells or stretches of time that have links, by their size


def read_links(evidence: Evidence, kind: int) -> LinkHistory:
    """For the hypothesis of that number."""
    roster, hypothesis = MemberIndex(evidence.kb, evidence), evidence.kb.hypotheses[kind]
    roles = range(len(hypothesis.roles))
    history = LinkHistory(Counter(), [], [0 for _ in roles], [0 for _ in roles], 0, Counter())
    marks: dict[RoleMember, Mark] = {}
    links: dict[RoleMember, str] = {}
    groups: defaultdict[str, list[RoleMember]] = defaultdict(list)
    for role in roles:
        known = evidence.entities(roster.type_of(RoleMember(kind, role, "")))
        for entity in sorted(known, key=evidence.arrival):
            member = RoleMember(kind, role, entity)
            if mark := roster.mark(member):
                marks[member] = mark
            finding = evidence.finding(roster.link(member))
            if finding is None or finding.value is None:
                history.unlinked[role] += 1
            else:
                groups[links.setdefault(member, str(finding.value))].append(member)
    for member in groups.pop(NONE, ()):
        history.lone[member.role] += member in marks
        history.unplaced += member not in marks
    for members in groups.values():
        if not any(member in marks for member in members):
            history.unplaced += len(members)
            continue
        history.sizes[tuple(sum(m.role == role for m in members) for role in roles)] += 1
        if len(times := [t for member in members for t in roster.moments(member)]) > 1:
            history.spans.append((len(times), max(times) - min(times)))
    measure = _watched_times if hypothesis.duration else _cell_sizes
    for size, members in measure(hypothesis, marks, links):
        if linked := sum(member in links for member in members):
            history.exposures[size * linked / len(members)] += 1
    return history


_Stretch = tuple[float, list[RoleMember]]


def _cells(gate: Gate, marks: Mapping[RoleMember, Mark]) -> list[list[RoleMember]]:
    index = GateIndex[RoleMember](gate)
    sets: UnionFind[RoleMember] = UnionFind()
    for member, mark in marks.items():
        sets.union(member, *index.kinds_near(mark, sets.__getitem__))
        index.add(member, mark)
    return sorted(map(sorted, sets.to_sets()))


def _widths(gate: Gate, marks: Mapping[RoleMember, Mark], cell: list[RoleMember]) -> float:
    """How many regions as wide as the gate a cell covers."""
    points, (chord, seconds) = np.array([marks[m].point for m in cell]), reach_of(gate)
    size = max(1.0, float(np.ptp(points[:, 3])) / seconds)
    if chord < math.inf and len(cell) > 1:
        places = points[:, :3] - points[:, :3].mean(axis=0)
        axes = np.linalg.svd(places, full_matrices=False)[2][:2]
        size *= float(np.maximum(np.ptp(places @ axes.T, axis=0) / chord, 1).prod())
    return size


def _cell_sizes(
    hypothesis: Hypothesis, marks: Mapping[RoleMember, Mark], _: Mapping[RoleMember, str]
) -> Iterator[_Stretch]:
    return (
        (_widths(hypothesis.gate, marks, cell), cell) for cell in _cells(hypothesis.gate, marks)
    )


def _watched_times(
    hypothesis: Hypothesis, marks: Mapping[RoleMember, Mark], links: Mapping[RoleMember, str]
) -> Iterator[_Stretch]:
    """Places whose histories overlap were all watched throughout. Others were watched apart."""
    gate = replace(hypothesis.gate, within=None)
    places = []
    for cell in _cells(gate, marks):
        times = [marks[member].point[3] for member in cell]
        places.append((min(times), max(times), cell))
    periods: list[tuple[float, float, list[list[RoleMember]]]] = []
    for first, last, cell in sorted(places):
        if periods and first <= periods[-1][1]:
            periods[-1][2].append(cell)
            periods[-1] = periods[-1][0], max(last, periods[-1][1]), periods[-1][2]
        else:
            periods.append((first, last, [cell]))
    for first, last, cells in periods:
        events = len({m if links.get(m, NONE) == NONE else links[m] for c in cells for m in c})
        # Watching began before the first event, and ended after the last.
        seconds = (last - first) * (events + 1) / max(events - 1, 1)
        seconds = max(seconds, priors.longest(hypothesis))
        yield from ((_widths(gate, marks, c) * seconds / hypothesis.per, c) for c in cells)
