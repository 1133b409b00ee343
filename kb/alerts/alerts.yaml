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
    states: [probe, bad_record, odd_request, bad_request, web_attack, app_error, odd_traffic,
             new_event, login, new_user, sudo, load, routine, other]

  StepOf(Alert): {refers: Step}
  Kind(Step): {states: [service_scan, path_scan, app_scan, shell, cracking, new_user, escalation]}

hypotheses:
  step:
    entity: Step
    per: 1h
    rate: 5
    duration: {10s: 0.2, 30s: 0.2, 5m: 0.2, 30m: 0.2, 2h: 0.2}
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
            service_scan: [.740, .100, .001, .100, .001, .001, .001, .001, .001, .001, .001, .001, .001, .050]
            path_scan:    [.001, .001, .623, .100, .100, .010, .010, .100, .001, .001, .001, .001, .001, .050]
            app_scan:     [.001, .001, .541, .100, .001, .200, .001, .100, .001, .001, .001, .001, .001, .050]
            shell:        [.001, .001, .001, .001, .001, .001, .938, .001, .001, .001, .001, .001, .001, .050]
            cracking:     [.001, .001, .001, .001, .001, .001, .001, .001, .001, .001, .001, .938, .001, .050]
            new_user:     [.001, .001, .001, .001, .001, .001, .001, .150, .490, .300, .001, .001, .001, .050]
            escalation:   [.001, .001, .001, .001, .001, .001, .001, .150, .590, .001, .200, .001, .001, .050]
        - table:          [.001, .100, .020, .020, .001, .001, .020, .050, .001, .001, .001, .001, .683, .100]

targets: [StepOf, Kind]
