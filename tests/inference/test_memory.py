"""Where chains with a `t-1` parent start. The numbers are made up."""

import numpy as np
import pytest

from situate import Workspace
from situate.inference.components.replay import Replay
from tests.workspace.kit import CHAIN, MOVES, SEES, about, forward, kb, say, workspace

T0 = 1_772_352_000
LATCH = """
time: {step: 1s}
entities: {Room: {}, Device: {}, Floor: {}}
variables:
  Motion(Room, Time): {states: [off, on], silence: off}
  Door(Room, Time): {states: [closed, open], hold: 24h}
  Inside(Room, Time): {states: [no, yes]}
fragments:
  latch:
    resident:
      Motion(r, t): {table: [0.9, 0.1]}
      Door(r, t): {table: [0.5, 0.5]}
      Inside(r, t):
        - given: Motion(r, t), Door(r, t), Inside(r, t-1)
          table:
            on, _, _: [0.001, 0.999]
            off, open, _: [0.999, 0.001]
            off, closed, yes: [0.001, 0.999]
            off, closed, no: [0.999, 0.001]
        - table: [0.8, 0.2]
targets: [Inside]
"""
# A timer that has run for one step is `old`, so it shows whether a report has started it.
TIMERS = """
time: {step: 1s}
entities: {Room: {}, Device: {}, Floor: {}}
variables:
  Weather(Time): {states: [dry, wet]}
  Damp(Room, Time): {like: Weather}
  Relay(Device, Time): {like: Weather}
  Hum(Device, Time): {like: Weather}
  Mode(Room, Time): {like: Weather, default: dry}
  DeviceOf(Room): {refers: Device}
  FloorOf(Room): {refers: Floor}
  Stair(Room, Time): {like: Weather}
  Step(Room, Time): {like: Weather}
  Timer(Room, Time): {states: [new, old]}
  FloorTimer(Floor, Time): {like: Timer, combine: noisy-or}
  HouseTimer(Time): {like: Timer}
fragments:
  inputs:
    resident:
      Weather(t): {table: [0.5, 0.5]}
      Damp(r, t): {given: Weather(t), table: {else: [0.5, 0.5]}}
      Relay(d, t): {table: [0.5, 0.5]}
      Hum(d, t): {given: "Relay(d, t)", table: {else: [0.5, 0.5]}}
      Stair(r, t): {table: [0.5, 0.5]}
      Step(r, t): {given: "Stair(r, t)", table: {else: [0.5, 0.5]}}
      Timer(r, t):
        - given: Timer(r, t-1), Weather(t), Relay(DeviceOf(r), t), Mode(r, t)
          table: {else: [0, 1]}
        - table: [1, 0]
      HouseTimer(t):
        - {given: "HouseTimer(t-1), Weather(t)", table: {else: [0, 1]}}
        - table: [1, 0]
      FloorTimer(f, t):
        - {given: "FloorTimer(f, t-1)", table: {else: [0, 1]}}
        - table: [1, 0]
  members:
    when: {FloorOf(r): f}
    resident:
      FloorTimer(f, t): {given: "Stair(r, t)", table: {else: [1, 0]}}
facts: {DeviceOf(hall): d1, FloorOf(hall): top}
"""
# `Seen` needs `Occupied` from the door's first report on, but that does not start `Occupied`.
SEEN = CHAIN.replace(
    "variables:",
    """variables:
  Door(Room, Time): {states: [closed, open]}
  Seen(Room, Time): {states: [no, yes]}""",
).replace(
    "targets: [Occupied]",
    """      Door(r, t): {table: [0.5, 0.5]}
      Seen(r, t):
        - given: Occupied(r, t), Seen(r, t-1), Door(r, t)
          table: {"no, no, _": [1, 0], "yes, no, _": [0.99, 0.01], else: [0, 1]}
        - {given: "Occupied(r, t)", table: {no: [1, 0], yes: [0.99, 0.01]}}
targets: [Occupied, Seen]""",
)


def yes(ws, term, time=None):
    answer = ws.ask(about(term, time))
    assert answer["exact"]
    return list(answer["posterior"].values())[1]


def test_a_latch_remembers_the_motion_that_set_it():
    ws = workspace(LATCH)
    ws.report(say("Door(bath)", "closed", T0))
    for step, value in enumerate(["off", "on", "off"]):
        ws.report(say("Motion(bath)", value, T0 + step))
    assert yes(ws, "Inside(bath)") == pytest.approx(0.998002, abs=1e-9)
    (change,) = ws.changes()
    assert change.payload["probability"] == pytest.approx(0.998002, abs=1e-9)


@pytest.mark.parametrize(
    ("reported", "started"),
    [
        ("Weather", {"HouseTimer"}),
        ("Damp(hall)", {"HouseTimer", "Timer(hall)"}),
        ("Damp(attic)", {"HouseTimer"}),
        ("Relay(d1)", {"Timer(hall)"}),
        ("Relay(d2)", set()),
        ("Hum(d1)", set()),
        ("Mode(hall)", {"Timer(hall)"}),
        ("Stair(hall)", {"FloorTimer(top)"}),
        ("Step(hall)", {"FloorTimer(top)"}),
        ("Step(attic)", set()),
    ],
)
def test_which_reports_start_a_chain(reported, started):
    ws, timers = workspace(TIMERS), ("Timer(hall)", "FloorTimer(top)", "HouseTimer")
    ws.report(about(reported, T0 - 9, offline=True))
    ws.report(say(reported, "wet", T0, id="r"))
    assert {timer for timer in timers if yes(ws, timer, T0 + 1)} == started
    assert not any(yes(ws, timer, T0) for timer in timers)
    ws.report({"retract": "r"})
    assert not any(yes(ws, timer, T0 + 1) for timer in timers)


def test_a_latch_starts_its_parent_earlier_for_itself_alone(monkeypatch):
    ws, readings = Workspace(kb(SEEN)), {step: step % 7 // 5 for step in range(3, 400)}
    ws.report(say("Door(a)", "closed", T0))
    joint = np.array([0.5, 0.5])[:, None] * [[1, 0], [0.99, 0.01]]
    published, read, segment = {}, [], Replay._segment
    monkeypatch.setattr(Replay, "_segment", lambda *args: read.append(1) or segment(*args))
    for step in range(1, 400):
        joint = MOVES.T @ joint
        joint[1] = joint[1] @ [[0.99, 0.01], [0, 1]]
        if step in readings:
            joint *= SEES[:, readings[step], None]
            joint /= joint.sum()
            read.clear()
            ws.report(say("Motion(a)", ["off", "on"][readings[step]], T0 + step))
            published |= {c.name: c.payload["posterior"]["yes"] for c in ws.changes()}
            alone = forward({s: v for s, v in readings.items() if s <= step}, step)
            assert published == pytest.approx({"Occupied": alone, "Seen": joint[:, 1].sum()})
    assert len(read) < 10  # the history is not read again
