"""Hugin's NET language.

pgmpy's reader does not tell chance nodes from decisions, nor take the defaults that Hugin allows.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from situate.authoring.formats.flat import FlatNetwork, numbers, spell, unsupported
from situate.authoring.formats.scanner import Scanner, quoted, unquote
from situate.errors import InvalidFile, Place, Problem, invalid
from situate.knowledge.kb import Array

Attributes = dict[str, list[str]]

_FEATURES = {
    "continuous": "a continuous node",
    "decision": "a decision node of an influence diagram",
    "utility": "a utility node of an influence diagram",
    "function": "a function node",
    "temporal": "a temporal clone of a dynamic network",
    "instance": "a class instance of an object-oriented network",
}


def read(text: str, file: str) -> FlatNetwork:
    """The network in a NET file."""
    scanner = Scanner(text, file, r"%[^\n]*", r'[^\s{}(),;|="%]+')
    network = FlatNetwork()
    refused: list[Problem] = []
    potentials = []
    header: Attributes = {}
    if in_class := scanner.accept("class"):
        scanner.until("{")
    while scanner.ahead and not (in_class and scanner.ahead == "}"):
        place = scanner.place
        if scanner.accept("net"):
            header |= _block(scanner)
        elif scanner.accept("potential"):
            scanner.expect("(")
            potentials.append((scanner.until(")"), _block(scanner), place))
        elif scanner.ahead.lower() in ("node", "discrete", *_FEATURES):
            words = [scanner.take()]
            while scanner.ahead != "{":
                words.append(scanner.take())
            attributes = _block(scanner)
            kinds = [word.lower() for word in words[:-1]]
            if feature := next((_FEATURES[kind] for kind in kinds if kind in _FEATURES), None):
                name = words[1] if kinds[0] == "instance" else words[-1]
                refused.append(unsupported(place, feature, name))
            elif kinds in (["node"], ["discrete", "node"]):
                _declare(network, words[-1], attributes, place)
            else:
                raise invalid(place, "expected `node`, one name and a brace")
        elif in_class:
            header |= _attribute(scanner)
        else:
            raise scanner.unexpected("net, node or potential")
    if in_class:
        scanner.expect("}")
        if scanner.ahead:
            refused.append(
                unsupported(scanner.place, "several classes of an object-oriented network")
            )
    if refused:
        raise InvalidFile(refused)

    network.description = _text(header.pop("HR_Desc", []))
    _leave_out(network, header)
    for family, attributes, place in potentials:
        _define(network, family, attributes, place)
    for node in network.nodes.values():
        if not node.table.size:
            _define(network, [node.name], {}, node.place)
    return network.finish(file)


def _block(scanner: Scanner) -> Attributes:
    scanner.expect("{")
    attributes: Attributes = {}
    while not scanner.accept("}"):
        attributes |= _attribute(scanner)
    return attributes


def _attribute(scanner: Scanner) -> Attributes:
    name = scanner.take()
    scanner.expect("=")
    return {name: [token for token in scanner.until(";") if token not in ("(", ")", ",")]}


def _text(tokens: list[str]) -> str:
    return "".join(map(unquote, tokens))


def _leave_out(network: FlatNetwork, attributes: Attributes) -> None:
    for name in attributes:
        network.left_out["Hugin's settings" if name.startswith("HR") else name] = None


def _declare(network: FlatNetwork, name: str, attributes: Attributes, place: Place) -> None:
    states = [unquote(token) for token in attributes.pop("states", [])]
    if not all(states) or not states:  # numbered and boolean nodes may leave their labels empty
        values, subtype = attributes.pop("state_values", []), _text(attributes.pop("subtype", []))
        if subtype == "interval":
            values = [f"{low} - {high}" for low, high in pairwise(values)]
        values = ["false", "true"] if subtype == "boolean" else values
        if len(values) == len(states) or not states:
            states = values
    parts = (_text(attributes.pop(key, [])) for key in ("label", "HR_Desc"))
    network.declare(name, states, place, "\n".join(p for p in parts if p and p != name))
    _leave_out(network, attributes)


def _define(network: FlatNetwork, family: list[str], attributes: Attributes, place: Place) -> None:
    if not family or family[1:2] not in ([], ["|"]):
        raise InvalidFile([unsupported(place, "a joint potential", " ".join(family))])
    name, parents = family[0], [token for token in family[2:] if token != ","]
    has_model = any(map(unquote, attributes.pop("model_data", [])))
    if data := attributes.pop("data", []):
        values = numbers(data, place)
        if has_model:
            network.notes.append(f"{name}: took the saved table, and left out its expressions")
    elif has_model:
        raise InvalidFile([unsupported(place, "a table given only by expressions", name)])
    else:
        shape = network.shape(name, parents, place)
        values = np.full(shape, 1 / shape[-1])
        network.notes.append(f"{name}: the file gives no numbers, so it is uniform, as in Hugin")
    network.define(name, parents, values, place, weights=True)
    _leave_out(network, attributes)


def write(network: FlatNetwork) -> str:
    """A NET file. Every name must be an identifier."""
    lines = [f"% {line}" for line in network.description.splitlines()]
    lines += ["net", "{", "    node_size = (160 40);", "}"]
    places = network.positions()
    top = max(y for _, y in places.values())
    for node in network.nodes.values():
        x, y = places[node.name]
        lines += [
            f"node {node.name}",
            "{",
            f"    states = ({' '.join(map(quoted, node.states))});",
            f"    label = {quoted(node.label)};",
            f"    position = ({x} {top - y});",  # Hugin's origin is at the bottom
            "}",
        ]
    for node in network.nodes.values():
        family = " | ".join(filter(None, (node.name, " ".join(node.parents))))
        lines += [f"potential ({family})", "{", f"    data = {_nested(node.table)};", "}"]
    return "\n".join([*lines, ""])


def _nested(table: Array) -> str:
    inside = spell(table) if table.ndim == 1 else "\n        ".join(map(_nested, table))
    return f"({inside})"
