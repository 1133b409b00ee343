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

  - name: people are likelier to have left by night
    reports:
      - {variable: Light, args: [office], time: 2026-03-02T20:00:00Z, value: 430}
    expect:
      # 0.875 * 0.8 + 0.125 * 0.05
      - {ask: Occupied(office), at: 2026-03-02T20:01:00Z, posterior: {yes: 0.70625}}

  - name: rising CO2 speaks for people
    reports:
      - {variable: Co2Change, args: [office], time: 2026-03-02T11:00:00Z, value: 4}
    expect:
      # 0.6 / (0.6 + 0.3)
      - {ask: Occupied(office), posterior: {yes: 0.6666667}}

  - name: a temperature says nothing until there is one before it
    reports:
      - {variable: Temperature, args: [annex], time: 2026-03-02T11:01:00Z, value: 20.1}
      - {variable: Temperature, args: [office], time: 2026-03-02T11:00:00Z, value: 20}
      - {variable: Temperature, args: [office], time: 2026-03-02T11:01:00Z, value: 20.1}
    expect:
      - {ask: Occupied(annex), posterior: {yes: 0.5}}
      # It is 0.1 above the line for no, and 0.09 above that for yes: odds of e^(0.0019 / 0.0018).
      - {ask: Occupied(office), posterior: {yes: 0.7418403}}
