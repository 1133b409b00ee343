"""JSON Schemas of the knowledge base and of the messages.

They describe shapes, for completion in editors. Whether names resolve and rows sum to 1 is for
`situate check`. An editor reads `1` and `true` as a number and a boolean where Situate reads
text, so a name in a YAML file may have any of those types.
"""

from __future__ import annotations

from typing import Any

from situate.knowledge.loading.vocabulary import COMBINE, FUSE

Schema = dict[str, Any]

_SCALAR = ["string", "number", "boolean"]


def from_model(schema: Schema, title: str) -> Schema:
    """A pydantic model's schema, widened to the types that an editor gives YAML scalars."""

    def widen(part: Any) -> Any:
        if isinstance(part, list):
            return [widen(each) for each in part]
        if not isinstance(part, dict):
            return part
        if part.get("type") == "string" and not {"enum", "const"} & part.keys():
            return part | {"type": _SCALAR}
        if part.get("type") == "object":
            part = _or_empty(part)  # a section whose every line is commented out
        return {key: each if key == "default" else widen(each) for key, each in part.items()}

    return {**widen(schema), "title": title}


def _says(text: str, schema: Schema) -> Schema:
    return {"description": text, **schema}


def _record(fields: Schema, *required: str, closed: bool = True) -> Schema:
    schema = {"type": "object", "properties": fields, "additionalProperties": not closed}
    return schema | ({"required": list(required)} if required else {})


def _map(values: Schema) -> Schema:
    return {"type": "object", "additionalProperties": values}


def _list(items: Schema) -> Schema:
    return {"type": "array", "items": items}


def _either(*schemas: Schema) -> Schema:
    return {"anyOf": list(schemas)}


def _some(item: Schema) -> Schema:
    return _either(item, _list(item))


def _or_empty(schema: Schema) -> Schema:
    return schema | {"type": [schema["type"], "null"]}


def _ref(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


_TEXT: Schema = {"type": "string"}
_NAME: Schema = {"type": _SCALAR}
_FLAG: Schema = {"type": "boolean"}
_NUMBER: Schema = {"type": "number"}
_AMOUNT: Schema = {"type": "number", "minimum": 0}
_CHANCE: Schema = {"type": "number", "minimum": 0, "maximum": 1.001}
_DURATION: Schema = _either(
    {"type": "string", "pattern": r"^([0-9.]+ *[A-Za-z]+ *)+$", "examples": ["60s", "10m"]},
    {"const": 0},
)
_ROW = _either(_list(_CHANCE), _map(_CHANCE))
_NORMAL_ROW = _list(_NUMBER) | {"minItems": 2}

_TIME = {
    "step": _says("The length of a step; 60s by default.", _DURATION),
    "zone": _says("The time zone of clock variables; UTC by default.", _NAME),
}
_SWITCH = {
    "state": _says("The state that means on. By default, the last.", _NAME),
    "on_at": _says("It goes on at this probability or more. By default, 0.5.", _CHANCE),
    "off_below": _says("It goes off below this. By default, on_at.", _CHANCE),
    "on_after": _says("How long the probability must stay there before it goes on.", _DURATION),
    "off_after": _says("The same for going off.", _DURATION),
}
_VARIABLE = {
    "states": _says("Its states, in order.", _list(_NAME) | {"minItems": 1}),
    "bins": _says(
        "Rising edges. A number takes the state after each edge it reaches.", _list(_NUMBER)
    ),
    "numeric": _says("A real-valued reading: only evidence, and a parent only of others.", _FLAG),
    "clock": _says(
        "Each state's days and hours, as in Mon-Fri 08:00-18:00, or else.", _map(_some(_NAME))
    ),
    "refers": _says("The type of the entity that is its value. Unreported, it is none.", _NAME),
    "default": _says("Its state where no report or fragment says anything.", _NAME),
    "combine": _says("How the influences of several fragments merge.", {"enum": list(COMBINE)}),
    "like": _says("A variable whose keys it inherits.", _NAME),
    "hold": _says(
        "How long a report stands if no other follows.", _either(_DURATION, {"const": "forever"})
    ),
    "silence": _says("The state that a step with no report stands for.", _NAME),
    "pulse": _says("The state that wins over later reports within one step.", _NAME),
    "fuse": _says("Each source holds its own value, and the strongest counts.", {"enum": [*FUSE]}),
    "switch": _says("Publish its targets as on or off too.", _or_empty(_record(_SWITCH))),
}
_DISTRIBUTION = {
    "given": _says("The parents: Occupied(r, t-1), Busy(FloorOf(r), t).", _some(_NAME)),
    "table": _says("One row, or a row for each key of parents' states.", _either(_ROW, _map(_ROW))),
    "normal": _says(
        "Rows of [mean, standard deviation], with a slope for each numeric parent in between.",
        _either(_NORMAL_ROW, _map(_NORMAL_ROW)),
    ),
    "causes": _says("For noisy-or: the chance that each cause alone triggers it.", _map(_CHANCE)),
    "leak": _says("For noisy-or: the chance that it is triggered with no cause.", _CHANCE),
}
_FRAGMENT = {
    "resident": _says(
        "Each term's distribution, or alternatives.", _map(_some(_ref("distribution")))
    ),
    "when": _says(
        "The context: each term's states, or a reference's attribute.", _map(_some(_NAME))
    ),
    "for": _says("The subtype that each attribute must have.", _map(_NAME)),
    "extends": _says("A fragment whose when and for it inherits, and which it replaces.", _NAME),
}
_ROLE = {
    "link": _says("The reference from a member to its group.", _NAME),
    "count": _says(
        "A probability for each number of members, {poisson: mean} or {geometric: mean}.",
        _map(_AMOUNT),
    ),
    "detect": _says("The chance that a member has been reported.", _CHANCE),
    "alone": _says(
        "The expected number of reported entities in no group, in a gate cell.", _AMOUNT
    ),
}
_DISTANCE = {"latitude": _NAME, "longitude": _NAME, "km": _AMOUNT}
_GATE = {
    "same": _says("Variables on which members must agree.", _some(_NAME)),
    "distance": _says("How far apart members may be.", _record(_DISTANCE, *_DISTANCE)),
    "within": _says("How far apart members' earliest reports may be.", _DURATION),
}
_HYPOTHESIS = {
    "entity": _says("The type of the group.", _NAME),
    "rate": _says("The expected number of groups in a gate cell, or in each per.", _AMOUNT),
    "gate": _says("Tests that every two members must pass.", _or_empty(_record(_GATE))),
    "roles": _says("The kinds of member.", _map(_record(_ROLE, *_ROLE))),
    "close_after": _says("How long after its latest report a member is published.", _DURATION),
    "duration": _says(
        "A probability for each length of time that a group may last.",
        _either(_DURATION, _map(_AMOUNT)),
    ),
    "per": _says("With duration: the time that rate and alone are for.", _DURATION),
}
_ENTITY = _or_empty(_record({"is_a": _says("Its supertype, or several.", _some(_NAME))}))
_SECTIONS = {
    "time": _or_empty(_record(_TIME)),
    "entities": _says("The types of entity.", _either(_or_empty(_map(_ENTITY)), _list(_NAME))),
    "variables": _says("Each as Name(Type, ...).", _or_empty(_map(_record(_VARIABLE)))),
    "fragments": _says("Each by its name.", _or_empty(_map(_or_empty(_record(_FRAGMENT))))),
    "hypotheses": _says(
        "Kinds of group that nobody reports directly.",
        _or_empty(_map(_record(_HYPOTHESIS, "entity", "rate", "roles"))),
    ),
    "facts": _says("Timeless reports, as Term(entity, ...): value.", _or_empty(_map(_NAME))),
    "targets": _says("What the daemon publishes.", _either(_NAME, _or_empty(_list(_NAME)))),
}

_ID: Schema = {"type": ["string", "integer"]}
_TIME = _says(
    "ISO 8601, or seconds since 1970. Left out, it is now.", {"type": ["string", "number"]}
)
_INSTANCE = {
    "variable": _says("The variable's name.", _TEXT),
    "args": _says("Its entities, without the time.", _list(_ID)),
    "time": _TIME,
}
_ORIGIN = {
    "id": _says("Unique among all reports: a repeat counts once.", _ID),
    "source": _says("Who says so. An instance holds one finding for each source.", _ID),
}
_FINDINGS = {
    "value": _says("A state, a number or an entity.", _NAME),
    "likelihood": _says("A weight for each state or candidate; 0 if left out.", _map(_AMOUNT)),
    "offline": _says("The device is gone: ends hold, and suspends silence.", {"const": True}),
}
_REPORT = {
    "oneOf": [
        _record(_INSTANCE | _ORIGIN | _FINDINGS, "variable")
        | {"oneOf": [{"required": [key]} for key in _FINDINGS]},
        _record({"retract": _says("The id of a report.", _ID), "time": _TIME} | _ORIGIN, "retract"),
        _record(
            {"retire": _says("An entity to stop publishing.", _ID), "time": _TIME} | _ORIGIN,
            "retire",
        ),
    ]
}
_QUESTION = _INSTANCE | {
    "id": _says("Echoed in the answer, and names its topic.", _ID),
    "joint": _says(
        "Several instances, in place of variable.", _list(_record(_INSTANCE, "variable"))
    ),
    "likeliest": _says("Only the likeliest row of the joint distribution.", _FLAG),
    "suppose": _says("Reports to assume, which are not stored.", _list(_ref("report"))),
    "network": _says("Add the situation-specific network.", _FLAG),
    "explain": _says("Add the findings that move the answer most.", _FLAG),
    "steps": _says("How many time steps the network shows.", {"type": "integer", "minimum": 1}),
    "suggest": _says(
        "Rank what to observe next: any variable, or these.",
        _either(_FLAG, _list(_record(_INSTANCE, "variable"))),
    ),
}


def _about(**fields: Schema) -> Schema:
    """A list of objects that each name an instance. Answers may gain fields, so they are open."""
    instance = {"variable": _TEXT, "args": _list(_TEXT), "time": _or_empty(_TEXT)}
    return _list(_record(instance | fields, "variable", closed=False))


_NETWORK = {
    "nodes": _about(
        role={"enum": ["target", "evidence", "context", "internal"]},
        posterior=_says("With steps: the belief in an unobserved node.", _map(_CHANCE)),
        exact=_FLAG,
        exists=_CHANCE,
    ),
    "arcs": _says("[from, to], as indexes of nodes.", _list(_list({"type": "integer"}))),
    "pruned": _about(why={"enum": ["barren", "d-separated", "nuisance"]}),
}
_ERROR = {"code": _TEXT, "message": _TEXT, "missing": _list(_TEXT), "conflicts": _list(_TEXT)}
_ANSWER = {
    "id": _says("The question's id.", _ID),
    "variable": _TEXT,
    "args": _list(_TEXT),
    "time": _says("ISO 8601 in UTC. A timeless variable has none.", _TEXT),
    "posterior": _says("The probability of each state.", _map(_CHANCE)),
    "state": _says("The likeliest state; the first in order on a tie.", _TEXT),
    "probability": _says("The probability of that state.", _CHANCE),
    "exact": _says("False if inference was approximate.", _FLAG),
    "approximation": _says(
        "The method of an inexact answer, and how far it may be off: null if nobody knows.",
        _record({"method": _TEXT, "error": _or_empty(_NUMBER)}, "method", "error", closed=False),
    ),
    "switch": _says("On the topic of a target that has a switch.", {"enum": ["on", "off"]}),
    "exists": _says("The probability of the hypothesised entity that is asked about.", _CHANCE),
    "targets": _says("The instances of a joint distribution.", _about()),
    "joint": _list(_record({"states": _list(_TEXT), "probability": _CHANCE}, closed=False)),
    "network": _record(_NETWORK, "nodes", "arcs", closed=False),
    "because": _says(
        "The strongest findings first.",
        _about(source=_TEXT, without=_map(_CHANCE), role={"enum": ["evidence", "context", "gate"]}),
    ),
    "explained": _record(
        {"findings": {"type": "integer"}, "complete": _FLAG, "since": _or_empty(_TEXT)},
        closed=False,
    ),
    "suggestions": _says("What to observe next, best first.", _about(bits=_NUMBER, exact=_FLAG)),
    "error": _says("Why there is no answer.", _record(_ERROR, "code", "message", closed=False)),
}

WRITTEN: dict[str, Schema] = {
    "kb": {
        "title": "Situate knowledge base",
        **_or_empty(_record(_SECTIONS)),
        "definitions": {"distribution": _record(_DISTRIBUTION)},
    },
    "report": {
        "title": "Situate report, or an array of them",
        **_some(_ref("report")),
        "definitions": {"report": _REPORT},
    },
    "question": {
        "title": "Situate question",
        **_record(_QUESTION),
        "oneOf": [{"required": ["variable"]}, {"required": ["joint"]}],
        "definitions": {"report": _REPORT},
    },
    "answer": {
        "title": "Situate answer",
        **_record(_ANSWER, closed=False),
        "anyOf": [{"required": [key]} for key in ("posterior", "joint", "error")],
    },
}
