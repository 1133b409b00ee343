# The zero is in the child's table, but the report on the parent comes later, and is refused.
versions:
- time: {step: 60s}
  entities: {}
  variables:
    Parent: {states: ['no', 'yes']}
    Child: {states: ['no', 'yes']}
  fragments:
    both: {resident: {Parent: {table: [0.5, 0.5]}, Child: {given: Parent, table: {'no': [0.4, 0.6], 'yes': [0, 1]}}}}
  targets: [Parent]
events:
- {report: {variable: Child, args: [], value: 'no'}}
- {report: {variable: Parent, args: [], value: 'yes'}}
- {report: {variable: Parent, args: [], likelihood: {'yes': 1}}}
- {ask: {variable: Parent, args: []}, expect: {'no': 1}}
- {changes: null}
