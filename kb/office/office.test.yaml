# Run with `situate test kb/office`.
tests:
  - name: a bright office is in use
    reports:
      - {variable: Light, args: [office], time: 2026-03-02T08:00:00Z, value: 430}
    expect:
      # 0.7 / (0.7 + 0.1)
      - {ask: Occupied(office), posterior: {yes: 0.875}}

  - name: belief outlasts a missing reading
    reports:
      - {variable: Light, args: [office], time: 2026-03-02T08:00:00Z, value: 430}
    expect:
      # 0.875 * 0.9 + 0.125 * 0.1
      - {ask: Occupied(office), at: 2026-03-02T08:01:00Z, posterior: {yes: 0.8}}

  - name: stale air alone says nothing
    reports:
      - {variable: Co2, args: [office], time: 2026-03-02T18:00:00Z, value: 1100}
    expect:
      - {ask: Occupied(office), posterior: {yes: 0.5}}

  - name: steady CO2 means people if the air is stale, and nobody if it is fresh
    reports:
      - {variable: Co2, args: [office], time: 2026-03-02T11:00:00Z, value: 1100}
      - {variable: Co2Change, args: [office], time: 2026-03-02T11:00:00Z, value: 0}
      - {variable: Co2, args: [annex], time: 2026-03-02T11:00:00Z, value: 440}
      - {variable: Co2Change, args: [annex], time: 2026-03-02T11:00:00Z, value: 0}
    expect:
      # 0.2 / (0.2 + 0.1), and 0.2 / (0.2 + 0.4)
      - {ask: Occupied(office), posterior: {yes: 0.6666667}}
      - {ask: Occupied(annex), posterior: {yes: 0.3333333}}
