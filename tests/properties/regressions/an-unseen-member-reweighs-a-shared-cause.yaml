# The unseen member gives V0(g1) a parent, so the fact on it becomes evidence about Cause.
versions:
- entities: {Site: {}, Group: {}}
  variables:
    SiteOf(Site): {refers: Group}
    Cause: {states: ['no', 'yes']}
    V0(Group): {like: Cause, combine: sum}
    V1(Site): {like: Cause}
  fragments:
    cause: {resident: {Cause: {table: [0.4, 0.6]}, V1(x): {given: Cause, table: {'no': [0.3, 0.7], 'yes': [0.6, 0.4]}}}}
    members: {when: {SiteOf(z): x}, resident: {V0(x): {given: Cause, table: {'no': [0.9, 0.1], 'yes': [0.2, 0.8]}}}}
  hypotheses: {group: {entity: Group, rate: 2, roles: {site: {link: SiteOf, count: {poisson: 2}, detect: 0.6, alone: 0.05}}}}
  facts: {V0(g1): 'yes'}
  targets: [V1]
events:
- {changes: null}
- {ask: {variable: V1, args: [g1.site.1]}}
