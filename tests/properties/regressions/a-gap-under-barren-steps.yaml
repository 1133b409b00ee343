# B's later steps are carried forward but barren, so the unknown Mode cannot reach A.
versions:
- time: {step: 60s}
  entities: {Thing: {}}
  variables:
    Mode(Thing): {states: ['no', 'yes']}
    A(Thing): {states: ['no', 'yes']}
    Gap(Thing): {states: ['no', 'yes']}
    'B(Thing, Time)': {states: ['no', 'yes']}
    'C(Thing, Time)': {states: ['no', 'yes']}
  fragments:
    gap: {when: {Mode(x): 'yes'}, resident: {Gap(x): {given: A(x), table: {else: [0.4, 0.6]}}}}
    rest:
      resident:
        A(x): {table: [0.5, 0.5]}
        'B(x, t)': [{given: 'B(x, t-1), Gap(x)', table: {'no, no': [0.9, 0.1], else: [0.2, 0.8]}}, {table: [0.5, 0.5]}]
        'C(x, t)': {given: A(x), table: {'no': [0.8, 0.2], 'yes': [0.2, 0.8]}}
  targets: []
events:
- {report: {variable: B, args: [b], time: 1772352000, value: 'no'}}
- {report: {variable: C, args: [b], time: 1772352600, value: 'yes'}}
- {ask: {variable: A, args: [b]}, expect: {'no': 0.2, 'yes': 0.8}}
