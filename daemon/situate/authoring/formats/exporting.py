"""From a situation-specific network to another tool's file.

No format has a place for findings that every tool reads. So a file holds the model, and the
evidence goes beside it: enter that, and the targets have Situate's posterior.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from situate.authoring.formats import bif, dot, net, xdsl, xmlbif
from situate.authoring.formats.flat import FlatNetwork, FlatNode
from situate.construction.network import Network
from situate.knowledge.kb import Array

_WRITERS = {"bif": bif.write, "xmlbif": xmlbif.write, "net": net.write, "xdsl": xdsl.write}
# A file that used one of these as a name would trip some tool's parser.
_KEYWORD = re.compile(
    "network|variable|probability|property|type|discrete|table|default"
    "|net|node|potential|data|states|class|continuous|decision|utility|function",
    re.IGNORECASE,
)


@dataclass(frozen=True, slots=True)
class Export:
    """A file's text, with the nodes to read and the states to enter, by their names in it."""

    text: str
    targets: tuple[str, ...]
    evidence: dict[str, str]


def export(network: Network, form: str) -> Export:
    """The network as `bif`, `xmlbif`, `net`, `xdsl` or `dot`."""
    stamps = (re.sub(r"[-:]|Z$", "", node.time or "") for node in network.nodes)
    stems = [" ".join((n.variable, *n.args, t)) for n, t in zip(network.nodes, stamps, strict=True)]
    names = _identifiers([*stems, *(f"{stem} likelihood" for stem in stems)], "n")
    flat, evidence = FlatNetwork(), {}
    for node, name, virtual in zip(network.nodes, names, names[len(stems) :], strict=False):
        states = _identifiers(node.states if len(node.states) > 1 else (*node.states, "other"), "s")
        label = "".join(c if c.isprintable() else " " for c in node.name.replace('"', "'"))
        parents = tuple(names[parent] for parent in node.parents)
        flat.nodes[name] = FlatNode(name, states, parents, _padded(node.table), label)
        if node.value is not None:
            evidence[name] = states[node.value]
        elif node.likelihood is not None and len(node.states) > 1:
            # Pearl's virtual evidence: a child that is seen in proportion to the weights.
            seen = node.likelihood / node.likelihood.max()
            table = np.stack([1 - seen, seen], axis=-1)
            flat.nodes[virtual] = FlatNode(
                virtual, ("no", "yes"), (name,), table, f"Likelihood on {label}"
            )
            evidence[virtual] = "yes"
    targets = tuple(names[target] for target in network.targets)
    flat.description = "\n".join(
        [
            f"A situation-specific network, written by Situate. Targets: {', '.join(targets)}",
            "Evidence to enter:" + ("" if evidence else " none"),
            *(f"  {name} = {state}" for name, state in evidence.items()),
        ]
    )
    return Export(dot.write(network) if form == "dot" else _WRITERS[form](flat), targets, evidence)


def _padded(table: Array) -> Array:
    """Other tools demand two states, so a node with one gets a second that never occurs."""
    rows = np.pad(table, [(0, int(size == 1)) for size in table.shape[:-1]] + [(0, 0)], mode="edge")
    return np.concatenate([rows, 0 * rows], axis=-1) if table.shape[-1] == 1 else rows


def _identifiers(texts: Iterable[str], letter: str) -> tuple[str, ...]:
    """Distinct names of ASCII letters, digits and `_`. A name that is one already stays."""
    wanted = list(texts)
    plain = [_identifier(text, letter) for text in wanted]
    reserved = {text for text, name in zip(wanted, plain, strict=True) if text == name}
    names: dict[str, None] = {}
    for text, stem in zip(wanted, plain, strict=True):
        name, count = stem, 1
        while name in names or (name in reserved and name != text):
            count += 1
            name = f"{stem}_{count}"
        names[name] = None
    return tuple(names)


def _identifier(text: str, letter: str) -> str:
    for sign, word in (("<=", " le "), (">=", " ge "), ("<", " lt "), (">", " gt ")):
        text = text.replace(sign, word)
    text = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    name = "_".join(re.findall(r"\w+", text))
    return name if name[:1].isalpha() and not _KEYWORD.fullmatch(name) else f"{letter}_{name}"
