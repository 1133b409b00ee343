"""YAML as a tree of text with positions.

No scalar is ever turned into a boolean, a number or null: `no` and `010` stay as typed. The
tree is built from the parser's events, so nesting and aliases meet their limits before they
cost anything.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import yaml

from situate.errors import InvalidFile, Place, Problem, invalid
from situate.knowledge.syntax.text import clean_name, decode, excerpt
from situate.settings import Limits

_Parser: Any = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_STANDARD_TAGS = {"!"} | {
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")
}
_QUOTE_IT = "put the text in quotes"
_HINTS = {
    "mapping values are not allowed": "check the indentation; quote text that holds ': '",
    "cannot start any token": "indent with spaces, not tabs; quote text that starts with @ ` or %",
    "tab character": "indent with spaces, not tabs",
    "expected ',' or": "a bracket is not closed, or text that holds : { } [ or ] needs quotes",
    "expected key": "check the indentation; a text that starts with a quote must end with it",
    "expected ':'": "a key needs ': ' after it; check the indentation too",
    "expected comment or line break": "quote text that starts with > or |",
}


@dataclass(slots=True, eq=False)
class _Located:
    file: str
    line: int
    column: int

    @property
    def place(self) -> Place:
        return Place(self.file, self.line, self.column)


@dataclass(slots=True, eq=False)
class Scalar(_Located):
    """Text. `style` is "" if it is plain, or else its quotation mark, `|` or `>`."""

    text: str
    style: str = ""


@dataclass(slots=True, eq=False)
class Sequence(_Located):
    """A list. `flow` tells that it was written in brackets."""

    items: list[Yaml]
    flow: bool = False


@dataclass(slots=True, eq=False)
class Mapping(_Located):
    """Keys and values in their order. `flow` tells that it was written in braces."""

    pairs: list[tuple[Scalar, Yaml]]
    flow: bool = False


Yaml = Scalar | Sequence | Mapping


def read_document(
    data: bytes | str,
    file: str,
    limits: Limits = Limits(),  # noqa: B008 - frozen
    problems: list[Problem] | None = None,
) -> Yaml:
    """Parse one YAML document, or raise InvalidFile. An empty one is an empty mapping.

    Faults that leave the tree usable, such as a repeated key, go to `problems` if it is given.
    """
    if len(data) > limits.file_bytes:
        raise too_large(file, limits)
    text = decode(data.encode(errors="surrogatepass") if isinstance(data, str) else data, file)
    builder = _Builder(file, limits)
    try:
        tree = builder.build(_Parser(text))
    except yaml.YAMLError as error:
        raise InvalidFile([*builder.problems, _syntax_problem(error, text, file)]) from None
    if problems is not None:
        problems += builder.problems
    elif builder.problems:
        raise InvalidFile(builder.problems)
    return tree


def is_empty(node: Yaml) -> bool:
    """Whether nothing at all was written here, as after a key with no value."""
    return isinstance(node, Scalar) and not node.text and not node.style


def plain(tree: Yaml) -> Any:
    """The tree as dicts, lists and strings. A value that was left out is ""."""
    if isinstance(tree, Scalar):
        return tree.text
    if isinstance(tree, Sequence):
        return [plain(item) for item in tree.items]
    return {key.text: plain(value) for key, value in tree.pairs}


def place_of(tree: Yaml, path: Iterable[str | int], *, key: bool = False) -> Place:
    """Where the value at a path of keys and indexes is, or its `key`, or the nearest above it."""
    node = label = tree
    for step in path:
        if isinstance(node, Sequence) and isinstance(step, int) and step < len(node.items):
            node = label = node.items[step]
        elif isinstance(node, Mapping):
            label, node = next((p for p in node.pairs if p[0].text == str(step)), (label, node))
    return (label if key or is_empty(node) else node).place


def too_large(file: str, limits: Limits) -> InvalidFile:
    """The error for a file past the size limit."""
    message = (
        f"the file is larger than the limit of {limits.file_bytes:,} bytes (limits.file_bytes)"
    )
    return invalid(Place(file), message, "split it, or raise limits.file_bytes")


@dataclass(slots=True)
class _Open:
    """A list or mapping whose end has not come yet."""

    start: Any
    size: int  # of the document before it
    children: list[Yaml]
    height: int = 0


class _Builder:
    def __init__(self, file: str, limits: Limits) -> None:
        self.file, self.limits = file, limits
        self.problems: list[Problem] = []

    def build(self, parser: Any) -> Yaml:
        file, limits = self.file, self.limits
        anchors: dict[str, tuple[Yaml, int, int]] = {}  # the node, its size and its height
        stack = [top := _Open(None, 0, [])]
        size = 0
        node: Yaml
        while (event := parser.get_event()) is not None:
            kind, mark = type(event), event.start_mark
            if kind is yaml.ScalarEvent:
                node = Scalar(file, mark.line + 1, mark.column + 1, event.value, event.style or "")
                before, height = size, 0
                size += 1 + len(event.value) // 64  # a long text costs more at each alias
            elif kind is yaml.SequenceStartEvent or kind is yaml.MappingStartEvent:
                self._check_depth(len(stack), mark)
                stack.append(top := _Open(event, size, []))
                size += 1
                continue
            elif kind is yaml.SequenceEndEvent or kind is yaml.MappingEndEvent:
                closed = stack.pop()
                top, event, before, height = stack[-1], closed.start, closed.size, closed.height + 1
                node = self._close(closed, kind is yaml.MappingEndEvent)
            elif kind is yaml.AliasEvent:
                if event.anchor not in anchors:
                    message = f"the alias *{event.anchor[:60]} has no finished anchor before it"
                    raise self._fatal(mark, message, "quote text that starts with *")
                node, extra, height = anchors[event.anchor]
                self._check_depth(len(stack) - 1 + height, mark)
                before, size = size, size + extra
            else:
                continue
            if size > limits.yaml_nodes:
                message = f"more than the limit of {limits.yaml_nodes:,} values, counting aliases"
                message += " (limits.yaml_nodes)"
                raise self._fatal(mark, message, "split the file, or raise limits.yaml_nodes")
            if kind is not yaml.AliasEvent:
                if event.anchor:
                    anchors[event.anchor] = (node, size - before, height)
                if event.tag and event.tag not in _STANDARD_TAGS:
                    message = f"the YAML tag {excerpt(event.tag)} is not supported"
                    self.problems.append(Problem(node.place, message, _QUOTE_IT))
            top.children.append(node)
            if height > top.height:
                top.height = height
        return self._only(top.children)

    def _only(self, documents: list[Yaml]) -> Yaml:
        found = [node for node in documents if not is_empty(node)]
        if len(found) > 1:
            raise invalid(found[1].place, "a second YAML document", "give it its own file")
        return found[0] if found else Mapping(self.file, 1, 1, [])

    def _close(self, closed: _Open, mapping: bool) -> Yaml:
        mark, flow = closed.start.start_mark, bool(closed.start.flow_style)
        if not mapping:
            return Sequence(self.file, mark.line + 1, mark.column + 1, closed.children, flow)
        pairs: list[tuple[Scalar, Yaml]] = []
        merged: list[Yaml] = []
        seen: dict[str, Scalar] = {}
        cut = False
        for key, value in zip(closed.children[::2], closed.children[1::2], strict=True):
            if not isinstance(key, Scalar):
                self.problems.append(Problem(key.place, "a key must be text", _QUOTE_IT))
            elif key.text == "<<" and not key.style:
                merged += value.items if isinstance(value, Sequence) else [value]
            else:
                # In braces, commas cut `a, b: 1` into keys, whose repeats are not the real fault.
                follows_cut, cut = cut, flow and _has_no_colon(key, value)
                first = seen.setdefault(clean_name(key.text), key)
                if first is key or cut or follows_cut:
                    pairs.append((key, value))
                else:
                    message = f"{excerpt(key.text)} is defined twice"
                    self.problems.append(Problem(key.place, message, f"first at {first.place}"))
        for source in merged:
            if not isinstance(source, Mapping):
                self.problems.append(Problem(source.place, "only a mapping can be merged by <<"))
                continue
            for key, value in source.pairs:
                if clean_name(key.text) not in seen:
                    seen[clean_name(key.text)] = key
                    pairs.append((key, value))
        return Mapping(self.file, mark.line + 1, mark.column + 1, pairs, flow)

    def _check_depth(self, depth: int, mark: Any) -> None:
        if depth > self.limits.nesting:
            message = f"nested deeper than the limit of {self.limits.nesting} (limits.nesting)"
            raise self._fatal(mark, message)

    def _fatal(self, mark: Any, message: str, hint: str = "") -> InvalidFile:
        place = Place(self.file, mark.line + 1, mark.column + 1)
        return InvalidFile([*self.problems, Problem(place, message, hint)])


def _has_no_colon(key: Scalar, value: Yaml) -> bool:
    end = (key.line, key.column + len(key.text))
    return is_empty(value) and (value.line, value.column) == end


def _syntax_problem(error: yaml.YAMLError, text: str, file: str) -> Problem:
    if isinstance(error, yaml.MarkedYAMLError) and (mark := error.problem_mark):
        message = f"invalid YAML: {error.problem}"
        if error.context and error.context_mark and error.context_mark.line != mark.line:
            message += f", {error.context} from line {error.context_mark.line + 1}"
        if "nesting depth" in message:
            message += " (limits.nesting)"
        hint = next((hint for cause, hint in _HINTS.items() if cause in message), "")
        nearby = text.split("\n", mark.line + 1)[max(mark.line - 1, 0) : mark.line + 1]
        if any("\xa0" in line for line in nearby):
            hint = "a no-break space, U+00A0, is not a space in YAML: retype it"
        elif nearby and nearby[-1].startswith("```"):
            hint = "remove the Markdown fence"
        return Problem(Place(file, mark.line + 1, mark.column + 1), message, hint)
    # The two parsers count a bad character's position differently, so look for it afresh.
    found = yaml.reader.Reader.NON_PRINTABLE.search(text)
    if not found:
        return Problem(Place(file), f"invalid YAML: {error}")
    at = found.start()
    place = Place(file, text.count("\n", 0, at) + 1, at - text.rfind("\n", 0, at))
    return Problem(place, f"the control character U+{ord(found[0]):04X} is not allowed in YAML")
