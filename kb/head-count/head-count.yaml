# How many people are in a room, by the light at its desks and two motion sensors?
#
# The numbers are made up, as a start for `situate fit`. head-count.columns reads the data that
# Singh, Jain, Chaudhari, Kraemer, Werner and Garg (2018) recorded and labelled: UCI data set 864.

time: {step: 30s}

entities:
  Room: {}

variables:
  People(Room, Time): {states: [0, 1, 2, 3]}
  # Whether those who are there use their lamps. Nobody reports it.
  Lamps(Room, Time): {states: [unused, used]}
  # In lux.
  Light1(Room, Time): {numeric: true}
  Light2(Room, Time): {numeric: true}
  Light3(Room, Time): {numeric: true}
  Light4(Room, Time): {numeric: true}
  Motion1(Room, Time): {states: [off, on]}
  Motion2(Room, Time): {like: Motion1}

fragments:
  # People stay, and keep to their lamps or to the dark until they have all left.
  people:
    resident:
      People(r, t):
        - given: People(r, t-1)
          table:
            0: [0.94, 0.02, 0.02, 0.02]
            1: [0.02, 0.94, 0.02, 0.02]
            2: [0.02, 0.02, 0.94, 0.02]
            3: [0.02, 0.02, 0.02, 0.94]
        - table: [0.25, 0.25, 0.25, 0.25]
      Lamps(r, t):
        - given: People(r, t-1), Lamps(r, t-1)
          table:
            0, _: [0.1, 0.9]
            _, unused: [0.99, 0.01]
            _, used: [0, 1]
        - table: [0.1, 0.9]

  # Daylight and lamps reach several desks. So each reading is linear in those before it, and shared
  # light counts once. The counts share the slopes and deviations, and differ in the light they add.
  light:
    resident:
      Light1(r, t):
        given: People(r, t), Lamps(r, t)
        normal:
          1, used: [120, &sd1 30]
          2, used: [130, *sd1]
          3, used: [140, *sd1]
          else: [10, *sd1]
      Light2(r, t):
        given: People(r, t), Lamps(r, t), Light1(r, t)
        normal:
          1, used: [30, &a2 0.1, &sd2 50]
          2, used: [120, *a2, *sd2]
          3, used: [160, *a2, *sd2]
          else: [10, *a2, *sd2]
      Light3(r, t):
        given: People(r, t), Lamps(r, t), Light1(r, t), Light2(r, t)
        normal:
          1, used: [30, &a3 0.1, &b3 0.1, &sd3 50]
          2, used: [80, *a3, *b3, *sd3]
          3, used: [160, *a3, *b3, *sd3]
          else: [10, *a3, *b3, *sd3]
      Light4(r, t):
        given: People(r, t), Lamps(r, t), Light1(r, t), Light2(r, t), Light3(r, t)
        normal:
          1, used: [15, &a4 0.1, &b4 0.1, &c4 0.1, &sd4 30]
          2, used: [15, *a4, *b4, *c4, *sd4]
          3, used: [15, *a4, *b4, *c4, *sd4]
          else: [10, *a4, *b4, *c4, *sd4]

  # These are all that tells of people in the dark.
  motion:
    resident:
      Motion1(r, t):
        given: People(r, t)
        table: {0: [0.9, 0.1], 1: [0.7, 0.3], 2: [0.5, 0.5], 3: [0.4, 0.6]}
      Motion2(r, t):
        given: People(r, t)
        table: {0: [0.9, 0.1], 1: [0.7, 0.3], 2: [0.5, 0.5], 3: [0.4, 0.6]}

targets: [People]
