"""The `fragments` section: contexts, inheritance, and one `Resident` for each resident term."""

from __future__ import annotations

import hashlib
import re
from dataclasses import dataclass, field, replace

from situate.errors import Place
from situate.knowledge.kb import NONE, Causes, Condition, Resident, Term, Variable
from situate.knowledge.loading.attributes import AttributeScope, Uses, is_reference, resolve
from situate.knowledge.loading.distributions import Distributions
from situate.knowledge.loading.vocabulary import Vocabulary
from situate.knowledge.syntax.documents import Scalar, Yaml
from situate.knowledge.syntax.reading import Named, Pair
from situate.knowledge.syntax.text import clean_name

FRAGMENT_KEYS = ("resident", "when", "for", "extends")


@dataclass(slots=True)
class _Fragment:
    """A fragment as written, before anything is inherited."""

    name: str
    place: Place
    residents: list[Pair]
    when: list[Condition] = field(default_factory=list)
    uses: Uses = field(default_factory=Uses)
    subtypes: list[tuple[Named, Named]] = field(default_factory=list)
    sound: bool = True  # whether all of its context could be read


class Fragments:
    """Reads every fragment. `residents` holds the parts that have no fault."""

    def __init__(self, vocabulary: Vocabulary, pairs: list[Pair]) -> None:
        self.vocabulary, self.reader = vocabulary, vocabulary.reader
        self.distributions = Distributions(vocabulary, {})
        self.residents: dict[str, list[Resident]] = {}
        self._applied: set[Named] = set()  # the entries of `for` that constrain some resident
        fragments, parents = self._read_heads(pairs)
        lines: dict[str, list[_Fragment]] = {}
        for name in self.reader.lineage("fragment", "extends", parents):
            inherited = lines[parents[name][0].name] if parents[name] else []
            lines[name] = [*inherited, fragments[name]]
        before = self.reader.errors
        for name, fragment in fragments.items():
            line = lines.get(name) or [replace(fragment, sound=False)]
            seen: dict[str, Place] = {}
            for key, value in fragment.residents:
                if resident := self._resident(line, key, value, seen):
                    self.residents.setdefault(resident.variable, []).append(resident)
        extended = {parent.name for named in parents.values() for parent in named}
        for fragment in fragments.values():
            if not fragment.residents and fragment.sound and fragment.name not in extended:
                message = f"the fragment {fragment.name} has no resident variable"
                self.reader.warn(fragment.place, message, "it has no effect")
            elif fragment.sound:
                self._check_subtypes_used(fragment, self.reader.errors == before)

    def _read_heads(self, pairs: list[Pair]) -> tuple[dict[str, _Fragment], dict[str, list[Named]]]:
        reader = self.reader
        fragments: dict[str, _Fragment] = {}
        parents: dict[str, list[Named]] = {}
        places: dict[str, Place] = {}
        for key, value in pairs:
            named = reader.name(key, "a fragment's name")
            if named is None or not reader.define("the fragment", named, places):
                continue
            before = reader.errors
            fields = reader.fields(value, "a fragment", FRAGMENT_KEYS)
            residents = reader.pairs(fields.get("resident"), "resident")
            fragment = fragments[named.name] = _Fragment(*named, residents)
            for term, wanted in reader.pairs(fields.get("when"), "when"):
                if condition := self._condition(term, wanted, fragment.uses):
                    fragment.when.append(condition)
            for left, right in reader.pairs(fields.get("for"), "for"):
                attribute, subtype = reader.name(left, "an attribute"), reader.name(right, "a type")
                if self.vocabulary.entity_type(subtype) and attribute and subtype:
                    fragment.subtypes.append((attribute, subtype))
            base = reader.name(fields["extends"], "a fragment") if "extends" in fields else None
            parents[named.name] = [base] if base else []
            fragment.sound = reader.errors == before
        return fragments, parents

    def _condition(self, key: Scalar, value: Yaml, uses: Uses) -> Condition | None:
        reader, vocabulary = self.reader, self.vocabulary
        written = reader.term(key)
        term = resolve(vocabulary, written, key, uses) if written else None
        if term is None:
            return None
        variable = vocabulary.variables[term.variable]
        if variable.numeric:
            message = f"{variable.name} is numeric, so it cannot be a context"
            reader.error(key, message, "give it states and bins instead")
            return None
        if variable.refers:
            named = reader.name(value, "an attribute or none")
            if named is None:
                return None
            if named.name == NONE:
                return Condition(term, frozenset([NONE]))
            if "(" in named.name or is_reference(vocabulary, named.name):
                hint = "to compare two references, give both the same attribute"
                reader.error(value, f"the value of {variable.name} must be an attribute", hint)
                return None
            uses.entities.append((named, variable.refers))
            return Condition(term, attribute=named.name)
        before = reader.errors
        states = {s for node in reader.scalars(value, "a state") for s in self._any(variable, node)}
        if not states and reader.errors == before:
            reader.error(value, "a condition needs at least one state")
        return Condition(term, frozenset(states)) if reader.errors == before else None

    def _any(self, variable: Variable, node: Scalar) -> list[str]:
        whole = clean_name(node.text) in variable.states
        found = [
            self.vocabulary.state(variable, clean_name(text), node.place)
            for text in ([node.text] if whole else node.text.split("|"))
        ]
        return [variable.states[index] for index in found if index is not None]

    def _resident(
        self, line: list[_Fragment], key: Scalar, value: Yaml, seen: dict[str, Place]
    ) -> Resident | None:
        """`line` runs from the oldest ancestor to the fragment itself."""
        reader, vocabulary = self.reader, self.vocabulary
        before = reader.errors
        own = Uses()
        written = reader.term(key)
        term = resolve(vocabulary, written, key, own) if written else None
        if term is None or not self._may_reside(term, key, seen):
            return None
        sound = all(fragment.sound for fragment in line)
        scope = AttributeScope(vocabulary, vocabulary.variables[term.variable], own, sound)
        for fragment in line:
            scope.bind(fragment.uses)
        subtypes = []
        for attribute, subtype in (entry for fragment in line for entry in fragment.subtypes):
            if attribute.name in scope.types:
                self._applied.add(attribute)
                scope.narrow(attribute.name, *subtype)
                subtypes.append((attribute.name, subtype.name))
        alternatives = self.distributions.alternatives(key, value, scope)
        if reader.errors > before or not sound:
            return None
        resident = Resident(
            fragment=line[-1].name,
            ancestors=tuple(fragment.name for fragment in reversed(line[:-1])),
            variable=term.variable,
            attributes=tuple(map(str, term.args)),
            when=tuple(dict.fromkeys(condition for each in line for condition in each.when)),
            subtypes=tuple(dict.fromkeys(subtypes)),
            alternatives=tuple(alternatives),
            digest="",
            place=key.place,
        )
        return replace(resident, digest=_digest(resident))

    def _may_reside(self, term: Term, key: Scalar, seen: dict[str, Place]) -> bool:
        reader, name = self.reader, term.variable
        if self.vocabulary.variables[name].refers:
            hint = "its value comes from reports, facts and hypotheses"
            reader.error(key, f"{name} is a reference, so it cannot be resident", hint)
        elif self.vocabulary.variables[name].clock:
            reader.error(key, f"{name} is a clock, so it cannot be resident", "it is always known")
        elif not all(isinstance(arg, str) for arg in term.args):
            hint = "bind the referent in when, as in ParentOf(x): u"
            reader.error(key, "a resident term's attributes must be plain names", hint)
        elif len(set(term.args)) < len(term.args):
            reader.error(key, "a resident term's attributes must differ from each other")
        elif term.lag:
            reader.error(key, "a resident term cannot be one step back", "write t, not t-1")
        else:
            return reader.define("in this fragment,", Named(name, key.place), seen)
        return False

    def _check_subtypes_used(self, fragment: _Fragment, all_read: bool) -> None:
        # A resident that could not be read may be the one that uses the attribute.
        terms = " ".join(key.text for key, _ in fragment.residents)
        for attribute, _ in fragment.subtypes:
            absent = all_read or (terms and attribute.name not in re.split(r"[(),\s]+", terms))
            if absent and attribute not in self._applied:
                message = f"for names {attribute.name}, which no resident term or when uses"
                self.reader.error(attribute.place, message)


def _digest(resident: Resident) -> str:
    when = [(line.term, sorted(line.states), line.attribute) for line in resident.when]
    head = (resident.fragment, resident.ancestors, resident.variable, resident.attributes)
    digest = hashlib.sha256(repr((head, when, resident.subtypes)).encode())
    for each in resident.alternatives:
        shape = (each.strengths, each.leak) if isinstance(each, Causes) else each.rows.shape
        digest.update(repr((type(each).__name__, each.parents, shape)).encode())
        if not isinstance(each, Causes):
            digest.update(each.rows.tobytes())
    return digest.hexdigest()[:32]
