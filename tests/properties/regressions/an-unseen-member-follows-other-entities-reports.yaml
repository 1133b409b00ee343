# V2 depends on no link, but on a cause that a report about another entity moves.
versions:
- time: {step: 500ms}
  entities: {Thing: {}, Site: {is_a: Thing}, Group: {}}
  variables:
    SiteOf(Site): {refers: Group}
    Cause: {states: [lo, mid, hi]}
    V0(Group): {states: ['no', 'yes']}
    'V1(Site, Time)': {states: [lo, mid, hi]}
    'V2(Site, Time)': {like: V0}
  fragments:
    cause_0: {resident: {Cause: {table: [0.21, 0.26, 0.53]}}}
    v1_0: {resident: {'V1(x, t)': [{given: Cause, table: {lo: [0.3105, 0.41, 0.28], mid: [0.02, 0.69, 0.29], hi: [0.21, 0.76, 0.03]}}]}}
    v2_0: {resident: {'V2(x, t)': [{given: 'V1(x, t)', table: {hi: [0.06, 0.94], else: [0.35, 0.65]}}]}}
  hypotheses: {group: {entity: Group, rate: 0.2, roles: {site: {link: SiteOf, count: {poisson: 2}, detect: 0.3, alone: 0.05}}}}
  targets: [V2]
events:
- {report: {variable: V1, args: [s2], time: 1772352001.75, value: mid}}
- {report: {variable: V1, args: [s3], time: 1772352003.5, value: lo}}
- {changes: 3}
- {report: {variable: V2, args: [s1], time: 1772352002.5, likelihood: {'no': 2, 'yes': 0.1}}}
- {changes: 1}
