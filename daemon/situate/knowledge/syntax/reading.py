"""Reading values out of YAML trees, collecting every problem instead of stopping at the first.

Each method reports what is wrong and returns None, or nothing to loop over. A name whose own
definition is faulty is never reported again where it is used.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from situate.errors import InvalidFile, Place, Problem
from situate.knowledge import graphs
from situate.knowledge.syntax import documents
from situate.knowledge.syntax.documents import Scalar, Sequence, Yaml, is_empty, read_document
from situate.knowledge.syntax.spelling import parse_duration, parse_number
from situate.knowledge.syntax.terms import BadTerm, Written, parse_terms
from situate.knowledge.syntax.text import clean_name, excerpt, listing, nearest
from situate.settings import Limits

Pair = tuple[Scalar, Yaml]

_SUM_TOLERANCE = 0.001 + 1e-12
_HINT_COMPARISONS = 200_000


class Named(NamedTuple):
    """A name, and where it was written."""

    name: str
    place: Place


def place_in(node: Scalar, offset: int) -> Place:
    """The position of a character of a scalar's text."""
    if node.style in ("|", ">"):
        return node.place
    return Place(node.file, node.line, node.column + offset + len(node.style))


class Reader:
    """The limits in force, and the problems found so far."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.problems: list[Problem] = []
        self.errors = 0  # grows with each fault met, also one that is not reported again
        self._unread = ""  # the text of files that could not be parsed
        self._comparisons = 0

    def error(self, where: Yaml | Place, message: str, hint: str = "") -> None:
        self.errors += 1
        place = where if isinstance(where, Place) else where.place
        self.problems.append(Problem(place, message, hint))

    def error_follows(self) -> None:
        """Count a fault that only follows from another, and so is not reported."""
        self.errors += 1

    def warn(self, where: Yaml | Place, message: str, hint: str = "") -> None:
        place = where if isinstance(where, Place) else where.place
        self.problems.append(Problem(place, message, hint, "warning"))

    def hint(self, name: str, known: Collection[str]) -> str:
        """The nearest known name, while that stays cheap."""
        self._comparisons += len(known) * (1 + len(name) // 16)
        return nearest(name, known) if self._comparisons <= _HINT_COMPARISONS else ""

    def unknown(self, kind: str, used: Named, known: Collection[str], advice: str = "") -> None:
        """Report an undefined name, unless a file that could not be parsed may define it."""
        self._comparisons += len(self._unread) // 10_000
        if self._unread and (self._comparisons > _HINT_COMPARISONS or used.name in self._unread):
            self.error_follows()
        else:
            hint = self.hint(used.name, known) or advice
            self.error(used.place, f"unknown {kind} {excerpt(used.name)}", hint)

    def document(self, content: bytes | str, file: str) -> Yaml | None:
        try:
            return read_document(content, file, self.limits, self.problems)
        except InvalidFile as error:
            self.problems += error.problems
            text = content if isinstance(content, str) else content.decode(errors="ignore")
            self._unread += text.replace("\0", "")
            return None

    def pairs(self, node: Yaml | None, what: str) -> list[Pair]:
        """A mapping's entries. One that was left out, or left empty, has none."""
        if node is None or is_empty(node):
            return []
        if not isinstance(node, documents.Mapping):
            missing_space = isinstance(node, Scalar) and ":" in node.text
            hint = "put a space after ':'" if missing_space else "write it as key: value"
            self.error(node, f"{what} must be a mapping, not {_kind(node)}", hint)
            return []
        if not node.flow:
            return node.pairs
        whole = set(self._unsplit([key for key, _ in node.pairs], "mapping"))
        return [pair for pair in node.pairs if pair[0] in whole]

    def fields(self, node: Yaml | None, what: str, keys: Collection[str]) -> dict[str, Yaml]:
        """A mapping with fixed keys."""
        found = {}
        for key, value in self.pairs(node, what):
            name = clean_name(key.text)
            if name in found:
                self.error(key, f"{name} is defined twice")
            if name in keys:
                found[name] = value
                continue
            hint = self.hint(name, keys) or f"expected {listing(keys)}"
            if is_empty(value) and ":" in name:
                hint = "put a space after ':'"
            elif is_empty(value) and "given" in found:
                hint = "inside { }, YAML splits text at commas: put the parents in quotes"
            self.error(key, f"unknown key {excerpt(name)} in {what}", hint)
        return found

    def require(self, fields: Mapping[str, Yaml], owner: Yaml, what: str, *keys: str) -> None:
        if missing := [key for key in keys if key not in fields]:
            self.error(owner, f"{what} needs {listing(missing)}")

    def items(self, node: Yaml, what: str) -> list[Yaml]:
        """A list's items."""
        if isinstance(node, Sequence):
            return node.items
        self.error(node, f"{what} must be a list, not {_kind(node)}", "write it as [a, b]")
        return []

    def scalars(self, node: Yaml, what: str, *, terms: bool = False) -> list[Scalar]:
        """One text, or a list of them."""
        nodes = node.items if isinstance(node, Sequence) else [node]
        found = [scalar for item in nodes if (scalar := self.scalar(item, what))]
        if terms and isinstance(node, Sequence) and node.flow:
            return list(self._unsplit(found, "list"))
        return found

    def scalar(self, node: Yaml, what: str) -> Scalar | None:
        if isinstance(node, Scalar) and node.text.strip():
            return node
        self.error(node, f"expected {what}, found {_kind(node)}")
        return None

    def name(self, node: Yaml, what: str) -> Named | None:
        scalar = self.scalar(node, what)
        if scalar is None:
            return None
        named = Named(clean_name(scalar.text), scalar.place)
        return named if self.fits(named) else None

    def fits(self, named: Named) -> bool:
        """Check a name's length."""
        limit = self.limits.name_length
        if len(named.name) > limit:
            message = f"{excerpt(named.name, 30)} is longer than {limit} characters"
            self.error(named.place, f"{message} (limits.name_length)")
        return len(named.name) <= limit

    def number(
        self, node: Yaml, what: str, low: float = -math.inf, high: float = math.inf
    ) -> float | None:
        if not isinstance(node, Scalar) or is_empty(node):
            self.error(node, f"{what} must be a number, not {_kind(node)}")
            return None
        try:
            number = parse_number(node.text)
        except ValueError as error:
            self.error(node, f"{what}: {error}")
            return None
        if low <= number <= high:
            return number + 0.0  # -0.0 would change a digest
        bounds = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        self.error(node, f"{what} must be {bounds}, not {number:g}")
        return None

    def rescaled(self, row: list[float], node: Yaml) -> list[float] | None:
        """Probabilities made to sum to 1, if they nearly do."""
        total = math.fsum(row)
        if abs(total - 1) > _SUM_TOLERANCE:
            self.error(node, f"the probabilities sum to {total:.6g}, not 1")
            return None
        return row if total == 1 else [probability / total for probability in row]

    def duration(self, node: Yaml, what: str) -> float | None:
        if scalar := self.scalar(node, "a duration"):
            try:
                return parse_duration(scalar.text)
            except ValueError as error:
                self.error(node, f"{what}: {error}")
        return None

    def term(self, node: Scalar) -> Written | None:
        return next(iter(self.terms(node, single=True)), None)

    def terms(self, node: Scalar, *, single: bool = False) -> list[Written]:
        try:
            terms = parse_terms(node.text, self.limits.nesting, single=single)
        except BadTerm as error:
            self.error(place_in(node, error.offset), error.message)
            return []
        return [term for term in terms if self._names_fit(term, node)]

    def define(self, kind: str, named: Named, places: dict[str, Place]) -> bool:
        """Claim a name, unless it is taken."""
        if named.name in places:
            message = f"{kind} {named.name} is defined twice"
            self.error(named.place, message, f"first at {places[named.name]}")
            return False
        places[named.name] = named.place
        return True

    def lineage(self, kind: str, key: str, parents: Mapping[str, list[Named]]) -> Iterator[str]:
        """Names in an order that puts parents first, without those whose line is unsound."""
        graph = {name: [parent.name for parent in named] for name, named in parents.items()}
        depth: dict[str, int] = {}
        for named in parents.values():
            for parent in named:
                if parent.name not in parents:
                    self.unknown(kind, parent, parents)
        for cycle in graphs.cycles(graph):
            self.error(parents[cycle[0]][0].place, f"a cycle of {key}: {graphs.describe(cycle)}")
        for name in graphs.in_order(graph):
            if name in graph and all(parent in depth for parent in graph[name]):
                level = max((depth[parent] + 1 for parent in graph[name]), default=0)
                if level > self.limits.nesting:
                    message = f"{key} goes deeper than the limit of {self.limits.nesting}"
                    message += " (limits.nesting)"
                    self.error(parents[name][0].place, message)
                else:
                    depth[name] = level
                    yield name

    def _names_fit(self, term: Written, node: Scalar) -> bool:
        if len(node.text) <= self.limits.name_length:
            return True
        return self.fits(Named(term.name, place_in(node, term.offset))) and all(
            self._names_fit(arg, node) for arg in term.args or ()
        )

    def _unsplit(self, scalars: list[Scalar], kind: str) -> Iterator[Scalar]:
        """Drop and explain the pieces of any term that YAML has cut at its commas."""
        pieces: list[Scalar] = []
        depth = 0
        for scalar in scalars:
            if not scalar.style:
                depth += scalar.text.count("(") - scalar.text.count(")")
            if depth <= 0 and not pieces:
                depth = 0
                yield scalar
                continue
            pieces.append(scalar)
            if depth <= 0:
                term = excerpt(", ".join(piece.text for piece in pieces), 100)
                message = f"YAML splits the term {term} at its commas inside a flow {kind}"
                self.error(pieces[0], message, "put the term in quotes, or one on each line")
                pieces, depth = [], 0
        yield from pieces  # never closed, so not a split term


def _kind(node: Yaml) -> str:
    if isinstance(node, Scalar):
        return excerpt(node.text) if node.text.strip() else "nothing"
    return "a list" if isinstance(node, Sequence) else "a mapping"
