# Was(v) remembers the report on its context, so it starts there and later reads the prior.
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
- {ask: {variable: Was, args: [v], time: 1772352420}, expect: {'no': 0.73, 'yes': 0.27}}
- {clock: 1772352360}
- {changes: null}
