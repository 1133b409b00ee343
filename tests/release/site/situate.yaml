clock: reports
zone: Europe/Oslo
prefix: situate
tick: 1s
min_change: 1e-10
surprise_below: 0.05
broker: {keepalive: 20s}
journal: {checkpoint_reports: 5000}
log: {level: info, format: json}
limits: {name_length: 100}
budget: {explain_findings: 50}
hypotheses: {publish_above: 0.5, drop_below: 0.3}
sources:
  - topic: zigbee2mqtt/{room}/door
    variable: Door({room})
    field: contact
    values: {true: closed, false: open}
  - topic: zigbee2mqtt/{room}/light
    variable: Light({room})
    field: illuminance
    time_field: last_seen
home_assistant: {prefix: homeassistant}
