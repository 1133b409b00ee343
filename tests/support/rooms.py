"""The smallest temporal knowledge base, with made-up numbers, and its textbook filter."""

from pathlib import Path

START = 1_772_352_000  # 2026-03-01T08:00:00Z

ROOMS = """\
time: {step: 60s}
entities: {Room: {}}
variables:
  Occupied(Room, Time): {states: [no, yes]}
  Motion(Room, Time): {states: [off, on]}
fragments:
  occupancy:
    resident:
      Occupied(r, t):
        - given: Occupied(r, t-1)
          table: {no: [0.95, 0.05], yes: [0.1, 0.9]}
        - table: [0.8, 0.2]
  sensor:
    resident:
      Motion(r, t):
        given: Occupied(r, t)
        table: {no: [0.98, 0.02], yes: [0.35, 0.65]}
targets: [Occupied]
"""

# The same, with a sensor that fires more often.
KEENER = ROOMS.replace("[0.35, 0.65]", "[0.1, 0.9]")


def write_rooms(folder, text=ROOMS):
    Path(folder).mkdir(parents=True, exist_ok=True)
    Path(folder, "rooms.yaml").write_text(text)
    return Path(folder)


def motion(room="hall", minute=0, value="on", **more):
    """A report. With `minute=None` it is undated."""
    dated = {} if minute is None else {"time": START + 60 * minute}
    return {"variable": "Motion", "args": [room], **dated, "value": value, **more}


def occupied(readings, detect=0.65):
    """P(occupied) after one reading a step: "on", "off" or None."""
    p = None
    for reading in readings:
        p = 0.2 if p is None else 0.9 * p + 0.05 * (1 - p)
        yes, no = {"on": (detect, 0.02), "off": (1 - detect, 0.98), None: (1, 1)}[reading]
        p = p * yes / (p * yes + (1 - p) * no)
    return p


def is_near(p):
    """A test for a payload."""
    return lambda answer: abs(answer.get("posterior", {}).get("yes", -1) - p) < 1e-9
