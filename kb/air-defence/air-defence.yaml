# What is there that nobody has reported?
#
# The example of hypothesis management in Mahoney and Laskey (1998): a reported SAM site suggests
# a battalion, its other sites, its command post and an asset that it defends.
# A textbook illustration: every number is made up.
#
#   situate query --kb kb/air-defence --reports kb/air-defence/reports.jsonl 'BattalionOf(s2)'

time: {step: 10m}

entities:
  Thing: {}
  SamSite: {is_a: Thing}
  CommandPost: {is_a: Thing}
  Asset: {is_a: Thing}
  SamBattalion: {}

variables:
  # Declared for Thing, so it applies to all three of its subtypes.
  Sector(Thing): {states: [north, south]}
  # The links. Where one is not reported, the hypothesis below gives it a distribution.
  BattalionOf(SamSite): {refers: SamBattalion}
  CommandOf(CommandPost): {refers: SamBattalion}
  DefenderOf(Asset): {refers: SamBattalion}
  System(SamBattalion): {states: [short_range, long_range]}
  Posture(SamBattalion, Time): {states: [quiet, alert]}
  Kind(SamSite): {states: [short_range, long_range, decoy]}
  Imagery(SamSite): {like: Kind}
  Emission(SamSite, Time): {states: [silent, active]}
  Traffic(CommandPost, Time): {states: [low, high]}

hypotheses:
  battalion:
    entity: SamBattalion
    # The expected number of battalions in one sector.
    rate: 0.5
    # Only things in the same sector can belong together.
    gate: {same: [Sector]}
    # count: how many such members a battalion has. detect: the chance that one is reported.
    # alone: the expected number of reported ones, in a sector, that are in no battalion.
    roles:
      site: {link: BattalionOf, count: {2: 0.3, 3: 0.5, 4: 0.2}, detect: 0.6, alone: 0.15}
      command_post: {link: CommandOf, count: {1: 1}, detect: 0.3, alone: 0.1}
      asset: {link: DefenderOf, count: {0: 0.2, 1: 0.8}, detect: 0.5, alone: 1.0}

# A battalion's fragments are the same whether it is reported or hypothesised.
fragments:
  battalion:
    resident:
      System(b): {table: [0.6, 0.4]}
      Posture(b, t):
        - given: Posture(b, t-1)
          table: {quiet: [0.9, 0.1], alert: [0.2, 0.8]}
        - table: [0.75, 0.25]

  site:
    resident:
      Kind(s):
        - given: System(BattalionOf(s))
          table: {short_range: [0.9, 0.02, 0.08], long_range: [0.04, 0.88, 0.08]}
        # A site that is in no battalion is most likely a decoy.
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
