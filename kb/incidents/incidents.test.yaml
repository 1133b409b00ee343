# Run with: situate test kb/incidents
tests:
  - name: one burst of alarms holds two incidents
    reports: [reports.jsonl]
    expect:
      - {ask: "Together(ups-a1, pdu-a4)", posterior: {yes: 0.9764535}}
      - {ask: "Together(crac-d1, rack-d3)", posterior: {yes: 0.9658632}}
      - {ask: "Together(ups-a1, crac-d1)", posterior: {yes: 0.0045996}}
      - {ask: Cause(Incident@ups-a1), posterior: {power: 0.9994257}, exists: 0.9955197}
      - {ask: Cause(Incident@crac-d1), posterior: {cooling: 0.9998120}, exists: 0.9775367}

  - name: an unreachable switch is put down to the power fault in its aisle
    reports: [reports.jsonl]
    expect:
      - {ask: IncidentOf(switch-a3), posterior: {Incident@ups-a1: 0.9593666, none: 0.0238059}}

  - name: an alarm twenty minutes later is no part of either, and probably false
    reports: [reports.jsonl]
    expect:
      - {ask: "Together(ups-a1, camera-b1)", posterior: {no: 1}}
      - {ask: Genuine(camera-b1), posterior: {no: 0.6813666}}

  - name: alarms of two kinds from one aisle are one incident
    reports:
      - {variable: BuildingOf, args: [ups-b1], time: 2026-03-01T09:00:00Z, value: hall1}
      - {variable: Symptom, args: [ups-b1], value: on_battery}
      - {variable: Aisle, args: [ups-b1], value: b}
      - {variable: BuildingOf, args: [switch-b2], time: 2026-03-01T09:00:20Z, value: hall1}
      - {variable: Symptom, args: [switch-b2], value: unreachable}
      - {variable: Aisle, args: [switch-b2], value: b}
      - {variable: BuildingOf, args: [pdu-b3], time: 2026-03-01T09:00:40Z, value: hall1}
      - {variable: Symptom, args: [pdu-b3], value: on_battery}
      - {variable: Aisle, args: [pdu-b3], value: b}
    expect:
      - {ask: IncidentOf(switch-b2), state: Incident@ups-b1}
      - {ask: IncidentOf(pdu-b3), state: Incident@ups-b1}
      - {ask: Cause(Incident@ups-b1), state: power}

  - name: checks that find the devices healthy overturn an incident
    reports:
      - reports.jsonl
      - {variable: Check, args: [crac-d1], time: 2026-03-01T08:25:00Z, value: healthy}
      - {variable: Check, args: [rack-d2], time: 2026-03-01T08:25:00Z, value: healthy}
      - {variable: Check, args: [rack-d3], time: 2026-03-01T08:25:00Z, value: healthy}
    expect:
      - {ask: Exists(Incident@crac-d1), state: no}
      - {ask: Exists(Incident@ups-a1), state: yes}
