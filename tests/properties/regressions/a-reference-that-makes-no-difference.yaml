# No place has a hub, so where b is does not matter to V(b), and the missing Input cannot reach it.
versions:
- time: {step: 60s}
  entities: {Thing: {}, Place: {}}
  variables:
    In(Thing): {refers: Place}
    Hub(Place): {refers: Thing}
    Tag(Thing): {states: ['no', 'yes']}
    Input: {states: ['no', 'yes']}
    V(Thing): {states: ['no', 'yes']}
  fragments:
    v: {resident: {V(x): [{given: 'Tag(Hub(In(x)))', table: {else: [0.4, 0.6]}}, {given: Input, table: {'no': [0.7, 0.3], 'yes': [0.2, 0.8]}}]}}
  targets: []
events:
- {report: {variable: In, args: [b], likelihood: {p: 0.3, q: 0.1}}}
- {report: {variable: V, args: [b], value: 'yes'}}
- {ask: {variable: In, args: [b]}, expect: {p: 0.75, q: 0.25}}
