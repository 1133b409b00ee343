# Was(v) has no earlier step, but a reported context is no parent, so it still holds.
versions:
- time: {step: 60s}
  entities: {Thing: {}}
  variables:
    'Sick(Thing, Time)': {states: ['no', 'yes']}
    'Was(Thing, Time)': {states: ['no', 'yes'], default: 'no'}
  fragments:
    sick: {resident: {'Sick(x, t)': {table: [0.7, 0.3]}}}
    was: {when: {'Sick(x, t-1)': 'yes'}, resident: {'Was(x, t)': {table: [0.1, 0.9]}}}
  targets: [Was]
events:
- {report: {variable: Sick, args: [v], time: 1772352300, value: 'yes'}}
- {ask: {variable: Was, args: [v], time: 1772352360}, expect: {'no': 0.1, 'yes': 0.9}}
- {ask: {variable: Was, args: [v], time: 1772352420}, expect: {'no': 1}}
- {clock: 1772352360}
- {changes: null}
