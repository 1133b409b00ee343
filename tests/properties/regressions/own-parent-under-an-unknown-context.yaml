# V(c) may be its own parent, which is no cycle until Mode(c) is known.
versions:
- time: {step: 60s}
  entities: {Thing: {}}
  variables:
    Up(Thing): {refers: Thing}
    Mode(Thing): {states: ['off', 'on']}
    V(Thing): {states: ['no', 'yes']}
  fragments:
    below: {when: {Up(z): x, Mode(x): 'off'}, resident: {V(x): {given: 'V(Up(z)), V(z)', table: {'no, yes': [0.35, 0.65], else: [0.32, 0.68]}}}}
  targets: [V]
events:
- {report: {variable: Up, args: [a], value: c}}
- {changes: null}
- {ask: {variable: V, args: [c]}, expect: incomplete}
