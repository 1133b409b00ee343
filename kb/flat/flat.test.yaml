# Run with `situate test kb/flat`.
tests:
  - name: the front door speaks for leaving
    reports:
      - {variable: FrontDoor, args: [flat], time: 2026-03-02T08:00:00Z, value: moved}
    expect:
      # 0.3 / (0.3 + 7 * 0.01)
      - {ask: Activity(flat), posterior: {away: 0.8108108}}
