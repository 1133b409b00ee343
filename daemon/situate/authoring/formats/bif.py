"""The Bayesian Interchange Format, as bnlearn, JavaBayes, pgmpy and pyAgrum write it.

pgmpy's reader fails on `default` rows and loses the last table of a file with no final newline.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from situate.authoring.formats.flat import FlatNetwork, numbers, spell, unsupported
from situate.authoring.formats.scanner import C_COMMENT, Scanner, c_word, unquote
from situate.errors import InvalidFile, Place, invalid
from situate.knowledge.syntax.text import clean_name

# `table` or `default`, or the parents' states; the numbers; where they are.
_Statement = tuple[str | list[str], list[str], Place]


def read(text: str, file: str) -> FlatNetwork:
    """The network in a BIF file."""
    scanner = Scanner(text, file, C_COMMENT, c_word('{}(),;|"'))
    network = FlatNetwork()
    tables = []
    while scanner.ahead:
        place = scanner.place
        if scanner.accept("network"):
            scanner.until("{")
            _properties(scanner, network)
            scanner.expect("}")
        elif scanner.accept("variable"):
            _variable(scanner, network, place)
        elif scanner.accept("probability"):
            scanner.expect("(")
            family, rest = _closed(scanner.until("{", spaced=True), place)
            if rest:
                raise invalid(place, f"expected '{{', but found {rest[0][:40]!r}")
            tables.append((family, list(_entries(scanner, network)), place))
        elif not scanner.accept(";"):
            raise scanner.unexpected("network, variable or probability")
    for family, entries, place in tables:
        name, *parents = _family(network, family, place)
        _define(network, name, parents, entries, place)
    return network.finish(file)


def _properties(scanner: Scanner, network: FlatNetwork) -> None:
    while scanner.ahead.lower() == "property":
        if not scanner.raw(r'(?:"[^"\n]*"|[^;])*+;'):
            raise invalid(scanner.place, "this property has no closing semicolon")
        network.left_out["properties"] = None


def _variable(scanner: Scanner, network: FlatNetwork, place: Place) -> None:
    name = _joined(scanner.until("{", spaced=True))
    _properties(scanner, network)
    scanner.expect("type")
    if not (kind := scanner.raw(r"discrete\s*\[\s*[0-9]{1,9}\s*\]")):
        if scanner.ahead.lower().startswith("discrete"):
            raise scanner.unexpected("discrete [ the number of states ]")
        raise InvalidFile([unsupported(place, f"a {scanner.ahead[:40]} variable", name)])
    count = int(re.sub(r"\D", "", kind))
    scanner.expect("{")
    states = _names(scanner.until("}", spaced=True), count)
    if len(states) != count:
        raise invalid(place, f"{name} is declared with {count} states, but lists {len(states)}")
    scanner.accept(";")
    _properties(scanner, network)
    scanner.expect("}")
    network.declare(name, states, place)


def _joined(tokens: list[str]) -> str:
    return clean_name("".join(map(unquote, tokens)))


def _closed(tokens: list[str], place: Place) -> tuple[list[str], list[str]]:
    """What is before the last `)`, since a name may hold one too, and the words after it."""
    if ")" not in tokens:
        raise invalid(place, "a parenthesis here is never closed")
    end = len(tokens) - 1 - tokens[::-1].index(")")
    return tokens[:end], [token for token in tokens[end + 1 :] if token not in (",", " ")]


def _names(tokens: list[str], count: int | None) -> list[str]:
    """Commas are optional. Where there are some, a name may hold spaces, or be like `(0, 40]`."""
    if count == 1 and _joined(tokens):
        return [_joined(tokens).removesuffix(",")]
    if "," not in tokens:
        return [_joined([token]) for token in tokens if token != " "]
    names = _split(tokens, nested=False)
    return names if len(names) == count else _split(tokens, nested=True)


def _split(tokens: list[str], *, nested: bool) -> list[str]:
    runs: list[list[str]] = [[]]
    depth = 0
    for token in tokens:
        if nested and token[0] != '"':
            depth += sum(map(token.count, "([")) - sum(map(token.count, ")]"))
        if token == "," and depth <= 0:
            runs.append([])
        else:
            runs[-1].append(token)
    return [name for name in map(_joined, runs) if name]


def _family(network: FlatNetwork, tokens: list[str], place: Place) -> list[str]:
    def declared(part: list[str]) -> list[str]:
        return [_joined(part)] if _joined(part) in network.nodes else _names(part, None)

    bar = tokens.index("|") if "|" in tokens else None
    family = (
        declared(tokens) if bar is None else [_joined(tokens[:bar]), *declared(tokens[bar + 1 :])]
    )
    if not family:
        raise invalid(place, "this table names no variable")
    return family


def _entries(scanner: Scanner, network: FlatNetwork) -> Iterator[_Statement]:
    _properties(scanner, network)
    while not scanner.accept("}"):
        place = scanner.place
        if scanner.accept("("):
            yield *_closed(scanner.until(";", spaced=True), place), place
        elif scanner.ahead.lower() in ("table", "default"):
            key = scanner.take().lower()
            yield key, [token for token in scanner.until(";") if token != ","], place
        else:
            raise scanner.unexpected("table, default, a row in parentheses or '}'")
        _properties(scanner, network)


def _define(
    network: FlatNetwork, name: str, parents: list[str], entries: list[_Statement], place: Place
) -> None:
    shape = network.shape(name, parents, place)
    indexes = [{s: i for i, s in enumerate(network.nodes[p].states)} for p in parents]
    table, given = np.zeros(shape), np.zeros(shape[:-1], dtype=bool)
    default = None
    for key, words, where in entries:
        values = numbers(words, where)
        if values.size != (wanted := table.size if key == "table" else shape[-1]):
            raise invalid(where, f"{name} needs {wanted} numbers here, not {values.size}")
        if key == "default":
            default = values
            continue
        case: tuple[int, ...] = ()
        if isinstance(key, str):
            # A whole table runs through the parents' cases once for each of the child's states.
            values = np.moveaxis(values.reshape(shape[-1], *shape[:-1]), 0, -1)
        else:
            states = _names(key, len(parents))
            try:
                case = tuple(index[state] for index, state in zip(indexes, states, strict=True))
            except (KeyError, ValueError):
                message = f"({', '.join(states)}) is not a case of {', '.join(parents) or name}"
                raise invalid(where, message) from None
        if given[case].any():
            raise invalid(where, f"the table of {name} gives this case twice")
        table[case], given[case] = values, True
    if default is not None:
        table[~given] = default
    elif not given.all():
        first = zip(indexes, np.argwhere(~given)[0], strict=True)
        missing = ", ".join(list(index)[i] for index, i in first)
        raise invalid(place, f"the table of {name} has no row for ({missing})")
    network.define(name, parents, table, place)


def write(network: FlatNetwork) -> str:
    """A BIF file. Every name must be an identifier."""
    lines = ["network situation {", "}"]
    for node in network.nodes.values():
        states = f"[ {len(node.states)} ] {{ {', '.join(node.states)} }}"
        lines += [f"variable {node.name} {{", f"  type discrete {states};", "}"]
    for node in network.nodes.values():
        if node.parents:
            lines.append(f"probability ( {node.name} | {', '.join(node.parents)} ) {{")
            for case, row in network.rows(node.parents, node.table):
                lines.append(f"  ({', '.join(case)}) {spell(row, ', ')};")
        else:
            lines += [f"probability ( {node.name} ) {{", f"  table {spell(node.table, ', ')};"]
        lines.append("}")
    header = [f"// {line}" for line in network.description.splitlines()]
    return "\n".join([*header, *lines, ""])
