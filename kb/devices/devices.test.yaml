# Run with `situate test kb/devices`. Each story says how it should end, in round numbers, so these
# are also a check on the model after you edit or fit it.
tests:
  - name: a sensor that says on once is believed until it says off
    reports:
      - {variable: Motion, args: [a], time: 2026-03-01T08:00:00Z, value: on}
    expect:
      - {ask: Occupied(a), now: 2026-03-01T08:15:00Z, posterior: {yes: 1}, within: 0.1}
      - {ask: Occupied(a), now: 2026-03-01T20:00:00Z, posterior: {yes: 1}, within: 0.1}

  - name: a radar keeps somebody who sits still
    reports:
      - {variable: Motion, args: [a], time: 2026-03-01T08:00:00Z, value: on}
      - {variable: Presence, args: [a], time: 2026-03-01T08:00:00Z, value: on}
      - {variable: Motion, args: [a], time: 2026-03-01T08:01:30Z, value: off}
      - {variable: Presence, args: [a], time: 2026-03-01T11:00:00Z, value: off}
    expect:
      - {ask: Occupied(a), now: 2026-03-01T10:59:00Z, posterior: {yes: 1}, within: 0.1}
      - {ask: Occupied(a), now: 2026-03-01T11:05:00Z, posterior: {yes: 0}, within: 0.1}

  - name: somebody who enters a dark room is there at once
    reports:
      - {variable: Motion, args: [a], time: 2026-03-01T08:00:00Z, value: off}
      - {variable: Door, args: [a], time: 2026-03-01T08:00:00Z, value: closed}
      - {variable: Light, args: [a], time: 2026-03-01T08:00:00Z, value: 3}
      - {variable: Light, args: [a], time: 2026-03-01T08:10:00Z, value: 3}
      - {variable: Light, args: [a], time: 2026-03-01T08:20:00Z, value: 3}
      - {variable: Light, args: [a], time: 2026-03-01T08:30:00Z, value: 3}
      - {variable: Light, args: [a], time: 2026-03-01T08:40:00Z, value: 3}
      - {variable: Light, args: [a], time: 2026-03-01T08:50:00Z, value: 3}
      - {variable: Motion, args: [a], time: 2026-03-01T09:00:06Z, value: on}
    expect:
      - {ask: Occupied(a), now: 2026-03-01T09:00:05Z, posterior: {yes: 0}, within: 0.1, switch: off}
      - {ask: Occupied(a), now: 2026-03-01T09:00:06Z, posterior: {yes: 1}, within: 0.1, switch: on}

  - name: after motion behind a closed door, somebody is there until it opens
    reports:
      - {variable: Door, args: [a], time: 2026-03-01T08:00:00Z, value: open}
      - {variable: Motion, args: [a], time: 2026-03-01T08:00:06Z, value: on}
      - {variable: Door, args: [a], time: 2026-03-01T08:00:12Z, value: closed}
      - {variable: Motion, args: [a], time: 2026-03-01T08:02:00Z, value: on}
      - {variable: Motion, args: [a], time: 2026-03-01T08:03:00Z, value: off}
      - {variable: Door, args: [a], time: 2026-03-01T16:00:00Z, value: open}
    expect:
      - {ask: Occupied(a), now: 2026-03-01T08:07:00Z, posterior: {yes: 1}, within: 0.1}
      - {ask: Occupied(a), now: 2026-03-01T15:59:00Z, posterior: {yes: 1}, within: 0.1}
      - {ask: Occupied(a), now: 2026-03-01T16:20:00Z, posterior: {yes: 0}, within: 0.1}

  - name: a night in the dark does not empty a bedroom
    reports:
      - {variable: Door, args: [a], time: 2026-03-01T08:00:00Z, value: open}
      - {variable: Motion, args: [a], time: 2026-03-01T08:00:06Z, value: on}
      - {variable: Door, args: [a], time: 2026-03-01T08:00:12Z, value: closed}
      - {variable: Motion, args: [a], time: 2026-03-01T08:10:00Z, value: off}
      - {variable: Light, args: [a], time: 2026-03-01T08:10:00Z, value: 0}
      - {variable: Light, args: [a], time: 2026-03-01T08:20:00Z, value: 0}
      - {variable: Light, args: [a], time: 2026-03-01T08:30:00Z, value: 0}
      - {variable: Light, args: [a], time: 2026-03-01T08:40:00Z, value: 0}
      - {variable: Light, args: [a], time: 2026-03-01T08:50:00Z, value: 0}
      - {variable: Co2, args: [a], time: 2026-03-01T08:30:00Z, value: 450}
    expect:
      - {ask: Occupied(a), now: 2026-03-01T09:00:00Z, posterior: {yes: 1}, within: 0.1}

  - name: a room that people leave and close goes empty
    reports:
      - {variable: Door, args: [a], time: 2026-03-01T08:00:00Z, value: open}
      - {variable: Motion, args: [a], time: 2026-03-01T08:00:06Z, value: on}
      - {variable: Door, args: [a], time: 2026-03-01T08:00:12Z, value: closed}
      - {variable: Door, args: [a], time: 2026-03-01T08:30:50Z, value: open}
      - {variable: Door, args: [a], time: 2026-03-01T08:30:58Z, value: closed}
      - {variable: Motion, args: [a], time: 2026-03-01T08:32:25Z, value: off}
    expect:
      - {ask: Occupied(a), now: 2026-03-01T08:35:00Z, posterior: {yes: 0}, within: 0.1, switch: on}
      - {ask: Occupied(a), now: 2026-03-01T08:38:00Z, posterior: {yes: 0}, within: 0.1, switch: off}
      - {ask: Occupied(a), now: 2026-03-01T20:00:00Z, posterior: {yes: 0}, within: 0.1}

  - name: a false alarm behind a closed door does not last
    reports:
      - {variable: Door, args: [a], time: 2026-03-01T08:00:00Z, value: closed}
      - {variable: Motion, args: [a], time: 2026-03-01T08:00:00Z, value: off}
      - {variable: Motion, args: [a], time: 2026-03-01T10:00:40Z, value: on}
      - {variable: Motion, args: [a], time: 2026-03-01T10:02:10Z, value: off}
    expect:
      - {ask: Occupied(a), now: 2026-03-01T10:15:00Z, posterior: {yes: 0}, within: 0.2, switch: off}

  - name: with a motion sensor alone, a room empties in a quarter of an hour
    reports:
      - {variable: Motion, args: [a], time: 2026-03-01T08:00:00Z, value: on}
      - {variable: Motion, args: [a], time: 2026-03-01T08:05:00Z, value: off}
    expect:
      - {ask: Occupied(a), now: 2026-03-01T08:20:00Z, posterior: {yes: 0}, within: 0.1}

  - name: either of two sensors is enough, and each holds its own value
    reports:
      - {variable: Motion, args: [a], time: 2026-03-01T08:00:00Z, value: on, source: radar}
      - {variable: Motion, args: [a], time: 2026-03-01T08:00:05Z, value: on, source: pir}
      - {variable: Motion, args: [a], time: 2026-03-01T08:01:05Z, value: off, source: pir}
      - {variable: Motion, args: [a], time: 2026-03-01T08:30:00Z, value: off, source: radar}
    expect:
      - {ask: Occupied(a), now: 2026-03-01T08:05:00Z, posterior: {yes: 1}, within: 0.1}
      - {ask: Occupied(a), now: 2026-03-01T08:29:00Z, posterior: {yes: 1}, within: 0.1}
      - {ask: Occupied(a), now: 2026-03-01T08:45:00Z, posterior: {yes: 0}, within: 0.1}

  - name: two sensors may differ within one minute
    reports:
      - {variable: Motion, args: [a], time: 2026-03-01T08:00:00Z, value: off, source: pir1}
      - {variable: Motion, args: [a], time: 2026-03-01T08:00:05Z, value: on, source: pir2}
    expect:
      - {ask: Occupied(a), now: 2026-03-01T08:00:05Z, posterior: {yes: 1}, within: 0.1}

  - name: a movement every eight minutes keeps the switch on
    reports:
      - {variable: Motion, args: [a], time: 2026-03-01T08:00:00Z, value: on}
      - {variable: Motion, args: [a], time: 2026-03-01T08:01:30Z, value: off}
      - {variable: Motion, args: [a], time: 2026-03-01T08:08:00Z, value: on}
      - {variable: Motion, args: [a], time: 2026-03-01T08:09:30Z, value: off}
      - {variable: Motion, args: [a], time: 2026-03-01T08:16:00Z, value: on}
      - {variable: Motion, args: [a], time: 2026-03-01T08:17:30Z, value: off}
      - {variable: Motion, args: [a], time: 2026-03-01T08:24:00Z, value: on}
      - {variable: Motion, args: [a], time: 2026-03-01T08:25:30Z, value: off}
    expect:
      - {ask: Occupied(a), now: 2026-03-01T08:07:59Z, state: no, switch: on}
      - {ask: Occupied(a), now: 2026-03-01T08:15:59Z, state: no, switch: on}
      - {ask: Occupied(a), now: 2026-03-01T08:23:59Z, state: no, switch: on}
      - {ask: Occupied(a), now: 2026-03-01T08:31:59Z, state: no, switch: on}
      - {ask: Occupied(a), now: 2026-03-01T08:40:00Z, switch: off}

  - name: a pulse within one minute counts as on
    reports:
      - {variable: Motion, args: [a], time: 2026-03-01T08:00:10Z, value: on}
      - {variable: Motion, args: [a], time: 2026-03-01T08:00:40Z, value: off}
    expect:
      - {ask: Occupied(a), now: 2026-03-01T08:00:50Z, posterior: {yes: 1}, within: 0.1}

  - name: a sensor that is offline says nothing of the room
    reports:
      - {variable: Motion, args: [a], time: 2026-03-01T08:00:00Z, value: off}
      - {variable: Motion, args: [a], time: 2026-03-01T08:30:00Z, offline: true}
    expect:
      - {ask: Occupied(a), now: 2026-03-01T08:29:00Z, posterior: {yes: 0}, within: 0.1}
      - {ask: Occupied(a), now: 2026-03-01T12:00:00Z, posterior: {yes: 0.29}, within: 0.01}

  - name: a second person does not make a room emptier
    reports:
      - {variable: Person, args: [a], time: 2026-03-01T08:00:00Z, likelihood: {no: 0.05, yes: 0.95}}
      - {variable: Person, args: [a], time: 2026-03-01T08:00:05Z, likelihood: {no: 0.45, yes: 0.55}}
    expect:
      - {ask: Occupied(a), now: 2026-03-01T08:00:00Z, posterior: {yes: 0.85}, within: 0.01}
      - {ask: Occupied(a), now: 2026-03-01T08:00:05Z, posterior: {yes: 0.85}, within: 0.01}
