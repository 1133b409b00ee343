# Hypothesised groups. Every number is made up.
entities:
  Thing: {}
  SamSite: {is_a: Thing}
  CommandPost: {is_a: Thing}
  SamBattalion: {}

variables:
  Sector(Thing): {states: [north, south]}
  BattalionOf(SamSite): {refers: SamBattalion}
  CommandOf(CommandPost): {refers: SamBattalion}
  System(SamBattalion): {states: [short_range, long_range]}
  Posture(SamBattalion, Time): {states: [quiet, alert]}
  Kind(SamSite): {states: [short_range, long_range, decoy]}
  Imagery(SamSite): {like: Kind}
  Emission(SamSite, Time): {states: [silent, active]}
  Traffic(CommandPost, Time): {states: [low, high]}

hypotheses:
  battalion:
    entity: SamBattalion
    rate: 0.5
    gate: {same: [Sector]}
    roles:
      site: {link: BattalionOf, count: {2: 0.3, 3: 0.5, 4: 0.2}, detect: 0.6, alone: 0.15}
      command_post: {link: CommandOf, count: {1: 1}, detect: 0.3, alone: 0.1}

fragments:
  battalion:
    resident:
      System(b): {table: [0.6, 0.4]}
      Posture(b, t):
        - given: Posture(b, t-1)
          table: {quiet: [0.99, 0.01], alert: [0.02, 0.98]}
        - table: [0.75, 0.25]

  site:
    resident:
      Kind(s):
        - given: System(BattalionOf(s))
          table: {short_range: [0.9, 0.02, 0.08], long_range: [0.04, 0.88, 0.08]}
        - table: [0.3, 0.1, 0.6]
      Imagery(s):
        given: Kind(s)
        table:
          short_range: [0.8, 0.1, 0.1]
          long_range: [0.1, 0.8, 0.1]
          decoy: [0.25, 0.25, 0.5]
      Emission(s, t):
        - given: Kind(s), Posture(BattalionOf(s), t)
          table:
            decoy, _: [0.95, 0.05]
            _, quiet: [0.85, 0.15]
            _, alert: [0.2, 0.8]
        - given: Kind(s)
          table: {decoy: [0.95, 0.05], else: [0.7, 0.3]}

  command_post:
    resident:
      Traffic(c, t):
        - given: Posture(CommandOf(c), t)
          table: {quiet: [0.8, 0.2], alert: [0.15, 0.85]}
        - table: [0.7, 0.3]

targets: [BattalionOf, Kind, Posture]
