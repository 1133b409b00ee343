# A burst of device alarms in a data centre: is there a common fault that nobody has reported,
# and is it one incident or two? Every number is made up.
#
#   situate query --kb kb/incidents --reports kb/incidents/reports.jsonl 'IncidentOf(switch-a3)'

time: {step: 5m}

entities:
  Building: {}
  Alarm: {}
  Incident: {}

variables:
  # What an alarm says when it is raised, and what a later check of its device finds.
  BuildingOf(Alarm): {refers: Building}
  Symptom(Alarm): {states: [on_battery, unreachable, overheating]}
  Aisle(Alarm): {states: [a, b, c, d]}
  Check(Alarm, Time): {states: [healthy, failing]}

  # What is inferred.
  IncidentOf(Alarm): {refers: Incident}
  Genuine(Alarm): {states: [no, yes]}
  Cause(Incident): {states: [power, network, cooling]}
  Origin(Incident): {states: [a, b, c, d]}

hypotheses:
  incident:
    entity: Incident
    per: 1h
    rate: 2                                   # incidents in a building, in each hour
    duration: {1m: 0.6, 2m: 0.4}              # over which an incident raises its alarms
    close_after: 1h                           # of quiet, when its topics are cleared
    gate: {same: [BuildingOf], within: 2m}    # an incident's alarms come close together
    roles:
      # An incident hits five devices on average, and four in five of those raise an alarm.
      alarm: {link: IncidentOf, count: {poisson: 5}, detect: 0.8, alone: 6}

fragments:
  incident:
    resident:
      Cause(i): {table: [0.3, 0.5, 0.2]}
      Origin(i): {table: [0.25, 0.25, 0.25, 0.25]}

  # Each list of alternatives ends with the one for an alarm that is in no incident.
  alarm:
    resident:
      Symptom(a):
        - given: Cause(IncidentOf(a))
          table:
            power: [0.75, 0.22, 0.03]
            network: [0.02, 0.96, 0.02]
            cooling: [0.02, 0.1, 0.88]
        - table: [0.2, 0.5, 0.3]
      Aisle(a):
        - given: Origin(IncidentOf(a))
          table:
            a: [0.85, 0.11, 0.02, 0.02]
            b: [0.08, 0.82, 0.08, 0.02]
            c: [0.02, 0.08, 0.82, 0.08]
            d: [0.02, 0.02, 0.11, 0.85]
        - table: [0.25, 0.25, 0.25, 0.25]
      Genuine(a):
        - given: Cause(IncidentOf(a))
          table: {network: [0.03, 0.97], else: [0.01, 0.99]}
        - table: [0.7, 0.3]
      Check(a, t):
        given: Genuine(a)
        table: {no: [0.95, 0.05], yes: [0.1, 0.9]}

targets: [IncidentOf, Genuine, Cause, Origin]
