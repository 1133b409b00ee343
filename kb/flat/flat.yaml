# What is the one resident of a flat doing, by the switches on its doors and cupboards?
#
# The probabilities are made up, as a start for `situate fit`. The *.columns mappings read
# house A, which Tim van Kasteren recorded and labelled.

time: {step: 60s, zone: Europe/Amsterdam}

entities:
  Flat: {}

variables:
  # A label lasts until its end is reported. Where two overlap, the later state here counts.
  Activity(Flat, Time):
    states: [away, bed, breakfast, dinner, drink, shower, teeth, toilet]
    hold: forever
    fuse: strongest
  Hours(Time): {clock: {morning: 07:00-12:00, afternoon: 12:00-17:00, evening: 17:00-23:00, night: else}}
  # Where a switch last moved. Sleep and absence are both silent, and this tells them apart.
  Place(Flat, Time): {states: [kitchen, toilet, bathroom, front_door, bedroom], hold: forever}
  # Whether it opened or closed in this minute. A door that is left open says little.
  Fridge(Flat, Time): {states: [still, moved], pulse: moved, silence: still}
  Cooking(Flat, Time): {like: Fridge}
  Cups(Flat, Time): {like: Fridge}
  ToiletDoor(Flat, Time): {like: Fridge}
  BathroomDoor(Flat, Time): {like: Fridge}
  Flush(Flat, Time): {like: Fridge}
  FrontDoor(Flat, Time): {like: Fridge}

fragments:
  # Activities last. The rows start alike, and `fit` learns what follows what at each time of day.
  routine:
    resident:
      Activity(f, t):
        - given: Activity(f, t-1), Hours(t)
          table:
            away, morning:        [0.86, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02]
            away, afternoon:      [0.86, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02]
            away, evening:        [0.86, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02]
            away, night:          [0.86, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02]
            bed, morning:         [0.02, 0.86, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02]
            bed, afternoon:       [0.02, 0.86, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02]
            bed, evening:         [0.02, 0.86, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02]
            bed, night:           [0.02, 0.86, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02]
            breakfast, morning:   [0.02, 0.02, 0.86, 0.02, 0.02, 0.02, 0.02, 0.02]
            breakfast, afternoon: [0.02, 0.02, 0.86, 0.02, 0.02, 0.02, 0.02, 0.02]
            breakfast, evening:   [0.02, 0.02, 0.86, 0.02, 0.02, 0.02, 0.02, 0.02]
            breakfast, night:     [0.02, 0.02, 0.86, 0.02, 0.02, 0.02, 0.02, 0.02]
            dinner, morning:      [0.02, 0.02, 0.02, 0.86, 0.02, 0.02, 0.02, 0.02]
            dinner, afternoon:    [0.02, 0.02, 0.02, 0.86, 0.02, 0.02, 0.02, 0.02]
            dinner, evening:      [0.02, 0.02, 0.02, 0.86, 0.02, 0.02, 0.02, 0.02]
            dinner, night:        [0.02, 0.02, 0.02, 0.86, 0.02, 0.02, 0.02, 0.02]
            drink, morning:       [0.02, 0.02, 0.02, 0.02, 0.86, 0.02, 0.02, 0.02]
            drink, afternoon:     [0.02, 0.02, 0.02, 0.02, 0.86, 0.02, 0.02, 0.02]
            drink, evening:       [0.02, 0.02, 0.02, 0.02, 0.86, 0.02, 0.02, 0.02]
            drink, night:         [0.02, 0.02, 0.02, 0.02, 0.86, 0.02, 0.02, 0.02]
            shower, morning:      [0.02, 0.02, 0.02, 0.02, 0.02, 0.86, 0.02, 0.02]
            shower, afternoon:    [0.02, 0.02, 0.02, 0.02, 0.02, 0.86, 0.02, 0.02]
            shower, evening:      [0.02, 0.02, 0.02, 0.02, 0.02, 0.86, 0.02, 0.02]
            shower, night:        [0.02, 0.02, 0.02, 0.02, 0.02, 0.86, 0.02, 0.02]
            teeth, morning:       [0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.86, 0.02]
            teeth, afternoon:     [0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.86, 0.02]
            teeth, evening:       [0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.86, 0.02]
            teeth, night:         [0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.86, 0.02]
            toilet, morning:      [0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.86]
            toilet, afternoon:    [0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.86]
            toilet, evening:      [0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.86]
            toilet, night:        [0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.86]
        - table: [0.125, 0.125, 0.125, 0.125, 0.125, 0.125, 0.125, 0.125]

  # Place depends on its own last value, or a night in bed would count one door 500 times.
  whereabouts:
    resident:
      Place(f, t):
        - given: Activity(f, t), Place(f, t-1)
          table:
            away, kitchen:    [0.8, 0.05, 0.05, 0.05, 0.05]
            away, toilet:     [0.05, 0.8, 0.05, 0.05, 0.05]
            away, bathroom:   [0.05, 0.05, 0.8, 0.05, 0.05]
            away, front_door: [0.05, 0.05, 0.05, 0.8, 0.05]
            away, bedroom:    [0.05, 0.05, 0.05, 0.05, 0.8]
            bed, kitchen:     [0.8, 0.05, 0.05, 0.05, 0.05]
            bed, toilet:      [0.05, 0.8, 0.05, 0.05, 0.05]
            bed, bathroom:    [0.05, 0.05, 0.8, 0.05, 0.05]
            bed, front_door:  [0.05, 0.05, 0.05, 0.8, 0.05]
            bed, bedroom:     [0.05, 0.05, 0.05, 0.05, 0.8]
            _, kitchen:       [0.8, 0.05, 0.05, 0.05, 0.05]
            _, toilet:        [0.05, 0.8, 0.05, 0.05, 0.05]
            _, bathroom:      [0.05, 0.05, 0.8, 0.05, 0.05]
            _, front_door:    [0.05, 0.05, 0.05, 0.8, 0.05]
            _, bedroom:       [0.05, 0.05, 0.05, 0.05, 0.8]
        - table: [0.2, 0.2, 0.2, 0.2, 0.2]

  # A switch has a row for each activity near it, and the rest share one.
  switches:
    resident:
      Fridge(f, t):
        given: Activity(f, t)
        table: {breakfast: [0.7, 0.3], dinner: [0.7, 0.3], drink: [0.7, 0.3], else: [0.99, 0.01]}
      Cooking(f, t):
        given: Activity(f, t)
        table: {breakfast: [0.7, 0.3], dinner: [0.7, 0.3], drink: [0.7, 0.3], else: [0.99, 0.01]}
      Cups(f, t):
        given: Activity(f, t)
        table: {breakfast: [0.7, 0.3], dinner: [0.7, 0.3], drink: [0.7, 0.3], else: [0.99, 0.01]}
      ToiletDoor(f, t):
        given: Activity(f, t)
        table: {toilet: [0.7, 0.3], shower: [0.7, 0.3], teeth: [0.7, 0.3], else: [0.99, 0.01]}
      BathroomDoor(f, t):
        given: Activity(f, t)
        table: {toilet: [0.7, 0.3], shower: [0.7, 0.3], teeth: [0.7, 0.3], else: [0.99, 0.01]}
      Flush(f, t):
        given: Activity(f, t)
        table: {toilet: [0.7, 0.3], shower: [0.7, 0.3], teeth: [0.7, 0.3], else: [0.99, 0.01]}
      FrontDoor(f, t):
        given: Activity(f, t)
        table: {away: [0.7, 0.3], else: [0.99, 0.01]}

targets: [Activity]
