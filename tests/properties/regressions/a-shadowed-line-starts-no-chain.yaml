# Wherever the second alternative has its reading, so has the first. So R is never below V(b).
versions:
- time: {step: 60s}
  entities: {Thing: {}}
  variables:
    Up(Thing): {refers: Thing}
    'V(Thing, Time)': {states: ['no', 'yes']}
    'W(Thing, Time)': {states: ['no', 'yes']}
    'Gauge(Thing, Time)': {numeric: true}
    'R(Thing, Time)': {numeric: true}
  fragments:
    v: {resident: {'V(x, t)': [{given: 'V(x, t-1)', table: {'no': [0.2, 0.8], 'yes': [0.1, 0.9]}}, {table: [0.9, 0.1]}]}}
    w: {resident: {'W(x, t)': [{given: 'W(x, t-1), V(Up(x), t)', table: {else: [0.3, 0.7]}}, {table: [0.5, 0.5]}]}}
    r: {resident: {'R(x, t)': [{given: 'Gauge(x, t)', normal: [1, 1, 2]}, {given: 'V(Up(x), t), Gauge(x, t)', normal: {else: [0, 1, 3]}}]}}
  targets: []
events:
- {report: {variable: R, args: [a], time: 60, value: 1}}
- {report: {variable: Up, args: [a], value: b}}
- {report: {variable: W, args: [a], time: 600, value: 'no'}}
- {ask: {variable: V, args: [b]}, expect: {'no': 0.9, 'yes': 0.1}}
