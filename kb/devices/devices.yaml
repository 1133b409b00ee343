# Which rooms are in use, from off-the-shelf devices? The recipes in config/ feed this
# knowledge base. Every probability is made up: `situate fit` learns yours.
time: {step: 60s}

entities:
  Room: {}

variables:
  Occupied(Room, Time): {states: [no, yes]}

  # An infrared sensor is silent unless triggered, so a quiet minute counts as `off`. On and off
  # again within one minute counts as `on`. It says `on` once, however long the motion lasts.
  Motion(Room, Time): {states: [off, on], silence: off, pulse: on, hold: 5m}

  # These report only on change, so each value stands until the next, or until it is too old.
  Door(Room, Time): {states: [closed, open], hold: 12h}
  Light(Room, Time): {states: [dark, dim, bright], bins: [20, 300], hold: 10m}
  CameraMotion(Room, Time): {states: [off, on], pulse: on, hold: 10m}

  # These count only in the minute of their report.
  Co2(Room, Time): {states: [fresh, stale], bins: [800]}
  Person(Room, Time): {states: [no, yes]}

fragments:
  occupancy:
    resident:
      Occupied(r, t):
        - given: Occupied(r, t-1)
          table: {no: [0.98, 0.02], yes: [0.05, 0.95]}
        - table: [0.7, 0.3]

  # A held value is evidence again in every minute, so its table must be mild.
  sensors:
    resident:
      Motion(r, t):
        given: Occupied(r, t)
        table: {no: [0.99, 0.01], yes: [0.6, 0.4]}
      Door(r, t):
        given: Occupied(r, t)
        table: {no: [0.6, 0.4], yes: [0.55, 0.45]}
      Light(r, t):
        given: Occupied(r, t)
        table: {no: [0.4, 0.3, 0.3], yes: [0.28, 0.34, 0.38]}
      Co2(r, t):
        given: Occupied(r, t)
        table: {no: [0.8, 0.2], yes: [0.55, 0.45]}

  camera:
    resident:
      CameraMotion(r, t):
        given: Occupied(r, t)
        table: {no: [0.9, 0.1], yes: [0.6, 0.4]}
      Person(r, t):
        given: Occupied(r, t)
        table: {no: [0.99, 0.01], yes: [0.2, 0.8]}

targets: [Occupied]
