# The model of the benchmarks on a year of history. Its probabilities are made up.
time: {step: 60s}

entities:
  Room: {}

variables:
  Occupied(Room, Time): {states: [no, yes]}

  Motion(Room, Time): {states: [off, on], silence: off, pulse: on, hold: 5m}

  Door(Room, Time): {states: [closed, open], hold: 12h}
  Light(Room, Time): {states: [dark, dim, bright], bins: [20, 300], hold: 10m}
  CameraMotion(Room, Time): {states: [off, on], pulse: on, hold: 10m}

  Co2(Room, Time): {states: [fresh, stale], bins: [800]}
  Person(Room, Time): {states: [no, yes]}

fragments:
  occupancy:
    resident:
      Occupied(r, t):
        - given: Occupied(r, t-1)
          table: {no: [0.98, 0.02], yes: [0.05, 0.95]}
        - table: [0.7, 0.3]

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
