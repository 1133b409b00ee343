"""Terms inside a fragment: looking up their variables, and binding and typing their attributes."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from situate.errors import Place
from situate.knowledge.kb import NONE, Term, Variable
from situate.knowledge.loading.vocabulary import Vocabulary, signature
from situate.knowledge.syntax.documents import Scalar
from situate.knowledge.syntax.reading import Named, place_in
from situate.knowledge.syntax.terms import Written
from situate.knowledge.syntax.text import excerpt

_SHIFTED = re.compile(r"([^-+\u2212]*+)([-+\u2212])\s*(\d+)")


@dataclass(slots=True)
class Uses:
    """The attributes that some terms mention, each with the type of the slot that it fills."""

    entities: list[tuple[Named, str]] = field(default_factory=list)
    times: list[tuple[Named, str]] = field(default_factory=list)  # with the variable's name


def resolve(vocabulary: Vocabulary, written: Written, node: Scalar, uses: Uses) -> Term | None:
    """Look a term up, adding its attributes to `uses`."""
    reader = vocabulary.reader
    place = place_in(node, written.offset)
    variable = vocabulary.variable(Named(written.name, place))
    if variable is None:
        return None
    given = written.args or ()
    wanted = len(variable.types) + variable.temporal
    if len(given) != wanted:
        message = f"{variable.name} takes {wanted} attribute{'s' * (wanted != 1)}, not {len(given)}"
        reader.error(place, message, f"it is declared as {signature(variable)}")
        return None
    found = [
        _argument(vocabulary, arg, slot, node, uses)
        for arg, slot in zip(given, variable.types, strict=False)
    ]
    lag = _lag(vocabulary, variable, given[-1], node, uses) if variable.temporal else None
    args = tuple(arg for arg in found if arg is not None)
    if len(args) < len(found) or (variable.temporal and lag is None):
        return None
    return Term(variable.name, args, lag)


def is_reference(vocabulary: Vocabulary, name: str) -> bool:
    """Whether a bare name is a `refers` variable with no attributes, and so not an attribute."""
    variable = vocabulary.variables.get(name)
    return bool(variable and variable.refers and not variable.types and not variable.temporal)


def _argument(
    vocabulary: Vocabulary, arg: Written, slot: str, node: Scalar, uses: Uses
) -> str | Term | None:
    reader = vocabulary.reader
    place = place_in(node, arg.offset)
    if arg.args is None and not is_reference(vocabulary, arg.name):
        if arg.name == NONE:
            reader.error(place, "none cannot be an attribute's name")
            return None
        uses.entities.append((Named(arg.name, place), slot))
        return arg.name
    term = resolve(vocabulary, arg, node, uses)
    if term is None:
        return None
    refers = vocabulary.variables[term.variable].refers
    if refers is None:
        hint = "only a variable with refers can stand for an entity"
        reader.error(place, f"{term.variable} is not a reference", hint)
    elif not vocabulary.compatible(refers, slot):
        reader.error(place, f"{term.variable} refers to type {refers}, but {slot} is needed here")
    else:
        return term
    return None


def _lag(
    vocabulary: Vocabulary, variable: Variable, arg: Written, node: Scalar, uses: Uses
) -> int | None:
    place = place_in(node, arg.offset)
    shifted = _SHIFTED.fullmatch(arg.name)
    name = shifted[1].strip() if shifted else arg.name
    if arg.args is not None or not name or (shifted and (shifted[2] == "+" or shifted[3] != "1")):
        hint = "a term is at t, or one step back at t-1"
        vocabulary.reader.error(place, f"{excerpt(arg.name)} is not a usable time", hint)
        return None
    uses.times.append((Named(name, place), variable.name))
    return 1 if shifted else 0


class AttributeScope:
    """The attributes that one resident term and its context bind, and their types."""

    def __init__(self, vocabulary: Vocabulary, resident: Variable, own: Uses, sound: bool) -> None:
        self.vocabulary, self.resident = vocabulary, resident
        self.time = own.times[0][0].name if own.times else None
        self.types: dict[str, str] = {}
        self._sound = sound  # a faulty context may have been meant to bind more
        self.bind(own)

    def bind(self, uses: Uses) -> None:
        for named, slot in uses.entities:
            self.types.setdefault(named.name, slot)
        self.check(uses)

    def narrow(self, attribute: str, subtype: str, place: Place) -> None:
        """Apply one entry of `for`."""
        known = self.types[attribute]
        if not self.vocabulary.compatible(known, subtype):
            message = f"{subtype} is not a subtype of {known}, the type of {attribute}"
            self.vocabulary.reader.error(place, message, f"give {subtype} is_a: {known}")
        elif known in self.vocabulary.supertypes.get(subtype, ()):
            self.types[attribute] = subtype

    def check(self, uses: Uses) -> None:
        """Report attributes that are unbound, or of the wrong type."""
        reader, resident = self.vocabulary.reader, self.resident.name
        for (name, place), slot in uses.entities:
            if name == self.time:
                reader.error(place, f"{name} is the time, but type {slot} is needed here")
            elif name not in self.types:
                self._unbound(name, place)
            elif not self.vocabulary.compatible(self.types[name], slot):
                message = f"{name} is of type {self.types[name]}, but {slot} is needed here"
                reader.error(place, message)
        for (name, place), variable in uses.times:
            if self.time is None:
                message = f"{resident} is timeless, so it cannot depend on {variable}"
                reader.error(place, message, f"the time attribute {name} is unbound: condition 3")
            elif name != self.time:
                message = f"the time attribute {name} is unbound (condition 3)"
                reader.error(place, message, f"the time of {resident} here is {self.time}")

    def _unbound(self, name: str, place: Place) -> None:
        reader = self.vocabulary.reader
        if not self._sound:
            reader.error_follows()
            return
        message = (
            f"the attribute {name} is unbound (condition 3): it is not an attribute of "
            f"{self.resident.name}, and no reference, when or hypothesis binds it"
        )
        advice = "reach it through a refers variable, or bind it in when"
        reader.error(place, message, reader.hint(name, self.types) or advice)
