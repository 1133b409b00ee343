# What is an artillery unit doing, and where could it go?
#
# The worked example of Mahoney and Laskey, "Constructing Situation Specific Belief Networks"
# (1998), Table 1. The paper prints no probabilities: these are made up.
# It shows contexts, `extends`, references and prediction. It is complete for some queries only:
# Weather has no distribution, and nothing describes armor.
#
#   situate query --kb kb/artillery --reports kb/artillery/reports.jsonl 'Activity(B)'

time: {step: 10m}

entities:
  Unit: {}
  Location: {}

variables:
  # No fragment gives these three. They must be reported where an answer depends on them.
  UnitType(Unit): {states: [artillery, armor]}
  Echelon(Unit): {states: [battalion, battery]}
  Weather: {states: [clear, hard_rain]}
  # A reference: its value is another unit, or none until it is reported.
  ParentOf(Unit): {refers: Unit}
  Terrain(Location): {states: [flat_cover, flat_open, rough]}
  # With Time as its last attribute, a variable has one instance for each step.
  SupportedUnitType(Unit, Time): {states: [armor, infantry]}
  Mission(Unit, Time): {states: [offense, defense]}
  Activity(Unit, Time): {states: [moving, setting_up, in_position]}
  LocationSuitability(Location, Unit, Time): {states: [good, fair, poor]}
  # What observers report. `like` takes the states of another variable.
  LocationReport(Location, Unit, Time): {states: [seen_here, not_seen]}
  MovementReport(Unit, Time): {states: [moving, not_moving]}
  CommunicationsReport(Unit, Time): {like: MovementReport}

fragments:
  terrain:
    resident:
      Terrain(l): {table: [0.3, 0.4, 0.3]}

  mission:
    resident:
      SupportedUnitType(u, t): {table: [0.45, 0.55]}
      Mission(u, t):
        given: SupportedUnitType(u, t)
        table:
          armor: [0.7, 0.3]
          infantry: [0.35, 0.65]

  # The context: this fragment is retrieved only for artillery.
  activity:
    when:
      UnitType(u): artillery
    resident:
      Activity(u, t):
        # The first row that matches wins: `_` is any state, and `else` is every case.
        - given: Activity(u, t-1), Weather, Mission(u, t)
          table:
            moving, hard_rain, _: [0.8, 0.15, 0.05]
            moving, clear, _: [0.6, 0.3, 0.1]
            setting_up, _, _: [0.05, 0.35, 0.6]
            in_position, _, offense: [0.3, 0.05, 0.65]
            else: [0.1, 0.05, 0.85]
        # At a unit's first step there is no t-1, so this alternative is used.
        - given: Mission(u, t)
          table:
            offense: [0.5, 0.2, 0.3]
            defense: [0.2, 0.2, 0.6]

  # A battery follows its battalion. This inherits the context of `activity`, and replaces
  # that fragment where both apply.
  battery_activity:
    extends: activity
    when:
      Echelon(u): battery
    resident:
      Activity(u, t):
        - given: Activity(ParentOf(u), t), Mission(u, t)
          table:
            moving, offense: [0.8, 0.1, 0.1]
            moving, defense: [0.6, 0.2, 0.2]
            setting_up, _: [0.2, 0.6, 0.2]
            in_position, _: [0.1, 0.1, 0.8]
        # For a battery whose parent is not known.
        - table: [0.3, 0.2, 0.5]

  # Two fragments for one variable need no `combine`, since their contexts exclude each other.
  battery_suitability:
    when:
      UnitType(u): artillery
      Echelon(u): battery
    resident:
      LocationSuitability(l, u, t):
        given: Terrain(l), Activity(u, t)
        table:
          flat_cover, moving: [0.5, 0.4, 0.1]
          flat_cover, setting_up | in_position: [0.85, 0.1, 0.05]
          flat_open, moving: [0.7, 0.2, 0.1]
          flat_open, _: [0.2, 0.5, 0.3]
          # A row may name its states. One that is left out has probability 0.
          rough, _: {fair: 0.2, poor: 0.8}

  battalion_suitability:
    when:
      UnitType(u): artillery
      Echelon(u): battalion
    resident:
      LocationSuitability(l, u, t):
        given: Terrain(l), Activity(u, t)
        table:
          flat_cover | flat_open, moving: [0.6, 0.3, 0.1]
          flat_cover, _: [0.7, 0.2, 0.1]
          else: [0.1, 0.3, 0.6]

  reports:
    resident:
      LocationReport(l, u, t):
        given: LocationSuitability(l, u, t)
        table: {good: [0.6, 0.4], fair: [0.3, 0.7], poor: [0.05, 0.95]}
      MovementReport(u, t):
        given: Activity(u, t)
        table: {moving: [0.9, 0.1], setting_up: [0.3, 0.7], in_position: [0.05, 0.95]}
      CommunicationsReport(u, t):
        given: Activity(u, t)
        table: {moving: [0.7, 0.3], else: [0.15, 0.85]}

# The daemon publishes Activity for every unit that it knows.
targets: [Activity]
