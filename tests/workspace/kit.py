"""Small knowledge bases and shorthands for the workspace's tests."""

import json
from pathlib import Path

import numpy as np

from situate import Settings, Workspace
from situate.knowledge.loading.loader import parse
from situate.knowledge.syntax.terms import parse_instance

CASES = Path(__file__).parent.parent / "cases"

CHAIN = """
time: {step: 1s}
entities: {Room: {}}
variables:
  Occupied(Room, Time): {states: [no, yes]}
  Motion(Room, Time): {states: [off, on]}
fragments:
  room:
    resident:
      Occupied(r, t):
        - given: Occupied(r, t-1)
          table: {no: [0.9, 0.1], yes: [0.2, 0.8]}
        - table: [0.5, 0.5]
      Motion(r, t):
        given: Occupied(r, t)
        table: {no: [0.9, 0.1], yes: [0.3, 0.7]}
targets: [Occupied]
"""
# The same with a hidden timeless parent, so that it never forgets.
HIDDEN = (
    CHAIN.replace("variables:", "variables:\n  Use(Room): {states: [seldom, often]}")
    .replace("    resident:", "    resident:\n      Use(r): {table: [0.5, 0.5]}")
    .replace("given: Occupied(r, t-1)", "given: Use(r), Occupied(r, t-1)")
    .replace(
        "{no: [0.9, 0.1], yes: [0.2, 0.8]}",
        "{'seldom, no': [0.9, 0.1], 'often, no': [0.8, 0.2], '_, yes': [0.2, 0.8]}",
    )
)
MOVES = np.array([[0.9, 0.1], [0.2, 0.8]])
SEES = np.array([[0.9, 0.1], [0.3, 0.7]])


def kb(text):
    return parse({"kb.yaml": text})


def workspace(text, **settings):
    return Workspace(kb(text), Settings(**settings))


def about(term, time=None, **more):
    variable, args = parse_instance(term)
    when = {} if time is None else {"time": time}
    return {"variable": variable, "args": list(args), **when, **more}


def say(term, value, time=None, **more):
    return about(
        term, time, **{"likelihood" if isinstance(value, dict) else "value": value}, **more
    )


def lines(case, name):
    return [json.loads(line) for line in (CASES / case / f"{name}.jsonl").read_text().splitlines()]


def source(case):
    return (CASES / case / "kb" / f"{case}.yaml").read_text()


def loaded(case, **settings):
    ws = workspace(source(case), **settings)
    for report in lines(case, "reports"):
        ws.report(report)
    return ws


def forward(readings, until, moves=MOVES):
    """P(Occupied = yes) in CHAIN, by the textbook filter. `readings` maps steps to 0 or 1."""
    belief, step = np.array([0.5, 0.5]), min(readings)
    for at in sorted(readings):
        belief = belief @ np.linalg.matrix_power(moves, at - step) * SEES[:, readings[at]]
        belief, step = belief / belief.sum(), at
    belief = belief @ np.linalg.matrix_power(moves, until - step)
    return belief[1] / belief.sum()
