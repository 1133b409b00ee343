# Intrusion alerts: which belong to one step of an attack, and which are noise?
# Every number is a made-up start for `situate fit`. See docs/alerts.md.
#
#   situate query --kb kb/alerts --reports kb/alerts/reports.jsonl 'StepOf(a3)'

entities:
  Network: {}
  Alert: {}
  Step: {}

variables:
  NetworkOf(Alert): {refers: Network}
  # Roles and families, so that a new host or rule is `other` and needs no new state.
  Host(Alert): {states: [intranet, monitor, other]}
  Rule(Alert):
    states: [probe, odd_request, bad_request, web_attack, app_error, odd_traffic, new_event,
             login, new_user, sudo, load, routine, other]

  StepOf(Alert): {refers: Step}
  Kind(Step): {states: [service_scan, path_scan, app_scan, shell, cracking, new_user, escalation]}

hypotheses:
  step:
    entity: Step
    per: 1h
    rate: 5
    duration: {30s: 0.7, 2m: 0.1, 10m: 0.1, 30m: 0.05, 1h: 0.05}
    close_after: 2h
    gate: {same: [NetworkOf]}
    roles:
      # A step raises one alert or hundreds, which no Poisson count allows.
      alert: {link: StepOf, count: {geometric: 10}, detect: 1, alone: 100}

fragments:
  step:
    resident:
      Kind(s): {table: [0.15, 0.15, 0.15, 0.15, 0.1, 0.15, 0.15]}

  alert:
    resident:
      Host(a):
        - given: Kind(StepOf(a))
          table:
            service_scan: [0.2, 0.01, 0.79]
            cracking: [0.05, 0.9, 0.05]
            else: [0.96, 0.01, 0.03]
        - table: [0.1, 0.01, 0.89]
      Rule(a):
        - given: Kind(StepOf(a))
          table:
            service_scan: [0.70, 0.01, 0.08, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01, 0.08, 0.05]
            path_scan:    [0.01, 0.55, 0.10, 0.10, 0.02, 0.02, 0.10, 0.01, 0.01, 0.01, 0.01, 0.01, 0.05]
            app_scan:     [0.01, 0.45, 0.10, 0.01, 0.21, 0.02, 0.10, 0.01, 0.01, 0.01, 0.01, 0.01, 0.05]
            shell:        [0.01, 0.02, 0.02, 0.01, 0.01, 0.78, 0.02, 0.01, 0.01, 0.01, 0.01, 0.01, 0.08]
            cracking:     [0.01, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01, 0.84, 0.01, 0.05]
            new_user:     [0.01, 0.01, 0.01, 0.01, 0.01, 0.01, 0.15, 0.45, 0.26, 0.01, 0.01, 0.01, 0.05]
            escalation:   [0.01, 0.01, 0.01, 0.01, 0.01, 0.01, 0.15, 0.50, 0.01, 0.21, 0.01, 0.01, 0.05]
        - table:          [0.01, 0.02, 0.02, 0.01, 0.01, 0.02, 0.05, 0.01, 0.01, 0.01, 0.01, 0.72, 0.10]

targets: [StepOf, Kind]
