"""What the reports say of one entity, with no inference."""

from __future__ import annotations

from situate.evidence.findings import describe
from situate.knowledge.kb import Json
from situate.workspace.state.admission import Admission


def describe_entity(admission: Admission, entity: str) -> Json | None:
    """None if no report or fact names it.

    `values` has the latest of each variable that is about it alone. `first` is the time of a
    member's earliest report, in seconds.
    """
    state = admission.state
    evidence, kb = state.evidence, state.kb
    types = evidence.types.get(entity)
    if types is None:
        return None
    inherited = {above for each in types for above in kb.supertypes[each] if above != each}
    values = {}
    # Not by way of the entity's chains: thousands of them may refer to one building.
    for name, variable in kb.variables.items():
        if len(variable.types) == 1 and evidence.has(chain := (name, (entity,))):
            step = evidence.last_reported(chain) if variable.temporal else None
            if (finding := evidence.finding(chain, step)) and finding.logs is None:
                values[name] = describe(variable, finding)
    member = any(kb.variables[link].types[0] in types for link in state.links)
    return {
        "types": sorted(types - inherited),
        "values": values,
        "first": evidence.earliest(entity) if member else None,
        "closed": state.is_closed(entity),
        "retired": admission.is_retired(entity),
    }
