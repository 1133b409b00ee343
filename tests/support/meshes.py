"""Layered meshes of devices, each down if it has a fault or any feeder is down. Made-up numbers."""

from __future__ import annotations

import random
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

FAULT = 0.001
LOST = (0.03, 0.99)  # the chance that a ping is lost, if its device is up and if it is down
FRAGMENTS = f"""
entities: {{Device: {{}}}}
variables:
  Feeds(Device, Device): {{states: [no, yes], default: no}}
  Fault(Device): {{states: [no, yes]}}
  Down(Device): {{states: [no, yes], combine: noisy-or}}
  Ping(Device): {{states: [answered, lost]}}
fragments:
  device:
    resident:
      Fault(d): {{table: [{1 - FAULT}, {FAULT}]}}
      Down(d): {{causes: {{Fault(d): 1}}}}
      Ping(d):
        given: Down(d)
        table: {{no: [{1 - LOST[0]}, {LOST[0]}], yes: [{1 - LOST[1]:.2f}, {LOST[1]}]}}
  upstream:
    when: {{"Feeds(a, d)": yes}}
    resident:
      Down(d): {{causes: {{Down(a): 1}}}}
targets: [Fault, Down]
"""


@dataclass
class Mesh:
    feeders: list[list[int]]
    pings: dict[int, bool]  # whether each was lost

    @classmethod
    def draw(cls, width: int, layers: int, pings: int, faults: int, seed: int) -> Mesh:
        """Three feeders each. The pings go to the lower half, after that many faults above."""
        draw, size = random.Random(seed), width * layers
        feeders = [
            draw.sample(range((d // width - 1) * width, d // width * width), 3 * (d >= width))
            for d in range(size)
        ]
        broken, down = draw.sample(range(size // 4, size * 3 // 4), faults), []
        for device, above in enumerate(feeders):
            down.append(device in broken or any(down[each] for each in above))
        pinged = draw.sample(range(size // 2, size), pings)
        return cls(feeders, {d: draw.random() < LOST[down[d]] for d in pinged})

    def text(self) -> str:
        facts = (f"  Feeds(d{a}, d{d}): yes\n" for d, some in enumerate(self.feeders) for a in some)
        return FRAGMENTS + "facts:\n" + "".join(facts)

    def reports(self) -> list[dict]:
        return [
            {"variable": "Ping", "args": [f"d{device}"], "value": "lost" if lost else "answered"}
            for device, lost in self.pings.items()
        ]

    def reference(self, beam: int = 100_000, count: int = 400_000) -> dict[str, np.ndarray]:
        """Each device's chances, from independent draws of a method that Situate does not use.

        It sums over the sets of pinged devices that are down, one group of causes at a time, keeps
        the `beam` most promising sets, and draws faults backwards through what it has kept.
        """
        size, draw = len(self.feeders), np.random.default_rng(0)
        reach, groups = [0] * size, defaultdict(list)
        for bit, device in enumerate(self.pings):
            reach[device] = 1 << bit
        for device in reversed(range(size)):
            groups[reach[device]].append(device)
            for feeder in self.feeders[device]:
                reach[feeder] |= reach[device]
        order = sorted(groups, key=lambda bits: -bits.bit_count())
        lost = np.uint64(sum(1 << bit for bit, each in enumerate(self.pings.values()) if each))
        gains = np.log([LOST[1] / LOST[0], (1 - LOST[1]) / (1 - LOST[0])])

        def score(sets: np.ndarray, hoped: int) -> np.ndarray:
            explained = np.bitwise_count((sets | np.uint64(hoped)) & lost)
            return gains[0] * explained + gains[1] * np.bitwise_count(sets & ~lost)

        sets, weights, steps = np.zeros(1, np.uint64), np.ones(1), []
        causes = np.array([sum(r >> j & 1 for r in reach) for j in range(len(self.pings))], int)
        for bits in order:
            chance = 1 - (1 - FAULT) ** len(groups[bits])
            arcs = np.concatenate([weights * (1 - chance), weights * chance])
            sets, ends = np.unique(np.append(sets, sets | np.uint64(bits)), return_inverse=True)
            weights, cost = np.bincount(ends, arcs), np.ones(len(sets))
            # At best every lost ping is yet explained, but that takes a fault that reaches each.
            causes -= len(groups[bits]) * np.array([bits >> j & 1 for j in range(len(causes))], int)
            hoped = sum(1 << j for j, count in enumerate(causes) if count)
            for j in np.argsort(-causes).tolist():
                if hoped & int(lost) & 1 << j:
                    cost[sets & np.uint64(1 << j) == 0] = min(FAULT * causes[j] + LOST[0], 1)
            promise = np.log(weights * cost) + score(sets, hoped)
            kept = np.sort(np.argpartition(-promise, min(beam, len(sets) - 1))[:beam])
            steps.append((ends.astype(np.int32), arcs / weights[ends], kept.astype(np.int32)))
            sets, weights = sets[kept], weights[kept]
        weights = weights * np.exp(score(sets, 0))
        at = draw.choice(len(sets), count, p=weights / weights.sum())
        faults = np.zeros((size, count // 8), np.uint8)
        for bits, (ends, shares, kept) in zip(reversed(order), reversed(steps), strict=True):
            arcs = np.argsort(ends, kind="stable")
            points = (kept[at] + draw.random(count)).clip(max=shares.sum() - 1e-9)
            present, at = np.divmod(
                arcs[shares[arcs].cumsum().searchsorted(points)], len(ends) // 2
            )
            # Given that a group has a fault: its first, and then the others as they come.
            chances = (1 - FAULT) ** np.arange(len(groups[bits]))
            cases = np.flatnonzero(present)
            first = draw.choice(len(chances), len(cases), p=chances / chances.sum())
            for i, device in enumerate(groups[bits]):
                own = np.zeros(count, bool)
                own[cases] = (first == i) | (first < i) & (draw.random(len(cases)) < FAULT)
                faults[device] = np.packbits(own)
        down = faults.copy()
        for device, above in enumerate(self.feeders):
            for feeder in above:
                down[device] |= down[feeder]
        both = {"Fault": faults, "Down": down}
        return {name: np.bitwise_count(rows).sum(axis=1) / count for name, rows in both.items()}
