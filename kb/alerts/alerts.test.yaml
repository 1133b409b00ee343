# Run with: situate test kb/alerts
tests:
  - name: logins and sudo within seconds are one escalation, and routine alerts are no part of it
    reports: [reports.jsonl]
    expect:
      - {ask: StepOf(a3), state: Step@a2}
      - {ask: Kind(Step@a2), state: escalation}
      - {ask: "Together(a2, a6)", state: yes}
      - {ask: StepOf(a1), state: none}
      - {ask: StepOf(a5), state: none}
