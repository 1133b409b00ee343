# Is an office in use, by its light and its air?
#
# The numbers are made up, as a start for `situate fit`. docs/tutorial.md learns them from the
# occupancy data that Candanedo and Feldheim (2016) recorded and labelled, through the *.columns
# mappings here.

time: {step: 60s, zone: Europe/Brussels}

entities:
  Room: {}

variables:
  Occupied(Room, Time): {states: [no, yes]}
  # In lux.
  Light(Room, Time): {states: [dark, dim, bright], bins: [100, 365]}
  # In ppm, since the minute before.
  Co2Change(Room, Time): {states: [falling, level, rising], bins: [-0.5, 0.5]}
  # In degrees Celsius.
  Temperature(Room, Time): {numeric: true}

fragments:
  light:
    resident:
      Light(r, t):
        given: Occupied(r, t)
        table:
          no: [0.7, 0.2, 0.1]
          yes: [0.1, 0.2, 0.7]

  # Air stays stale for hours after people leave, and its level differs from week to week. So only
  # the direction counts. With wider bins, a noisy sensor would pass for a person.
  air:
    resident:
      Co2Change(r, t):
        given: Occupied(r, t)
        table:
          no: [0.4, 0.3, 0.3]
          yes: [0.3, 0.1, 0.6]

  # A room keeps nearly all of its heat from minute to minute, and people add a little. The states
  # share the slope and the deviation, so that only the added heat tells them apart.
  warmth:
    resident:
      Temperature(r, t):
        given: Occupied(r, t), Temperature(r, t-1)
        normal:
          no: [0.02, &kept 0.999, &noise 0.03]
          yes: [0.03, *kept, *noise]

targets: [Occupied]
