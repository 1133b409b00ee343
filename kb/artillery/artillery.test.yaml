# Run with: situate test kb/artillery
tests:
  - name: the battalion's next steps are predicted
    reports: [reports.jsonl]
    expect:
      - ask: Activity(A)
        at: 2026-03-01T08:10:00Z
        posterior: {moving: 0.6335751, setting_up: 0.1768849, in_position: 0.18954}
      - ask: Activity(A)
        at: 2026-03-01T10:00:00Z
        posterior: {moving: 0.4508404, setting_up: 0.1358953, in_position: 0.4132643}

  - name: the battery follows its battalion, and needs cover
    reports: [reports.jsonl]
    expect:
      - ask: Activity(B)
        posterior: {moving: 0.3627814, setting_up: 0.3320124, in_position: 0.3052061}
      - ask: LocationSuitability(Y, B)
        at: 2026-03-01T08:00:00Z
        posterior: {good: 0.7230265, fair: 0.2088344, poor: 0.0681391}
      - ask: LocationSuitability(Z, B)
        at: 2026-03-01T08:00:00Z
        posterior: {good: 0.3813907, fair: 0.3911656, poor: 0.2274437}

  - name: sightings tell of the terrain and the mission
    reports: [reports.jsonl]
    expect:
      - ask: Terrain(X)
        posterior: {flat_cover: 0.406355, flat_open: 0.4359776, rough: 0.1576673}
      - ask: Mission(A)
        at: 2026-03-01T08:00:00Z
        posterior: {offense: 0.6589496, defense: 0.3410504}

  - name: a unit of unknown type has no answer
    reports: [reports.jsonl]
    expect:
      - ask: Activity(C)
        at: 2026-03-01T08:00:00Z
        error: incomplete

  - name: a battery with no known parent has its own prior
    reports:
      - {variable: UnitType, args: [B], value: artillery}
      - {variable: Echelon, args: [B], value: battery}
    expect:
      - ask: Activity(B)
        at: 2026-03-01T08:00:00Z
        posterior: {moving: 0.3, setting_up: 0.2, in_position: 0.5}
