"""Chains of hidden variables with a sensor on each, and streams of their reports.

Hidden variable i depends on its own last value and on the present value of variable i - 1. The
last one is the target. The probabilities are seeded random numbers.
"""

from __future__ import annotations

import random
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import count

import numpy as np
import orjson

STEP = 60
START = 1_735_689_600  # 2025-01-01


def states(size: int) -> list[str]:
    return [f"s{i}" for i in range(size)]


def _table(rows: np.ndarray) -> dict[str, list[float]]:
    return {", ".join(f"s{i}" for i in at): rows[at].tolist() for at in np.ndindex(rows.shape[:-1])}


class ChainModel:
    def __init__(self, *sizes: int) -> None:
        draw = np.random.default_rng(0)
        self.sizes = sizes
        self.hidden = [f"Hidden{i}" for i in range(len(sizes))]
        self.sensors = [f"Sensor{i}" for i in range(len(sizes))]
        self.first, self.moves, self.readings = [], [], []
        for i, size in enumerate(sizes):
            above, even = sizes[max(i - 1, 0) : i], np.full(size, 3.0)
            stay = np.eye(size).reshape(size, *(1 for _ in above), size)
            self.first.append(draw.dirichlet(even))
            self.moves.append(0.7 * stay + 0.3 * draw.dirichlet(even, (size, *above)))
            self.readings.append(0.6 * np.eye(size) + 0.4 * draw.dirichlet(even, size))

    def document(self, step: str = f"{STEP}s") -> dict:
        """The knowledge base."""
        variables, resident = {}, {}
        for i, (hidden, sensor) in enumerate(zip(self.hidden, self.sensors, strict=True)):
            for name in (hidden, sensor):
                variables[f"{name}(Thing, Time)"] = {"states": states(self.sizes[i])}
            given = f"{hidden}(x, t-1)" + (f", {self.hidden[i - 1]}(x, t)" if i else "")
            resident[f"{hidden}(x, t)"] = [
                {"given": given, "table": _table(self.moves[i])},
                {"table": self.first[i].tolist()},
            ]
            resident[f"{sensor}(x, t)"] = {
                "given": f"{hidden}(x, t)",
                "table": _table(self.readings[i]),
            }
        return {
            "time": {"step": step},
            "entities": {"Thing": {}},
            "variables": variables,
            "fragments": {"chain": {"resident": resident}},
            "targets": [self.hidden[-1]],
        }

    def stream(self, entities: int) -> Iterator[bytes]:
        """JSON reports without end: in each step, every sensor of every entity, shuffled."""
        draw = random.Random(0)
        slots = [(f"e{n}", i) for n in range(entities) for i in range(len(self.sizes))]
        for step in count():
            draw.shuffle(slots)
            for at, (entity, i) in enumerate(slots):
                moment = datetime.fromtimestamp(START + STEP * step + STEP * at // len(slots), UTC)
                yield orjson.dumps(
                    {
                        "variable": self.sensors[i],
                        "args": [entity],
                        "time": moment,
                        "value": f"s{draw.randrange(self.sizes[i])}",
                    },
                    option=orjson.OPT_UTC_Z,
                )


SMALLEST = ChainModel(2)
THREE = ChainModel(3, 3, 2)
