"""A plain network as the text of a knowledge base."""

from __future__ import annotations

import json
import re
import textwrap
from collections.abc import Iterator

from situate.authoring.formats.flat import FlatNetwork, FlatNode, spell
from situate.knowledge.kb import Array
from situate.knowledge.syntax.terms import quote


def knowledge_base(network: FlatNetwork, origin: str) -> str:
    """YAML with one variable for each node. Labels become comments."""
    nodes = network.nodes.values()
    lines = comment("\n".join([f"Imported from {origin}.", network.description, *network.notes]))
    lines += ["", "time: {step: 60s}"] if any(node.temporal for node in nodes) else []
    lines += ["", "variables:"]
    for node in nodes:
        keys = [f"states: [{', '.join(map(scalar, node.states))}]"]
        keys += [f"bins: [{', '.join(map(repr, node.bins))}]"] if node.bins else []
        keys += [f"combine: noisy-{'or' if len(node.states) == 2 else 'max'}"] * bool(
            node.influences
        )
        keys += [f"switch: {{on_at: {node.threshold!r}}}"] if node.threshold is not None else []
        lines += [*comment(node.label, "  "), f"  {_term(node, 'Time')}: {{{', '.join(keys)}}}"]
    lines += ["", "fragments:", "  network:", "    resident:"]
    for node in nodes:
        lines += (f"      {line}" for line in _resident(network, node))
    # A fragment gives a variable one distribution, so each further influence needs another.
    graded = [node for node in nodes if node.influences and not _causes(node)]
    for place in range(max((len(node.parents) for node in graded), default=0)):
        lines += ["", f"  influence_{place + 1}:", "    resident:"]
        for node in (node for node in graded if place < len(node.parents)):
            table = _table(network, node.parents[place : place + 1], (), node.influences[place])
            lines += [f"      {_term(node)}:", *(f"        {line}" for line in table)]
    targets = (f"  - {scalar(quote(node.name))}" for node in nodes if node.is_target)
    return "\n".join([*lines, "", "targets:", *targets, ""])


def _resident(network: FlatNetwork, node: FlatNode) -> Iterator[str]:
    if node.influences and (strengths := _causes(node)):
        yield from (f"{_term(node)}:", "  causes:")
        for parent, strength in zip(node.parents, strengths, strict=True):
            yield f"    {_term(network.nodes[parent])}: {strength!r}"
        yield f"  leak: {node.table.tolist()[1]!r}"
    elif node.influences or not (node.parents or node.later):
        yield f"{_term(node)}: {{table: [{spell(node.table, ', ')}]}}"
    else:
        yield f"{_term(node)}:"
        for table in filter(None, (node.later, (node.parents, (), node.table))):
            first, *rest = _table(network, *table)
            yield f"  - {first}" if node.later else f"  {first}"
            yield from (f"    {line}" if node.later else f"  {line}" for line in rest)


def _causes(node: FlatNode) -> list[float]:
    """The strengths, if the node is a noisy-OR of parents that act only in their last states."""
    plain = all(rows.shape == (2, 2) and not rows[0, 1] for rows in node.influences)
    return [float(rows[1, 1]) for rows in node.influences] if plain else []


def _table(
    network: FlatNetwork, parents: tuple[str, ...], earlier: tuple[str, ...], table: Array
) -> Iterator[str]:
    terms = [_written(network.nodes[name], "t") for name in parents]
    terms += [_written(network.nodes[name], "t-1") for name in earlier]
    if not terms:
        yield f"table: [{spell(table, ', ')}]"
        return
    yield from (f"given: {scalar(', '.join(terms), block=True)}", "table:")
    for case, row in network.rows((*parents, *earlier), table):
        yield f"  {scalar(', '.join(map(quote, case)), block=True)}: [{spell(row, ', ')}]"


def _written(node: FlatNode, time: str) -> str:
    return quote(node.name) + (f"({time})" if node.temporal else "")


def _term(node: FlatNode, time: str = "t") -> str:
    return scalar(_written(node, time), block=node.temporal)


def scalar(text: str, block: bool = False) -> str:
    """YAML for a text: bare if that is safe, and quoted if not."""
    bare = r"\w[\w ,.+/()-]*" if block else r"\w[\w .+/-]*"
    if re.fullmatch(bare, text) and text.lower() != "null":
        return text
    if text.isprintable():
        return "'" + text.replace("'", "''") + "'"
    return "".join(
        c if c.isprintable() else f"\\U{ord(c):08x}" for c in json.dumps(text, ensure_ascii=False)
    )


def comment(text: str, indent: str = "") -> list[str]:
    lines = ("".join(c if c.isprintable() else " " for c in line) for line in text.splitlines())
    return [f"{indent}# {part}" for line in lines for part in textwrap.wrap(line, 94)]
