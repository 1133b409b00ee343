# Run with `situate test kb/head-count`.
tests:
  - name: motion in a dark room means people
    reports:
      - {variable: Motion1, args: [lab], time: 2026-03-02T11:00:00Z, value: on}
    expect:
      # 0.1 / (0.1 + 0.3 + 0.5 + 0.6)
      - {ask: People(lab), posterior: {0: 0.0666667}}

  - name: a reading says nothing without those that it is measured against
    reports:
      - {variable: Light2, args: [lab], time: 2026-03-02T11:00:00Z, value: 200}
    expect:
      - {ask: People(lab), posterior: {0: 0.25, 3: 0.25}}
