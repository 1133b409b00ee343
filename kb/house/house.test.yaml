# Run with: situate test kb/house
tests:
  - name: each room now, after late, repeated and retracted reports
    reports: [reports.jsonl]
    expect:
      - ask: Occupied(kitchen)
        posterior: {no: 0.7013738, yes: 0.2986262}
      - ask: Occupied(lounge)
        posterior: {no: 0.4446085, yes: 0.5553915}
      - ask: Occupied(shed)
        posterior: {no: 0.6496554, yes: 0.3503446}

  - name: the past is smoothed and the future predicted
    reports: [reports.jsonl]
    expect:
      - ask: Occupied(kitchen)
        at: 2026-03-01T08:02:00Z
        posterior: {no: 0.1062278, yes: 0.8937722}
      - ask: Occupied(kitchen)
        at: 2026-03-01T08:40:00Z
        posterior: {no: 0.6404747, yes: 0.3595253}

  - name: rooms are evidence of their floor and the household
    reports: [reports.jsonl]
    expect:
      - ask: Busy(ground)
        posterior: {no: 0.3776609, yes: 0.6223391}
      - ask: Household
        posterior: {home: 0.8609298, away: 0.1390702}

  - name: an uncertain context and an uncertain reference get posteriors
    reports: [reports.jsonl]
    expect:
      - ask: Pet(kitchen)
        posterior: {no: 0.6525832, yes: 0.3474168}
      - ask: HeardIn(s1)
        posterior: {kitchen: 0.6953077, shed: 0.2677826, none: 0.0369096}

  - name: one reading of light follows Bayes' rule
    reports:
      - {variable: Light, args: [shed], time: 2026-03-01T08:00:00Z, value: 450}
    expect:
      # 0.2 * 0.6 / (0.2 * 0.6 + 0.8 * 0.1)
      - ask: Occupied(shed)
        posterior: {yes: 0.6}
