# Is an office in use, by its light and its air?
#
# The probabilities are made up, as a start for `situate fit`. docs/tutorial.md learns them from
# the occupancy data of Candanedo and Feldheim (2016), through the *.columns mappings here.

time: {step: 60s}

entities:
  Room: {}

variables:
  Occupied(Room, Time): {states: [no, yes]}
  # In lux.
  Light(Room, Time): {states: [dark, dim, bright], bins: [100, 365]}
  # In ppm.
  Co2(Room, Time): {states: [fresh, stale], bins: [600]}
  # In ppm, since the minute before.
  Co2Change(Room, Time): {states: [plunging, falling, level, rising, soaring], bins: [-3, -1, 1, 3]}

fragments:
  light:
    resident:
      Light(r, t):
        given: Occupied(r, t)
        table:
          no: [0.7, 0.2, 0.1]
          yes: [0.1, 0.2, 0.7]

  # Air stays stale for hours after people leave, so its level is no fresh evidence each minute.
  # Its change is: people add CO2, and an empty room loses it faster the more that it holds.
  air:
    resident:
      Co2(r, t):
        - given: Co2(r, t-1)
          table:
            fresh: [0.99, 0.01]
            stale: [0.01, 0.99]
        - table: [0.5, 0.5]
      Co2Change(r, t):
        given: Occupied(r, t), Co2(r, t)
        table:
          no, fresh: [0.1, 0.2, 0.4, 0.2, 0.1]
          no, stale: [0.4, 0.3, 0.1, 0.1, 0.1]
          yes, fresh: [0.1, 0.1, 0.2, 0.2, 0.4]
          yes, stale: [0.2, 0.2, 0.2, 0.2, 0.2]

targets: [Occupied]
