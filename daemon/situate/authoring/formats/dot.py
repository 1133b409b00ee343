"""Graphviz DOT: a picture of a situation-specific network, without its tables."""

from __future__ import annotations

from situate.authoring.formats.scanner import quoted
from situate.construction.network import Network, NetworkNode

_STYLES = {
    "target": 'fillcolor="#cfe3ff", peripheries=2',
    "evidence": 'fillcolor="#dddddd", shape=box',
    "context": 'fillcolor="#ffeab8", shape=hexagon',
    "internal": 'fillcolor="#ffffff"',
}


def write(network: Network) -> str:
    """A DOT file in which shape tells each node's role, and labels carry the findings."""
    lines = ["digraph situation {", '  node [style=filled, fontname="Helvetica"];']
    for index, node in enumerate(network.nodes):
        label, about = _text(_label(node)), _text(", ".join(node.fragments))
        lines.append(f"  n{index} [label={label}, tooltip={about}, {_STYLES[node.role]}];")
    for index, node in enumerate(network.nodes):
        lines += (f"  n{parent} -> n{index};" for parent in node.parents)
    return "\n".join([*lines, "}", ""])


def _label(node: NetworkNode) -> str:
    if node.value is not None:
        return f"{node.name}\n= {node.states[node.value]}"
    if node.likelihood is not None:
        weights = zip(node.states, node.likelihood / node.likelihood.sum(), strict=True)
        return f"{node.name}\nlikelihood " + ", ".join(f"{s}: {w:.3g}" for s, w in weights)
    return node.name


def _text(text: str) -> str:
    return quoted(text.replace("&", "&amp;"))  # Graphviz reads entities even in plain labels
