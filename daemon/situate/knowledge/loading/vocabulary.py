"""The `entities` and `variables` sections: the names that everything else is written in."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, get_args

from situate.errors import Place
from situate.knowledge.kb import NONE, Combine, Fuse, Switch, Variable
from situate.knowledge.loading.clocks import Time, read_clock
from situate.knowledge.syntax.documents import Scalar, Yaml
from situate.knowledge.syntax.reading import Named, Pair, Reader, place_in
from situate.knowledge.syntax.spelling import match_state
from situate.knowledge.syntax.terms import Written, format_instance
from situate.knowledge.syntax.text import excerpt, listing

TIME = "Time"
COMBINE: tuple[Combine, ...] = get_args(Combine)
FUSE: tuple[Fuse, ...] = get_args(Fuse)
VARIABLE_KEYS = (
    *("states", "bins", "numeric", "refers", "clock", "default", "combine", "like"),
    *("hold", "silence", "pulse", "fuse", "switch"),
)
SWITCH_KEYS = ("state", "on_at", "off_below", "on_after", "off_after")

_KINDS = ("states", "numeric", "refers", "clock")
_OF_A_CLOCK = (*_KINDS, "switch")
_DEFAULT_TIME = Time()
_NEED_STATES = ("bins", "default", "combine", "silence", "pulse", "switch")
_NEED_TIME = ("hold", "silence", "pulse")
_TRUTH = Variable("numeric", (), False, ("false", "true"))


def signature(variable: Variable) -> str:
    """A variable as it is declared: `Occupied(Room, Time)`."""
    return format_instance(variable.name, variable.types + (TIME,) * variable.temporal)


@dataclass(slots=True)
class _Declaration:
    key: Scalar
    term: Written
    fields: dict[str, Yaml]
    sound: bool


class Vocabulary:
    """Entity types and variables, with lookups that report what they cannot find."""

    def __init__(
        self,
        reader: Reader,
        entities: list[Pair],
        variables: list[Pair],
        time: Time = _DEFAULT_TIME,
    ) -> None:
        self.reader, self._time = reader, time
        self.supertypes: dict[str, frozenset[str]] = {}
        self.variables: dict[str, Variable] = {}
        self.switches: dict[str, Switch] = {}
        # These hold faulty definitions too.
        self.type_places: dict[str, Place] = {}
        self.variable_places: dict[str, Place] = {}
        self._read_entities(entities)
        self._joins = [above for above in self.supertypes.values() if len(above) > 2]
        self._read_variables(variables)

    def variable(self, used: Named) -> Variable | None:
        if used.name not in self.variable_places:
            self.reader.unknown("variable", used, self.variable_places, "add it to variables")
        elif used.name not in self.variables:
            self.reader.error_follows()
        return self.variables.get(used.name)

    def entity_type(self, used: Named | None) -> str | None:
        if used is None:
            return None
        if used.name == TIME:
            self.reader.error(used.place, "Time can only be a variable's last attribute")
        elif used.name not in self.type_places:
            known = [*self.type_places, TIME]
            self.reader.unknown("entity type", used, known, "add it to entities")
        else:
            return used.name
        return None

    def compatible(self, one: str, other: str) -> bool:
        """Whether some declared type is both of these."""
        if one not in self.supertypes or other not in self.supertypes:
            return True  # already reported
        if one in self.supertypes[other] or other in self.supertypes[one]:
            return True
        return any(one in above and other in above for above in self._joins)

    def state(self, variable: Variable, text: str, place: Place) -> int | None:
        """The index of a state that a fragment names. Bins are only for reported numbers."""
        try:
            return match_state(replace(variable, bins=None) if variable.bins else variable, text)
        except ValueError as error:
            self.reader.error(place, str(error))
            return None

    def _read_entities(self, entities: list[Pair]) -> None:
        reader = self.reader
        parents: dict[str, list[Named]] = {}
        for key, value in entities:
            named = reader.name(key, "an entity type")
            fields = reader.fields(value, "an entity type", ("is_a",))
            if named and named.name == TIME:
                reader.error(key, "Time is built in", "remove it from entities")
            elif named and reader.define("the entity type", named, self.type_places):
                above = reader.scalars(fields["is_a"], "a type") if fields else []
                parents[named.name] = [n for node in above if (n := reader.name(node, "a type"))]
        for name in reader.lineage("entity type", "is_a", parents):
            inherited = (self.supertypes[parent.name] for parent in parents[name])
            self.supertypes[name] = frozenset([name]).union(*inherited)

    def _read_variables(self, variables: list[Pair]) -> None:
        reader = self.reader
        declared: dict[str, _Declaration] = {}
        parents: dict[str, list[Named]] = {}
        for key, value in variables:
            before = reader.errors
            term = reader.term(key)
            fields = reader.fields(value, "a variable", VARIABLE_KEYS)
            if term is None:
                self.variable_places.setdefault(key.text.partition("(")[0].strip(), key.place)
            elif reader.define("the variable", Named(term.name, key.place), self.variable_places):
                like = reader.name(fields.pop("like"), "a variable") if "like" in fields else None
                parents[term.name] = [like] if like else []
                declared[term.name] = _Declaration(key, term, fields, reader.errors == before)
        attributes = {name: self._attributes(own) for name, own in declared.items()}
        for name in reader.lineage("variable", "like", parents):
            own, bare = declared[name], attributes[name]
            for like in parents[name]:
                if like.name in self.variables:
                    own.fields = _inherit(own.fields, declared[like.name].fields, bare)
                else:
                    own.sound = False
            if variable := self._complete(bare, own):
                self.variables[name] = variable
        self.variables = {name: self.variables[name] for name in declared if name in self.variables}

    def _attributes(self, own: _Declaration) -> Variable:
        args = list(own.term.args or ())
        temporal = bool(args) and args[-1].name == TIME and args[-1].args is None
        for arg in args[: len(args) - temporal]:
            place = place_in(own.key, arg.offset)
            if arg.args is not None:
                self.reader.error(place, "a variable's attributes are entity types, not terms")
                own.sound = False
            elif self.entity_type(Named(arg.name, place)) is None and arg.name == TIME:
                own.sound = False
            elif arg is args[-1] and arg.name not in self.type_places:
                own.sound = False  # it may be a misspelt Time
        types = tuple(arg.name for arg in args[: len(args) - temporal])
        return Variable(own.term.name, types, temporal, place=own.key.place)

    def _complete(self, variable: Variable, own: _Declaration) -> Variable | None:
        reader, fields = self.reader, own.fields
        before = reader.errors
        numeric = "numeric" in fields and self._state_of(_TRUTH, fields["numeric"]) == "true"
        kinds = [kind for kind in _KINDS if kind in fields and (kind != "numeric" or numeric)]
        if len(kinds) != 1:
            if kinds:
                message = f"{variable.name} cannot have both {kinds[0]} and {kinds[1]}"
                reader.error(fields[kinds[1]], message)
            elif own.sound and reader.errors == before:
                reader.error(
                    own.key, f"{variable.name} needs states, numeric, refers, clock or like"
                )
            return None
        if numeric:
            variable = replace(variable, numeric=True)
        elif "refers" in fields:
            refers = self.entity_type(reader.name(fields["refers"], "an entity type"))
            variable = replace(variable, refers=refers)
        elif "clock" in fields:
            states, clock = read_clock(reader, fields["clock"], self._time)
            variable = replace(variable, states=states, clock=clock)
            if own.sound and (variable.types or not variable.temporal):
                message = "a clock is the same for every entity, and changes with time"
                reader.error(own.key, message, f"declare it as {variable.name}({TIME})")
        else:
            variable = replace(variable, states=self._states(fields["states"]))
        if reader.errors > before:
            return None
        variable = self._options(variable, fields, own.sound)
        return variable if own.sound else None

    def _states(self, node: Yaml) -> tuple[str, ...]:
        reader = self.reader
        before = reader.errors
        places: dict[str, Place] = {}
        for item in reader.items(node, "states"):
            if named := reader.name(item, "a state"):
                reader.define("the state", named, places)
        if not places and reader.errors == before:
            reader.error(node, "states is empty")
        return tuple(places)

    def _options(self, variable: Variable, fields: dict[str, Yaml], sound: bool) -> Variable:
        reader, name = self.reader, variable.name
        options: dict[str, Any] = {}
        for key, node in fields.items():
            if key == "default" and variable.refers and getattr(node, "text", "") == NONE:
                continue  # which it is anyway
            if variable.clock and key not in _OF_A_CLOCK:
                reader.error(node, f"{key} does not go with clock: {name} is known in every step")
            elif key in _NEED_STATES and not variable.states:
                reader.error(node, f"{key} needs states, and {name} has none")
            elif key in _NEED_TIME and not variable.temporal and sound:
                reader.error(node, f"{key} needs a variable with Time, and {name} is timeless")
            elif key == "bins":
                options[key] = self._bins(variable, node)
            elif key == "combine":
                options[key] = self._combine(variable, node)
            elif key == "hold":
                options[key] = self._hold(node)
            elif key == "fuse":
                options[key] = self._fuse(variable, node)
            elif key == "switch":
                self.switches[name] = self._switch(variable, node)
            elif key in ("default", "silence", "pulse"):
                options[key] = self._state_of(variable, node)
        return replace(variable, **options)

    def _hold(self, node: Yaml) -> float | None:
        word = node.text.strip().lower() if isinstance(node, Scalar) else "0"
        if word == "forever":
            return math.inf
        if word[:1].isalpha():
            self.reader.error(node, f"hold is a duration or `forever`, not {excerpt(word)}")
            return None
        return self.reader.duration(node, "hold")

    def _fuse(self, variable: Variable, node: Yaml) -> Fuse | None:
        reader, name = self.reader, variable.name
        named = reader.name(node, "any or strongest")
        fuse = next((each for each in FUSE if named and each == named.name.lower()), None)
        if named and fuse is None:
            reader.error(node, f"fuse is {' or '.join(FUSE)}, not {excerpt(named.name)}")
        elif variable.refers:
            reader.error(node, f"fuse needs states or numeric, and {name} is a reference")
        elif fuse == "any" and len(variable.states) != 2:
            message = f"any needs two states, and {name} has {len(variable.states)}"
            reader.error(node, message, "strongest takes any number, and readings")
        return fuse

    def _switch(self, variable: Variable, node: Yaml) -> Switch:
        reader = self.reader
        fields = reader.fields(node, "a switch", SWITCH_KEYS)
        state = self._state_of(variable, fields["state"]) if "state" in fields else None
        given = {
            key: (
                reader.duration(value, key) if "after" in key else reader.number(value, key, 0, 1)
            )
            for key, value in fields.items()
            if key != "state"
        }
        numbers = {key: number for key, number in given.items() if number is not None}
        numbers.setdefault("on_at", max(0.5, numbers.get("off_below", 0)))
        if numbers.setdefault("off_below", numbers["on_at"]) > numbers["on_at"]:
            reader.error(fields["off_below"], "off_below must not be above on_at")
        return Switch(state or variable.states[-1], **numbers)

    def _state_of(self, variable: Variable, node: Yaml) -> str | None:
        scalar = self.reader.scalar(node, "a state")
        index = self.state(variable, scalar.text, scalar.place) if scalar else None
        return None if index is None else variable.states[index]

    def _bins(self, variable: Variable, node: Yaml) -> tuple[float, ...] | None:
        reader = self.reader
        before = reader.errors
        numbers = [reader.number(item, "an edge") for item in reader.items(node, "bins")]
        edges = tuple(number for number in numbers if number is not None)
        if reader.errors > before:
            return None
        count = len(variable.states)
        if len(edges) != count - 1:
            message = f"{variable.name} has {count} states, so bins needs {count - 1} edges"
            reader.error(node, f"{message}, not {len(edges)}")
        elif any(low >= high for low, high in pairwise(edges)):
            reader.error(node, "the edges in bins must increase")
        return edges

    def _combine(self, variable: Variable, node: Yaml) -> Combine | None:
        reader = self.reader
        named = reader.name(node, "an influence type")
        if named is None:
            return None
        for combine in COMBINE:
            if combine == named.name.lower():
                if combine in ("noisy-or", "noisy-and") and len(variable.states) != 2:
                    count = len(variable.states)
                    message = f"{combine} needs two states, and {variable.name} has {count}"
                    reader.error(node, message, "noisy-max and sum take any number")
                return combine
        hint = reader.hint(named.name, COMBINE) or f"expected {listing(COMBINE)}"
        reader.error(node, f"unknown influence type {excerpt(named.name)}", hint)
        return "noisy-or"  # so that its causes are not blamed too


def _inherit(own: dict[str, Yaml], other: dict[str, Yaml], variable: Variable) -> dict[str, Yaml]:
    """What `like` adds, less what cannot apply to this kind of variable."""
    unfit: set[str] = set() if variable.temporal else set(_NEED_TIME)
    if "clock" in own:
        return own
    if "states" in own:
        unfit |= {"numeric", "refers", "clock"} | ({"default"} if "refers" in other else set())
    elif "refers" in own or ("numeric" in own and _is_true(own["numeric"])):
        unfit |= {*_KINDS, *_NEED_STATES} | ({"fuse"} if "refers" in own else set())
    return {key: node for key, node in other.items() if key not in unfit} | own


def _is_true(node: Yaml) -> bool:
    return isinstance(node, Scalar) and node.text.strip().lower() in ("true", "yes", "on", "1")
