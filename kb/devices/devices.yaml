# Which rooms are in use, from off-the-shelf devices? The files in config/ feed this
# knowledge base, and a room may have any of these sensors, or several of one kind.
# Every probability is made up: `situate fit` learns yours.
time: {step: 60s}

entities:
  Room: {}

variables:
  Occupied(Room, Time):
    states: [no, yes]
    # For lights: on at once, and off only once the room has seemed empty for a while.
    switch: {on_at: 0.6, off_below: 0.3, off_after: 5m}

  # Nobody reports this. `left` is the minute after leaving, in which sensors still say on.
  # `passing` is whoever came in while the door stayed closed, and so can leave that way too.
  Activity(Room, Time): {states: [nobody, left, passing, moving, still]}

  # These report only changes. On and off again within a minute counts as on, and any one of a
  # room's sensors is enough. For a sensor that never says off, write `hold: 2m, silence: off`.
  Motion(Room, Time): {states: [off, on], hold: forever, pulse: on, fuse: any}
  Presence(Room, Time): {like: Motion}  # a radar, which also sees somebody who keeps still
  CameraMotion(Room, Time): {like: Motion}
  Door(Room, Time): {states: [closed, open], hold: forever, pulse: open, fuse: any}

  Light(Room, Time): {states: [dark, dim, bright], bins: [20, 300], hold: 10m, fuse: strongest}

  # These count only in the minute of their report.
  Co2(Room, Time): {states: [fresh, stale], bins: [800], fuse: strongest}
  Person(Room, Time): {states: [no, yes], pulse: yes, fuse: any}

fragments:
  occupancy:
    resident:
      # This matters only where no door reports: such a room is taken to be open. If you have
      # rooms of both kinds, fit with `--keep Door`.
      Door(r, t): {table: [0.02, 0.98]}
      # People come and go when the door moves, and hardly ever while it stays closed.
      Occupied(r, t):
        - given: Occupied(r, t-1), Activity(r, t-1), Door(r, t-1), Door(r, t)
          table:
            no, _, closed, closed: [0.9997, 0.0003]
            yes, passing, closed, closed: [0.1, 0.9]
            yes, _, closed, closed: [0.00001, 0.99999]
            no, _, open, open: [0.9815, 0.0185]
            yes, _, open, open: [0.05, 0.95]
            no, _, closed, open: [0.72, 0.28]
            yes, _, closed, open: [0.3, 0.7]
            no, _, open, closed: [0.97, 0.03]
            yes, _, open, closed: [0.4, 0.6]
        - table: [0.7, 0.3]
      # Behind a closed door, somebody may keep still for hours.
      Activity(r, t):
        - given: Occupied(r, t), Activity(r, t-1), Door(r, t-1), Door(r, t)
          table:
            no, moving | passing, _, _: {nobody: 0.2, left: 0.8}
            no, _, _, _: {nobody: 1}
            yes, nobody | left | passing, closed, closed: {passing: 1}
            yes, still, closed, closed: {moving: 0.005, still: 0.995}
            yes, still, open, open: {moving: 0.1, still: 0.9}
            yes, still, _, _: {moving: 0.6, still: 0.4}
            yes, moving, _, _: {moving: 0.985, still: 0.015}
            else: {moving: 1}
        - given: Occupied(r, t)
          table:
            no: {nobody: 1}
            yes: {moving: 0.9, still: 0.1}

  # A held value is evidence again in every minute. So a sensor that cannot tell somebody who
  # keeps still from nobody has one row for both, or hours of it would empty a bedroom.
  sensors:
    resident:
      Motion(r, t):
        given: Activity(r, t)
        table:
          nobody | still: [0.99999, 0.00001]
          left: [0.3, 0.7]
          moving | passing: [0.45, 0.55]
      Presence(r, t):
        given: Activity(r, t)
        table:
          nobody: [0.99999, 0.00001]
          left: [0.6, 0.4]
          else: [0.1, 0.9]
      Light(r, t):
        given: Activity(r, t)
        table:
          moving | passing: [0.28, 0.34, 0.38]
          else: [0.4, 0.3, 0.3]
      Co2(r, t):
        given: Activity(r, t)
        table:
          moving | passing: [0.72, 0.28]
          else: [0.8, 0.2]

  camera:
    resident:
      CameraMotion(r, t):
        given: Activity(r, t)
        table:
          moving | passing | left: [0.6, 0.4]
          else: [0.9, 0.1]
      Person(r, t):
        given: Occupied(r, t)
        table: {no: [0.99, 0.01], yes: [0.2, 0.8]}

targets: [Occupied]
