# A later report brings a retired entity back, even if it names it only as its value.
versions:
- time: {step: 60s}
  entities: {Thing: {}}
  variables:
    Up(Thing): {refers: Thing}
    V(Thing): {states: ['no', 'yes']}
  fragments:
    v: {resident: {V(x): {table: [0.4, 0.6]}}}
  targets: [V]
events:
- {report: {variable: V, args: [a], time: 1772352000, value: 'no'}}
- {report: {retire: a, time: 1772352060}}
- {changes: null}
- {report: {id: link, variable: Up, args: [b], time: 1772352120, value: a}}
- {changes: null}
- {report: {retract: link}}
- {changes: null}
