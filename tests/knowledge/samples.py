"""A vocabulary that small test knowledge bases share."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
CASES = ["air-defence", "artillery", "house", "outage"]

VOCABULARY = """\
entities: {Room: {}, Hall: {is_a: Room}, Cellar: {is_a: Room}, Floor: {}}
variables:
  Storm: {states: [no, yes]}
  Mode(Room): {states: [a, b, c]}
  Pet(Room): {states: [no, yes]}
  Wet(Room): {states: [no, yes], combine: noisy-or}
  Near(Room, Room): {states: [no, yes], default: no}
  Lit(Floor): {states: [no, yes]}
  Area(Room): {numeric: true}
  FloorOf(Room): {refers: Floor}
  Next(Room): {refers: Room}
  Busy(Room, Time): {states: [no, yes]}
"""


def files(text):
    return {"names.yaml": VOCABULARY, "f.yaml": text}
