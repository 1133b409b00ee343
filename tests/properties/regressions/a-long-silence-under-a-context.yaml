# With no report left, now is 1970, and the filter must come back from there exactly.
versions:
- time: {step: 60s, zone: Europe/Brussels}
  entities: {Thing: {}}
  variables:
    Shift(Time): {clock: {lo: ['01:51:00-01:52:00', 'Mon-Sat 02:26:00-02:33:00', 'Fri-Mon 02:52:00-02:53:00', 'Mon-Sat 03:07:00-03:32:00'], mid: ['02:07:00-02:10:00', 'Mon-Sat 03:07:00-03:08:00', '01:59:00-02:06:00', 'Mon-Sat 03:14:00-03:15:00'], hi: [else]}}
    Tariff(Time): {clock: {'off': ['Mon-Sat 03:15:00-03:17:00', 'Sun 23:00-03:02:00', 'Sun 01:48:00-01:49:00', 'Sun 03:15:00-03:40:00'], 'on': [else]}}
    'V1(Thing, Time)': {states: ['no', 'yes']}
  fragments:
    v1_0: {resident: {'V1(x, t)': [{table: [0.0, 1.0]}]}}
    v1_1: {when: {Shift(t-1): [lo, mid]}, resident: {'V1(x, t)': [{given: 'Shift(t), Tariff(t)', table: {'lo, off': {'no': 0.1805, 'yes': 0.82}, 'lo, on': [0.25, 0.75], 'mid, off': {'no': 1.0}, 'mid, on': [0.81, 0.19], 'hi, off': [0.0, 1.0], 'hi, on': [0.58, 0.42]}}]}}
  facts: {}
  targets: []
events:
- {report: {variable: V1, args: [a], time: 1792889670.0, value: 'no'}}
- {report: {variable: In, args: [c], likelihood: {p: 0, q: 0.1, none: 0.3}}}
- {checkpoint: true}
- {report: {variable: V1, args: [a], time: 1792889670.0, value: 'no'}}
