"""The numbers that can be learned: one parameter for each that the author wrote.

Whatever shares a written row shares its parameters: the instances of a fragment, the cases that
`_`, `|` or `else` cover, and the places where an alias repeats it. Rows of `normal` may also share
single numbers.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from situate.knowledge.kb import (
    Causes,
    Distribution,
    Indexes,
    KnowledgeBase,
    Resident,
    Term,
    Variable,
    regressors_of,
)
from situate.knowledge.loading.tables import KeyMatcher
from situate.knowledge.loading.vocabulary import Vocabulary
from situate.knowledge.syntax import documents
from situate.knowledge.syntax.documents import Scalar, Sequence, Yaml, read_document
from situate.knowledge.syntax.reading import Reader
from situate.knowledge.syntax.spelling import parse_number
from situate.knowledge.syntax.text import clean_name
from situate.settings import Limits

Kind = Literal["table", "chance", "normal"]

ONE, ZERO = 0, 1  # the first two probabilities are these constants
NO_DATA = 1e-9  # expected observations


@dataclass(slots=True, eq=False)
class ParameterRow:
    """Numbers that are learned together. A chance p is the two probabilities 1 - p and p."""

    kind: Kind
    node: Yaml
    scalars: list[Scalar]
    start: int  # among the probabilities, or among the lines
    residents: list[Resident] = field(default_factory=list)  # one for each use
    kept: bool = False
    aliased: bool = False  # an alias gives one of its numbers a second meaning
    regressors: tuple[Term, ...] = ()

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + (2 if self.kind == "chance" else len(self.scalars)))

    @property
    def free(self) -> bool:
        return not (self.kept or self.aliased)


class Parameters:
    """The rows of a knowledge base, and where each distribution takes its numbers from.

    `indexes` is keyed by a resident's digest and the number of an alternative. For a table it
    gives each cell's probability, for a normal each case's line, and for causes a pair of
    probabilities for the leak and then for each cause. `lines` gives each line's `normals`.
    """

    def __init__(
        self,
        kb: KnowledgeBase,
        files: Mapping[str, bytes],
        limits: Limits,
        keep: Collection[str] = (),
    ) -> None:
        self.kb = kb
        self.indexes: dict[tuple[str, int], Indexes] = {}
        self._vocabulary = Vocabulary(Reader(limits), [], [])
        self._rows: dict[tuple[Kind, Yaml], ParameterRow] = {}
        self._probabilities = [1.0, 0.0]
        self._normals: dict[Scalar, int] = {}
        self.lines: list[Indexes] = []
        self.trees = trees = [
            read_document(content, name, limits) for name, content in files.items()
        ]
        residents = {(r.fragment, r.place): r for r in kb.all_residents()}
        for fragment, key, value in (entry for tree in trees for entry in written_residents(tree)):
            resident = residents[fragment, key.place]
            nodes = value.items if isinstance(value, Sequence) else [value]
            for number, alternative in enumerate(resident.alternatives):
                found = self._distribution(resident, alternative, fields_of(nodes[number]))
                self.indexes[resident.digest, number] = found
        self.rows = list(self._rows.values())
        self.probabilities = np.array(self._probabilities)
        self.normals = np.array([parse_number(scalar.text) for scalar in self._normals])
        self.uses = Counter(scalar for tree in trees for scalar in _scalars(tree))
        in_lines = Counter(
            (scalar, i == len(row.scalars))
            for row in self.rows
            for i, scalar in enumerate(row.scalars, 1)
            for _ in (row.residents if row.kind == "normal" else ())
        )
        for row in self.rows:
            row.kept = any(r.fragment in keep or r.variable in keep for r in row.residents)
            row.aliased = any(
                self.uses[scalar]
                > (
                    in_lines[scalar, i == len(row.scalars)]
                    if row.kind == "normal"
                    else len(row.residents)
                )
                for i, scalar in enumerate(row.scalars, 1)
            )

    def _distribution(
        self, resident: Resident, distribution: Distribution, fields: dict[str, Yaml]
    ) -> Indexes:
        if isinstance(distribution, Causes):
            chances = [fields.get("leak"), *(value for _, value in pairs_of(fields.get("causes")))]
            return np.array([self._chance(resident, node) for node in chances])
        child = self.kb.variables[resident.variable]
        body: Yaml = fields["normal" if child.numeric else "table"]
        terms = distribution.parents[: distribution.rows.ndim - 1]
        nodes = [node for _, node in pairs_of(body)] if terms else [body]
        rows: Indexes = np.array([self._row(resident, child, node) for node in nodes])
        for node in nodes if child.numeric else ():
            self._rows["normal", node].regressors = regressors_of(distribution)
        if not terms:
            return np.array(rows[0])
        parents = [self.kb.variables[term.variable] for term in terms]
        chosen = KeyMatcher(self._vocabulary, parents).assign(pairs_of(body), body)
        assert chosen is not None
        return rows[chosen]

    def _chance(self, resident: Resident, node: Yaml | None) -> list[int]:
        if node is None:
            return [ONE, ZERO]
        start = self._use(resident, "chance", node)
        return [start, start + 1]

    def _row(self, resident: Resident, child: Variable, node: Yaml) -> list[int] | int:
        if child.numeric:
            return self._use(resident, "normal", node)
        start = self._use(resident, "table", node)
        if isinstance(node, Sequence):
            return list(range(start, start + len(child.states)))
        named = {
            self._vocabulary.state(child, key.text, key.place): index
            for index, (key, _) in enumerate(pairs_of(node), start)
        }
        return [named.get(state, ZERO) for state in range(len(child.states))]

    def _use(self, resident: Resident, kind: Kind, node: Yaml) -> int:
        row = self._rows.get((kind, node))
        if row is None:
            scalars = list(_scalars(node, keys=False))
            numbers = [parse_number(scalar.text) for scalar in scalars]
            start = len(self.lines if kind == "normal" else self._probabilities)
            if kind == "normal":
                cells = [self._normals.setdefault(each, len(self._normals)) for each in scalars]
                self.lines.append(np.array(cells))
            elif kind == "chance":
                self._probabilities += 1 - numbers[0], numbers[0]
            else:
                total = math.fsum(numbers)
                self._probabilities += (number / total for number in numbers)
            row = self._rows[kind, node] = ParameterRow(kind, node, scalars, start)
        row.residents.append(resident)
        return row.start


def pairs_of(node: Yaml | None) -> list[tuple[Scalar, Yaml]]:
    return node.pairs if isinstance(node, documents.Mapping) else []


def fields_of(node: Yaml | None) -> dict[str, Yaml]:
    return {clean_name(key.text): value for key, value in pairs_of(node)}


def written_residents(tree: Yaml) -> Iterator[tuple[str, Scalar, Yaml]]:
    for name, fragment in pairs_of(fields_of(tree).get("fragments")):
        for key, value in pairs_of(fields_of(fragment).get("resident")):
            yield clean_name(name.text), key, value


def _scalars(node: Yaml, *, keys: bool = True) -> Iterator[Scalar]:
    """Each scalar, once for each way that aliases lead to it."""
    if isinstance(node, Scalar):
        yield node
    elif isinstance(node, Sequence):
        for item in node.items:
            yield from _scalars(item, keys=keys)
    else:
        for key, value in node.pairs:
            if keys:
                yield key
            yield from _scalars(value, keys=keys)
