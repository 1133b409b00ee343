# Which rooms are in use?
#
# Rooms on one floor are busy together, a pet can set off a motion sensor, and a sound may have
# come from one of several rooms. It shows time, numeric readings, an uncertain context and an
# uncertain reference. The probabilities are made up.
#
#   situate query --kb kb/house --reports kb/house/reports.jsonl 'Occupied(kitchen)'

# Reports within one minute bear on the same instance of a variable.
time: {step: 60s}

entities:
  Room: {}
  Floor: {}
  Sound: {}

variables:
  FloorOf(Room): {refers: Floor}
  # A likelihood over rooms makes this reference uncertain, and the evidence then weighs them.
  HeardIn(Sound): {refers: Room}
  Household: {states: [home, away]}
  Pet(Room): {states: [no, yes]}
  Busy(Floor, Time): {states: [no, yes]}
  Occupied(Room, Time): {states: [no, yes]}
  Motion(Room, Time): {states: [off, on]}
  # A reported number is binned: dark below 20 lux, dim below 300, and bright from there.
  Light(Room, Time): {states: [dark, dim, bright], bins: [20, 300]}
  # A reading in ppm, used as it is.
  Co2(Room, Time): {numeric: true}
  Heard(Sound, Time): {states: [hum, voice]}

fragments:
  house:
    resident:
      Household: {table: [0.7, 0.3]}
      Pet(r): {table: [0.8, 0.2]}
      Busy(f, t):
        - given: Busy(f, t-1), Household
          table:
            no, home: [0.9, 0.1]
            yes, home: [0.05, 0.95]
            no, away: [0.995, 0.005]
            yes, away: [0.4, 0.6]
        - table: [0.5, 0.5]

  occupancy:
    resident:
      # The first alternative whose parents all exist is used: for a room on a known floor,
      # for any other room, and for a room's first step.
      Occupied(r, t):
        - given: Occupied(r, t-1), Busy(FloorOf(r), t)
          table:
            no, no: [0.99, 0.01]
            no, yes: [0.85, 0.15]
            yes, no: [0.4, 0.6]
            yes, yes: [0.08, 0.92]
        - given: Occupied(r, t-1)
          table: {no: [0.95, 0.05], yes: [0.1, 0.9]}
        - table: [0.8, 0.2]

  sensors:
    resident:
      Motion(r, t):
        given: Occupied(r, t)
        table: {no: [0.98, 0.02], yes: [0.35, 0.65]}
      Light(r, t):
        given: Occupied(r, t)
        table: {no: [0.6, 0.3, 0.1], yes: [0.1, 0.3, 0.6]}
      Co2(r, t):
        given: Occupied(r, t)
        # Each row is a mean and a standard deviation.
        normal: {no: [480, 120], yes: [850, 260]}
      Heard(s, t):
        - given: Occupied(HeardIn(s), t)
          table: {no: [0.95, 0.05], yes: [0.3, 0.7]}
        - table: [0.9, 0.1]

  # Nobody reports Pet, but it has a distribution. So it becomes a parent of Motion that selects
  # between this fragment and `sensors`, and false alarms are evidence of a pet.
  motion_with_pet:
    extends: sensors
    when:
      Pet(r): yes
    resident:
      Motion(r, t):
        given: Occupied(r, t)
        table: {no: [0.7, 0.3], yes: [0.25, 0.75]}

# The shed is on no floor, so it does not depend on Busy.
facts:
  FloorOf(kitchen): ground
  FloorOf(lounge): ground

targets: [Occupied, Household]
