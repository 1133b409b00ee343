"""A resident variable's distributions: `table`, `normal`, or `causes` and `leak`."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from situate.errors import Place
from situate.knowledge.kb import (
    Array,
    Causes,
    Distribution,
    Normal,
    Table,
    Term,
    Variable,
    regressors_of,
)
from situate.knowledge.loading.attributes import AttributeScope, Uses, resolve
from situate.knowledge.loading.tables import KeyMatcher, split_key
from situate.knowledge.loading.vocabulary import Vocabulary
from situate.knowledge.syntax.documents import Mapping, Scalar, Sequence, Yaml, is_empty
from situate.knowledge.syntax.reading import place_in
from situate.knowledge.syntax.terms import Written
from situate.knowledge.syntax.text import listing

DISTRIBUTION_KEYS = ("given", "table", "normal", "causes", "leak")

_MOST_PARENTS = 30  # numpy's limit on axes, less the child's and one to spare
_TABLES = 8  # times the cell limit that all tables may hold together


def always_exists(distribution: Distribution) -> bool:
    """Whether none of its parents lies one step back or behind a reference, or is a reading."""
    return not regressors_of(distribution) and all(
        not parent.lag and all(isinstance(arg, str) for arg in parent.args)
        for parent in distribution.parents
    )


@dataclass(slots=True)
class Distributions:
    """Reads distributions, keeping count of the memory that they take."""

    vocabulary: Vocabulary
    certainties: dict[Distribution, Place]  # for a table with a 0 in it, its first such row
    cells: int = 0

    def alternatives(self, key: Scalar, node: Yaml, scope: AttributeScope) -> list[Distribution]:
        """One distribution, or a list of them."""
        reader = self.vocabulary.reader
        nodes = node.items if isinstance(node, Sequence) else [node]
        if not nodes or is_empty(node) or (node is not nodes[0] and isinstance(nodes[0], Scalar)):
            hint = "write it as {table: [...]}"
            reader.error(key, f"{scope.resident.name} needs a distribution", hint)
            return []
        found: list[Distribution] = []
        shadowed = False
        for item in nodes:
            if shadowed:
                hint = "the parents of an earlier one always exist"
                reader.warn(item, "this alternative is never used", hint)
            if distribution := self._distribution(item, scope):
                found.append(distribution)
                shadowed |= always_exists(distribution)
        return found

    def _distribution(self, node: Yaml, scope: AttributeScope) -> Distribution | None:
        reader, child = self.vocabulary.reader, scope.resident
        before = reader.errors
        fields = reader.fields(node, "a distribution", DISTRIBUTION_KEYS)
        kinds: list[str] = [key for key in ("table", "normal") if key in fields]
        kinds += [key for key in ("causes", "leak") if key in fields][:1]
        if len(kinds) != 1:
            if kinds:
                reader.error(node, f"a distribution cannot have both {kinds[0]} and {kinds[1]}")
            elif reader.errors == before:
                reader.error(node, "a distribution needs table, normal, causes or leak")
            return None
        kind = kinds[0]
        if child.numeric != (kind == "normal"):
            message = f"{child.name} is numeric, so it takes normal, not {kind}"
            if not child.numeric:
                message = f"normal is for numeric variables, and {child.name} has states"
            reader.error(fields[kind], message)
            return None
        if kind in ("causes", "leak"):
            return self._causes(fields, scope)
        parents = self._given(fields["given"], scope) if "given" in fields else ()
        if parents is None or reader.errors > before:
            # The keys cannot be checked without the parents, but the rows can.
            body = fields[kind]
            for _, row in body.pairs if isinstance(body, Mapping) else ():
                if not (isinstance(row, Scalar) or child.numeric):
                    self._row(row, child)
            return None
        return self._table(fields[kind], child, parents)

    def _given(self, node: Yaml, scope: AttributeScope) -> tuple[Term, ...] | None:
        reader = self.vocabulary.reader
        before = reader.errors
        parents: dict[Term, None] = {}
        for scalar in reader.scalars(node, "a parent", terms=True):
            for written in reader.terms(scalar):
                self._add_parent(written, scalar, scope, parents)
        return tuple(parents) if reader.errors == before else None

    def _add_parent(
        self, written: Written, node: Scalar, scope: AttributeScope, parents: dict[Term, None]
    ) -> Variable | None:
        reader = self.vocabulary.reader
        uses = Uses()
        term = resolve(self.vocabulary, written, node, uses)
        if term is None:
            return None
        scope.check(uses)
        variable, place = self.vocabulary.variables[term.variable], place_in(node, written.offset)
        if variable.numeric and not scope.resident.numeric:
            message = f"{variable.name} is numeric, so it cannot be a parent of one with states"
            reader.error(place, message, "give it states and bins instead")
        elif variable.refers:
            message = f"{variable.name} is a reference, so it cannot be a parent"
            reader.error(place, message, f"reach through it, as in Other({variable.name}(...))")
        elif term in parents:
            reader.error(place, f"the parent {variable.name} is listed twice")
        else:
            parents[term] = None
            return variable
        return None

    def _causes(self, fields: dict[str, Yaml], scope: AttributeScope) -> Causes:
        reader, child = self.vocabulary.reader, scope.resident
        if child.combine != "noisy-or":
            message = f"causes and leak need combine: noisy-or on {child.name}"
            reader.error(fields.get("causes") or fields["leak"], message)
        if "given" in fields:
            reader.error(fields["given"], "given does not go with causes, which names its parents")
        parents: dict[Term, None] = {}
        strengths = []
        for key, value in reader.pairs(fields.get("causes"), "causes"):
            written = reader.term(key)
            cause = self._add_parent(written, key, scope, parents) if written else None
            if cause and len(cause.states) != 2:
                message = (
                    f"a cause should have two states, and {cause.name} has {len(cause.states)}: "
                    f"it is present only when {cause.states[-1]}"
                )
                reader.warn(key, message, "to weigh each state, use given and table")
            strengths.append(reader.number(value, "a cause's strength", 0, 1) or 0.0)
        leak = reader.number(fields["leak"], "leak", 0, 1) if "leak" in fields else None
        return Causes(tuple(parents), tuple(strengths), leak or 0.0)

    def _table(self, node: Yaml, child: Variable, parents: tuple[Term, ...]) -> Distribution | None:
        reader = self.vocabulary.reader
        known = self.vocabulary.variables
        parents = tuple(sorted(parents, key=lambda parent: known[parent.variable].numeric))
        variables = [known[p.variable] for p in parents if not known[p.variable].numeric]
        slopes = [parent.variable for parent in parents[len(variables) :]]
        if not variables:
            if isinstance(node, Mapping) and any(isinstance(v, Sequence) for _, v in node.pairs):
                kind = " with states" if slopes else ""
                reader.error(node, f"several rows need parents{kind}", "name them in given")
                return None
            row = self._row(node, child, slopes)
            return None if row is None else self._finish(child, parents, np.array(row))
        if not self._affordable(node, len(child.states) or 2 + len(slopes), variables):
            return None
        if not isinstance(node, Mapping):
            names = listing(variable.name for variable in variables)
            reader.error(node, f"with given, each row needs a key that names states of {names}")
            return None
        if node.flow and (start := split_key(node.pairs)):
            message = "YAML splits this key at its commas inside a flow mapping"
            reader.error(start, message, "put the key in quotes, or one row on each line")
            return None
        chosen = KeyMatcher(self.vocabulary, variables).assign(node.pairs, node)
        rows = [self._row(value, child, slopes) for _, value in node.pairs]
        if chosen is None or None in rows:
            return None
        distribution = self._finish(child, parents, np.array(rows)[chosen])
        for (_, value), row in zip(node.pairs, rows, strict=True):
            if row and len(row) > 1 and 0 in row and not child.numeric:
                self.certainties.setdefault(distribution, value.place)
                break
        return distribution

    def _finish(self, child: Variable, parents: tuple[Term, ...], rows: Array) -> Distribution:
        rows.setflags(write=False)
        return Normal(parents, rows) if child.numeric else Table(parents, rows)

    def _affordable(self, node: Yaml, width: int, parents: list[Variable]) -> bool:
        reader = self.vocabulary.reader
        limit = reader.limits.table_cells
        hint = "split it into influences with combine, or raise limits.table_cells"
        if len(parents) > _MOST_PARENTS:
            message = f"a table of {len(parents)} parents is past the limit of {_MOST_PARENTS}"
            reader.error(node, message, "split it into influences with combine")
            return False
        cells = math.prod(len(parent.states) for parent in parents) * width
        if cells > limit:
            message = (
                f"the table has {cells:,} cells, past the limit of {limit:,} (limits.table_cells)"
            )
            reader.error(node, message, hint)
        elif self.cells + cells > _TABLES * limit:
            message = f"the tables together are past the limit of {_TABLES * limit:,} cells"
            message += f" ({_TABLES} times limits.table_cells)"
            reader.error(node, message, hint)
        else:
            self.cells += cells
            return True
        return False

    def _row(self, node: Yaml, child: Variable, slopes: Collection[str] = ()) -> list[float] | None:
        reader = self.vocabulary.reader
        if child.numeric:
            return self._normal_row(node, slopes)
        before, count = reader.errors, len(child.states)
        if isinstance(node, Sequence):
            if len(node.items) != count:
                message = f"the row has {len(node.items)} numbers, but {child.name} has {count}"
                reader.error(node, f"{message} states", listing(child.states))
                return None
            row = [reader.number(item, "a probability", 0, 1.001) or 0.0 for item in node.items]
        elif isinstance(node, Mapping):
            self.cells += count
            if self.cells > _TABLES * reader.limits.table_cells:
                reader.error(node, "the tables together are past the limit on cells")
                return None
            row, seen = [0.0] * count, set()
            for key, value in node.pairs:
                index = self.vocabulary.state(child, key.text, key.place)
                probability = reader.number(value, "a probability", 0, 1.001)
                if index in seen:
                    reader.error(key, f"the state {key.text} is given twice")
                elif index is not None:
                    row[index] = probability or 0.0
                    seen.add(index)
        else:
            hint = "write [p, q, ...] or {state: p, ...}"
            reader.error(node, f"expected a row of probabilities for {child.name}", hint)
            return None
        return reader.rescaled(row, node) if reader.errors == before else None

    def _normal_row(self, node: Yaml, slopes: Collection[str]) -> list[float] | None:
        """`slopes` names the numeric parents."""
        reader, before = self.vocabulary.reader, self.vocabulary.reader.errors
        names = ["intercept" if slopes else "mean", *(f"slope of {name}" for name in slopes)]
        names.append("standard deviation")
        if not isinstance(node, Sequence) or len(node.items) != len(names):
            reader.error(node, f"a row of normal is [{', '.join(names)}]")
            return None
        row = [
            reader.number(item, f"{'an' if name == 'intercept' else 'a'} {name}") or 0.0
            for item, name in zip(node.items, names, strict=True)
        ]
        if reader.errors == before and row[-1] <= 0:
            reader.error(node.items[-1], f"a standard deviation must be above 0, not {row[-1]:g}")
        return row if reader.errors == before else None
