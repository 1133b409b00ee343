"""The `hypotheses` section: kinds of groups, their roles and their gates."""

from __future__ import annotations

from situate.errors import Place
from situate.knowledge.kb import BUILT_IN, Gate, Hypothesis, Role, Variable
from situate.knowledge.loading.vocabulary import Vocabulary, signature
from situate.knowledge.syntax.documents import Scalar, Yaml
from situate.knowledge.syntax.reading import Named, Pair

HYPOTHESIS_KEYS = ("entity", "rate", "gate", "roles", "close_after", "duration", "per")
ROLE_KEYS = ("link", "count", "detect", "alone")
GATE_KEYS = ("same", "distance", "within")
DISTANCE_KEYS = ("latitude", "longitude", "km")
_FAMILIES = {"poisson": "a Poisson mean", "geometric": "a mean"}
MOST_MEMBERS = 10_000  # in one role of one group


def read_hypotheses(vocabulary: Vocabulary, pairs: list[Pair]) -> tuple[Hypothesis, ...]:
    """Every hypothesis that has no fault."""
    reader = vocabulary.reader
    for name in BUILT_IN if pairs else ():
        if name in vocabulary.variable_places:
            message = f"{name} is built in where there are hypotheses"
            reader.error(vocabulary.variable_places[name], message, "rename this variable")
    found = []
    places: dict[str, Place] = {}
    links: dict[str, Place] = {}
    for key, value in pairs:
        before = reader.errors
        named = reader.name(key, "a hypothesis's name")
        if named is None or not reader.define("the hypothesis", named, places):
            continue
        fields = reader.fields(value, "a hypothesis", HYPOTHESIS_KEYS)
        if reader.errors == before:
            reader.require(fields, key, f"the hypothesis {named.name}", "entity", "rate", "roles")
        entity = None
        if "entity" in fields:
            entity = vocabulary.entity_type(reader.name(fields["entity"], "an entity type"))
        rate = reader.number(fields["rate"], "rate", 0) if "rate" in fields else None
        written = reader.pairs(fields.get("roles"), "roles")
        if not written and reader.errors == before and "roles" in fields:
            reader.error(fields["roles"], "a hypothesis needs at least one role")
        roles = [role for pair in written if (role := _role(vocabulary, *pair, entity, links))]
        members = [vocabulary.variables[role.link].types[0] for role in roles]
        gate = _gate(vocabulary, fields.get("gate"), members if reader.errors == before else [])
        close_after, per = (
            reader.duration(fields[name], name) if name in fields else None
            for name in ("close_after", "per")
        )
        duration = _duration(vocabulary, fields["duration"]) if "duration" in fields else ()
        if "duration" in fields and "per" not in fields:
            message = "duration needs per, the time that rate and alone are for"
            reader.error(fields["duration"], message, "add a line such as per: 1h")
        elif "per" in fields and "duration" not in fields:
            message = "per means nothing without duration"
            reader.error(fields["per"], message, "add a line such as duration: {10s: 0.7, 5m: 0.3}")
        elif per == 0:
            reader.error(fields["per"], "per must be longer than 0")
        if reader.errors == before and entity and rate is not None:
            timing = close_after, duration, per or 1.0
            found.append(Hypothesis(named.name, entity, rate, gate, tuple(roles), *timing))
    return tuple(found)


def _duration(vocabulary: Vocabulary, node: Yaml) -> tuple[tuple[float, float], ...]:
    reader = vocabulary.reader
    before = reader.errors
    if isinstance(node, Scalar) and node.text.strip():  # one length, for certain
        pairs = [(node, 1.0)]
    else:
        written = reader.pairs(node, "duration")
        pairs = [(key, reader.number(p, "a probability", 0, 1.001) or 0.0) for key, p in written]
    weights: dict[float, float] = {}
    for key, chance in pairs:
        seconds = reader.duration(key, "a key of duration")
        if seconds in weights:
            reader.error(key, f"the length {key.text.strip()} is given twice")
        elif seconds == 0:
            reader.error(key, "a group must last longer than 0")
        elif seconds is not None:
            weights[seconds] = chance
    row = reader.rescaled(list(weights.values()), node) if reader.errors == before else None
    return tuple(sorted(zip(weights, row, strict=True))) if row else ()


def _role(
    vocabulary: Vocabulary, key: Scalar, value: Yaml, entity: str | None, links: dict[str, Place]
) -> Role | None:
    reader = vocabulary.reader
    before = reader.errors
    named = reader.name(key, "a role's name")
    fields = reader.fields(value, "a role", ROLE_KEYS)
    if reader.errors == before:
        reader.require(fields, key, "a role", *ROLE_KEYS)
    link = _unary(vocabulary, fields["link"], "a link") if "link" in fields else None
    if link:
        # An unknown type has been reported already.
        wanted = vocabulary.supertypes.get(entity or "")
        if not link.refers or (wanted and link.refers not in wanted):
            message = f"the link {link.name} must refer to {entity or 'the type of the group'}"
            reader.error(fields["link"], message)
        reader.define("a role with the link", Named(link.name, fields["link"].place), links)
    count, means = _count(vocabulary, fields["count"]) if "count" in fields else (None, {})
    detect = reader.number(fields["detect"], "detect", 0, 1) if "detect" in fields else None
    alone = reader.number(fields["alone"], "alone", 0) if "alone" in fields else None
    if reader.errors > before or not named or not link or detect is None or alone is None:
        return None
    return Role(
        named.name, link.name, count, means.get("poisson"), detect, alone, means.get("geometric")
    )


def _count(
    vocabulary: Vocabulary, node: Yaml
) -> tuple[tuple[tuple[int, float], ...] | None, dict[str, float | None]]:
    """A table, or else the mean of a family."""
    reader = vocabulary.reader
    before = reader.errors
    pairs = reader.pairs(node, "count")
    if len(pairs) == 1 and (family := pairs[0][0].text.strip()) in _FAMILIES:
        return None, {family: reader.number(pairs[0][1], _FAMILIES[family], 0, MOST_MEMBERS)}
    weights: dict[int, float] = {}
    for key, value in pairs:
        text = key.text.strip()
        if not (text.isdecimal() and len(text) < 10 and int(text) <= MOST_MEMBERS):
            message = f"a key of count must be a whole number from 0 to {MOST_MEMBERS:,}"
            reader.error(key, message, "or write {poisson: mean} or {geometric: mean} alone")
        elif int(text) in weights:
            reader.error(key, f"the count {int(text)} is given twice")
        else:
            weights[int(text)] = reader.number(value, "a probability", 0, 1.001) or 0.0
    row = reader.rescaled(list(weights.values()), node) if reader.errors == before else None
    return (tuple(sorted(zip(weights, row, strict=True))) if row else None), {}


def _gate(vocabulary: Vocabulary, node: Yaml | None, members: list[str]) -> Gate:
    reader = vocabulary.reader

    def tested(node: Yaml, *, numeric: bool = False) -> str:
        variable = _unary(vocabulary, node, "a gate variable")
        if variable is None:
            return ""
        if numeric and not variable.numeric:
            reader.error(node, f"{variable.name} must be numeric, in degrees")
        unfit = [kind for kind in members if not vocabulary.compatible(kind, variable.types[0])]
        if unfit:
            message = f"{signature(variable)} does not apply to members of type {unfit[0]}"
            report = reader.error if unfit == members else reader.warn
            report(node, message, "an entity with no value for a gate variable joins no other")
        return variable.name

    fields = reader.fields(node, "a gate", GATE_KEYS)
    same = reader.scalars(fields["same"], "a variable") if "same" in fields else []
    within = reader.duration(fields["within"], "within") if "within" in fields else None
    distance = None
    if "distance" in fields:
        before = reader.errors
        parts = reader.fields(fields["distance"], "distance", DISTANCE_KEYS)
        if reader.errors == before:
            reader.require(parts, fields["distance"], "distance", *DISTANCE_KEYS)
        if len(parts) == len(DISTANCE_KEYS):
            latitude, longitude = (tested(parts[key], numeric=True) for key in DISTANCE_KEYS[:2])
            if latitude and latitude == longitude:
                reader.error(parts["longitude"], "latitude and longitude must be two variables")
            distance = (latitude, longitude, reader.number(parts["km"], "km", 0) or 0.0)
    return Gate(tuple(dict.fromkeys(map(tested, same))), distance, within)


def _unary(vocabulary: Vocabulary, node: Yaml, what: str) -> Variable | None:
    named = vocabulary.reader.name(node, "a variable's name")
    variable = vocabulary.variable(named) if named else None
    if variable and (variable.temporal or len(variable.types) != 1):
        message = f"{what} must be timeless and have one attribute, unlike {signature(variable)}"
        vocabulary.reader.error(node, message)
        return None
    return variable
