# Run with `situate test kb/devices`. The numbers come from a plain forward filter over the
# findings that each test's name describes.
tests:
  - name: a pulse within one minute counts as on
    reports:
      - {variable: Motion, args: [hall], time: 2026-03-01T08:00:10Z, value: on}
      - {variable: Motion, args: [hall], time: 2026-03-01T08:00:40Z, value: off}
    expect:
      - {ask: Occupied(hall), posterior: {yes: 0.94488189}}

  - name: motion holds for the next three minutes
    reports:
      - {variable: Motion, args: [hall], time: 2026-03-01T08:00:10Z, value: on}
      - {variable: Co2, args: [hall], time: 2026-03-01T08:03:00Z, value: 450}
    expect:
      - {ask: Occupied(hall), posterior: {yes: 0.998037959}}

  - name: after five minutes of holding, fifteen of silence count as off
    reports:
      - {variable: Motion, args: [hall], time: 2026-03-01T08:00:10Z, value: on}
      - {variable: Co2, args: [hall], time: 2026-03-01T08:20:00Z, value: 450}
    expect:
      - {ask: Occupied(hall), posterior: {yes: 0.021837314}, state: no}

  - name: the silence of a sensor that is offline counts for nothing
    reports:
      - {variable: Motion, args: [hall], time: 2026-03-01T08:00:10Z, value: on}
      - {variable: Motion, args: [hall], time: 2026-03-01T08:00:50Z, offline: true}
      - {variable: Co2, args: [hall], time: 2026-03-01T08:20:00Z, value: 450}
    expect:
      - {ask: Occupied(hall), posterior: {yes: 0.350832736}}

  - name: a door stays open for half an hour without a report
    reports:
      - {variable: Door, args: [hall], time: 2026-03-01T08:00:00Z, value: open}
      - {variable: Co2, args: [hall], time: 2026-03-01T08:30:00Z, value: 450}
    expect:
      - {ask: Occupied(hall), posterior: {yes: 0.557265317}}

  - name: a camera's score is a likelihood
    reports:
      - {variable: Person, args: [hall], time: 2026-03-01T08:00:00Z, likelihood: {no: 0.2, yes: 0.8}}
    expect:
      - {ask: Occupied(hall), posterior: {yes: 0.58587019}}
