"""The `facts` and `targets` sections, whose terms name entities rather than attributes."""

from __future__ import annotations

from situate.errors import Place
from situate.knowledge.kb import BUILT_IN, NONE, Fact, Target, Variable
from situate.knowledge.loading.vocabulary import Vocabulary, signature
from situate.knowledge.syntax.documents import Scalar, Yaml, is_empty
from situate.knowledge.syntax.reading import Named, Pair, Reader, place_in
from situate.knowledge.syntax.spelling import match_state
from situate.knowledge.syntax.terms import Written, format_instance


def read_facts(vocabulary: Vocabulary, pairs: list[Pair]) -> tuple[Fact, ...]:
    """Every fact that has no fault, in the order written."""
    reader = vocabulary.reader
    facts = []
    places: dict[str, Place] = {}
    for key, node in pairs:
        term, place = reader.term(key), key.place
        variable = vocabulary.variable(Named(term.name, place)) if term else None
        if term is None or variable is None:
            continue
        if variable.temporal:
            message = f"facts are timeless, and {variable.name} has Time"
            reader.error(key, message, "send it as a report")
            continue
        args = _entities(reader, term, key, len(variable.types), variable)
        value = _value(reader, variable, node)
        if args is None or value is None:
            continue
        if reader.define("the fact", Named(format_instance(term.name, args), place), places):
            facts.append(Fact(variable.name, args, value, place))
    return tuple(facts)


def read_targets(vocabulary: Vocabulary, nodes: list[Yaml], hypotheses: bool) -> tuple[Target, ...]:
    """Every target that has no fault, once each."""
    reader = vocabulary.reader
    found = [
        _target(vocabulary, term, scalar, hypotheses)
        for node in nodes
        if not is_empty(node)
        for scalar in reader.scalars(node, "a target", terms=True)
        for term in reader.terms(scalar)
    ]
    return tuple(dict.fromkeys(target for target in found if target))


def _target(vocabulary: Vocabulary, term: Written, node: Scalar, hypotheses: bool) -> Target | None:
    reader, place = vocabulary.reader, place_in(node, term.offset)
    variable = None
    if hypotheses and term.name in BUILT_IN:
        count = BUILT_IN[term.name]
    elif variable := vocabulary.variable(Named(term.name, place)):
        count = len(variable.types)
    else:
        return None
    if variable and variable.numeric:
        reader.error(place, f"{term.name} is numeric, so it is only evidence and never a target")
        return None
    if term.args is None and count:
        return Target(term.name, None)
    args = _entities(reader, term, node, count, variable)
    return None if args is None else Target(term.name, args)


def _entities(
    reader: Reader, term: Written, node: Scalar, count: int, variable: Variable | None
) -> tuple[str, ...] | None:
    args, before = term.args or (), reader.errors
    if len(args) != count:
        hint = f"it is declared as {signature(variable)}" if variable else ""
        if variable and variable.temporal:
            hint += "; leave the time out"
        message = f"{term.name} takes {count} {'entity' if count == 1 else 'entities'}"
        reader.error(place_in(node, term.offset), f"{message}, not {len(args)}", hint)
    for arg in args:
        if arg.args is not None:
            hint = "put a name that holds brackets in double quotes"
            reader.error(place_in(node, arg.offset), "expected an entity, found a term", hint)
        elif arg.name == NONE:
            reader.error(place_in(node, arg.offset), "none cannot be an entity's name")
    return tuple(arg.name for arg in args) if reader.errors == before else None


def _value(reader: Reader, variable: Variable, node: Yaml) -> str | float | None:
    if variable.numeric:
        return reader.number(node, variable.name)
    named = reader.name(node, "an entity or none" if variable.refers else "a state")
    if named is None:
        return None
    try:
        return named.name if variable.refers else variable.states[match_state(variable, named.name)]
    except ValueError as error:
        reader.error(node, str(error))
        return None
