"""What the reports say of one entity, with no inference."""

from __future__ import annotations

from situate.evidence.findings import describe
from situate.evidence.stored import UNDATED
from situate.knowledge.kb import Json
from situate.workspace.state.admission import Admission


def describe_entity(admission: Admission, entity: str) -> Json | None:
    """None if no report or fact names it. Times are in seconds."""
    state = admission.state
    evidence, kb = state.evidence, state.kb
    types = evidence.types.get(entity)
    if types is None:
        return None
    inherited = {above for each in types for above in kb.supertypes[each] if above != each}
    values = {}
    for name, args in evidence.chains(entity):
        if args == (entity,):
            variable, chain = kb.variables[name], (name, args)
            step = evidence.last_reported(chain) if variable.temporal else None
            if (finding := evidence.finding(chain, step)) and finding.logs is None:
                values[name] = describe(variable, finding)
    last = evidence.last_named(entity)
    return {
        "types": sorted(types - inherited),
        "values": values,  # the latest of each variable that is about it alone
        "first": evidence.earliest(entity),
        "last": last / 1e6 if last > UNDATED else None,
        "closed": state.is_closed(entity),
        "retired": admission.is_retired(entity),
    }
