"""Netica's DNET-1 text format."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from situate.authoring.formats.flat import FlatNetwork, numbers, unsupported
from situate.authoring.formats.scanner import C_COMMENT, Scanner, c_word, unquote
from situate.errors import InvalidFile, Place, Problem, invalid
from situate.knowledge.kb import Array
from situate.settings import Limits

_FEATURES = {
    "DECISION": "a decision node of an influence diagram",
    "UTILITY": "a utility node of an influence diagram",
    "DISCONNECTED": "a disconnected link",
}
_READ = {
    *("kind", "discrete", "chance", "states", "numstates", "levels", "parents", "probs"),
    *("functable", "title", "comment", "evidence", "likelihood", "belief"),
}
_UNDEFINED = ("@undef", "@imposs", "*")


@dataclass(slots=True)
class _Block:
    """`kind name (inherited, ...) { field = value; block ... }`. Lists are flattened."""

    kind: str
    name: str
    place: Place
    inherits: list[str]
    fields: dict[str, list[str]] = field(default_factory=dict)
    blocks: list[_Block] = field(default_factory=list)

    def word(self, key: str, default: str = "") -> str:
        return "".join(self.fields.get(key, ())) or default

    def text(self, *keys: str) -> str:
        """A long string goes on after a backslash at the end of its line."""
        texts = (unquote(re.sub(r"\\\n\s*", "", t)) for k in keys for t in self.fields.get(k, ()))
        return "\n".join(text for text in texts if text != self.name)


def read(text: str, file: str) -> FlatNetwork:
    """The network in a .dne file, with the findings and beliefs that were saved in it."""
    scanner = Scanner(text, file, C_COMMENT, c_word('{}(),;="'))
    place = scanner.place
    scanner.expect("bnet")
    net = _block(scanner, ["bnet"], place, 0)
    if scanner.ahead:
        raise InvalidFile([unsupported(scanner.place, "several networks in one file")])
    nodes = _nodes(net)
    parents = {parent for node in nodes for parent in node.fields.get("parents", ())}
    network = FlatNetwork(description=net.text("title", "comment"))
    network.left_out["Netica's drawing and settings"] = None
    kept = [n for n in nodes if n.word("kind", "NATURE") != "CONSTANT" or n.name in parents]
    if len(kept) < len(nodes):
        network.left_out["constants and titles"] = None
    if refused := [problem for node in kept if (problem := _refusal(node))]:
        raise InvalidFile(refused)
    for node in kept:
        _declare(network, node)
    for node in kept:
        _define(network, node)
        _note_saved(network, node)
    return network.finish(file)


def _block(scanner: Scanner, words: list[str], place: Place, depth: int) -> _Block:
    if depth > Limits().nesting:
        raise invalid(place, f"blocks are nested more than {Limits().nesting} deep")
    words = words + [token for token in scanner.until("{") if token not in "(),"]
    start = 2 if words[0] == "define" else 1
    block = _Block(
        " ".join(words[:start]), "".join(words[start : start + 1]), place, words[start + 1 :]
    )
    while not scanner.accept("}"):
        place, first = scanner.place, scanner.take()
        if scanner.accept("="):
            block.fields[first] = _value(scanner)
        elif first != ";":
            block.blocks.append(_block(scanner, [first], place, depth + 1))
    scanner.accept(";")
    return block


def _value(scanner: Scanner) -> list[str]:
    """What is in braces, such as a font, is passed over."""
    tokens, depth = [], 0
    while (token := scanner.take()) != ";" or depth:
        depth += (token == "{") - (token == "}")
        if not depth and token not in "(),}":
            tokens.append(token)
    return tokens


def _nodes(net: _Block) -> list[_Block]:
    known: dict[str, _Block] = {}
    for block in (block for block in net.blocks if block.kind in ("node", "define node")):
        for name in block.inherits:
            if name not in known:
                raise invalid(
                    block.place, f"{block.name} inherits from {name}, which is not defined"
                )
            block.fields = known[name].fields | block.fields
        known[block.name] = block
    return [block for block in net.blocks if block.kind == "node"]


def _refusal(node: _Block) -> Problem | None:
    kind, fields = node.word("kind", "NATURE"), node.fields
    if kind != "NATURE":
        feature = _FEATURES.get(kind, f"a parent of kind {kind}")
    elif any(delay != "0" for delay in fields.get("delays", ())):
        feature = "a link with a time delay"
    elif not fields.keys() & {"states", "levels", "numstates"}:
        feature = "a continuous node"
    elif "equation" in fields and not fields.keys() & {"probs", "functable"}:
        feature = "a table given only by an equation"
    else:
        return None
    return unsupported(node.place, feature, node.name)


def _declare(network: FlatNetwork, node: _Block) -> None:
    levels, ranges = node.fields.get("levels", []), node.word("discrete") == "FALSE"
    states = node.fields.get("states") or (
        [f"{low} to {high}" for low, high in pairwise(levels)] if ranges else levels
    )
    if not states and re.fullmatch(r"[0-9]{1,4}", count := node.word("numstates")):
        states = [f"state{index}" for index in range(int(count))]
    flat = network.declare(node.name, states, node.place, node.text("title", "comment"))
    edges = numbers(levels[1:-1], node.place).tolist() if ranges else []
    if len(edges) == len(states) - 1 and all(
        a < b for a, b in pairwise([-math.inf, *edges, math.inf])
    ):
        flat.bins = tuple(edges)
    network.left_out |= dict.fromkeys(sorted(node.fields.keys() - _READ))


def _define(network: FlatNetwork, node: _Block) -> None:
    parents, place = node.fields.get("parents", []), node.place
    shape = network.shape(node.name, parents, place)
    if words := node.fields.get("probs"):
        values = numbers(["nan" if word in _UNDEFINED else word for word in words], place)
    elif words := node.fields.get("functable"):
        values = np.concatenate([_certain(network, node, word) for word in words])
    else:
        values = np.full(math.prod(shape), math.nan)
    if values.size == math.prod(shape):
        rows = values.reshape(-1, shape[-1])
        if (blank := np.isnan(rows).all(axis=1)).any():
            rows[blank] = 1 / shape[-1]
            network.notes.append(
                f"{node.name}: {blank.sum()} of its rows are blank, and so uniform"
            )
    network.define(node.name, parents, values, place)


def _certain(network: FlatNetwork, node: _Block, word: str) -> Array:
    row = np.zeros(len(network.find(node.name, node.place).states))
    if word in _UNDEFINED:
        return row * math.nan
    row[_state(network, node, word)] = 1
    return row


def _state(network: FlatNetwork, node: _Block, word: str) -> int:
    """A state is given by its name, as `#index`, or by a number among the levels."""
    states = network.find(node.name, node.place).states
    if word in states:
        return states.index(word)
    if re.fullmatch(r"#[0-9]{1,9}", word):
        found = [int(word[1:])]
    elif re.match(r"[-+.0-9]", word):
        value, *levels = numbers([word, *node.fields.get("levels", ())], node.place).tolist()
        if node.word("discrete") == "FALSE":
            spans = [(i, *sorted(pair)) for i, pair in enumerate(pairwise(levels))]
            found = [i for i, low, high in spans if low <= value < high or low == value == high]
            found += [i for i, _, high in spans if value == high]
        else:
            found = [index for index, level in enumerate(levels) if level == value]
    else:
        found = []
    if not found or found[0] >= len(states):
        raise invalid(node.place, f"{word[:40]} is not a state of {node.name}")
    return found[0]


def _note_saved(network: FlatNetwork, node: _Block) -> None:
    flat, fields = network.find(node.name, node.place), node.fields
    if evidence := node.word("evidence") or (node.word("value") if "levels" in fields else ""):
        flat.finding = _certain(network, node, evidence)
    elif "likelihood" in fields:
        flat.finding = numbers(fields["likelihood"], node.place)
    if not set(_UNDEFINED).intersection(belief := fields.get("belief", _UNDEFINED)):
        flat.belief = numbers(belief, node.place)
    for saved in (flat.finding, flat.belief):
        if saved is not None and saved.size != len(flat.states):
            raise invalid(node.place, f"what is saved of {node.name} does not fit its states")
