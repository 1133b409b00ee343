# Held values, silence, bins, numbers and likelihoods. Every number is made up.
time: {step: 60s}

entities:
  Room: {}

variables:
  Occupied(Room, Time): {states: [no, yes]}
  Motion(Room, Time): {states: [off, on], silence: off, pulse: on, hold: 5m}
  Door(Room, Time): {states: [closed, open], hold: 12h}
  Light(Room, Time): {states: [dark, dim, bright], bins: [20, 300], hold: 10m}
  Co2(Room, Time): {numeric: true}
  Use(Room): {states: [living, storage], default: living}
  FedBy(Room): {refers: Room}
  Powered(Room): {states: [no, yes]}
  Lease(Room): {states: [no, yes]}

fragments:
  room:
    resident:
      Occupied(r, t):
        - given: Occupied(r, t-1)
          table: {no: [0.9, 0.1], yes: [0.05, 0.95]}
        - table: [0.7, 0.3]
      Motion(r, t):
        given: Occupied(r, t)
        table: {no: [0.99, 0.01], yes: [0.8, 0.2]}
      Door(r, t):
        given: Occupied(r, t)
        table: {no: [0.6, 0.4], yes: [0.55, 0.45]}
      Light(r, t):
        given: Occupied(r, t)
        table: {no: [0.4, 0.3, 0.3], yes: [0.28, 0.34, 0.38]}
      Co2(r, t):
        given: Occupied(r, t)
        normal: {no: [450, 150], yes: [800, 250]}
      Powered(r):
        - given: Powered(FedBy(r))
          table: {no: [1, 0], yes: [0.1, 0.9]}
        - table: [0.2, 0.8]

  store:
    extends: room
    when: {Use(r): storage}
    resident:
      Occupied(r, t): {table: [0.95, 0.05]}

facts:
  Use(cellar): storage
  FedBy(cellar): hall

targets: [Occupied, Powered(cellar)]
