"""From a situation-specific network to another tool's file.

No format has a place for findings that every tool reads. So a file holds the model, and the
evidence goes beside it: enter that, and the targets have Situate's posterior.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from situate.authoring.formats import bif, dot, net, xdsl, xmlbif
from situate.authoring.formats.flat import FlatNetwork, FlatNode
from situate.authoring.formats.names import identifiers, key_line
from situate.construction.network import Network
from situate.knowledge.kb import Array

_WRITERS = {"bif": bif.write, "xmlbif": xmlbif.write, "net": net.write, "xdsl": xdsl.write}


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
    names = identifiers([*stems, *(f"{stem} likelihood" for stem in stems)], "n")
    flat, evidence, key = FlatNetwork(), {}, []
    for node, stem, name, virtual in zip(
        network.nodes, stems, names, names[len(stems) :], strict=False
    ):
        states = identifiers(node.states if len(node.states) > 1 else (*node.states, "other"), "s")
        if not (stem + "".join(node.states)).isascii():
            own = "_".join(filter(None, (node.variable, *node.args, stem.rpartition(" ")[2])))
            written = name, *states[: len(node.states)]
            key.append(key_line(written, (name if own.isascii() else own, *node.states)))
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
            *key,
        ]
    )
    return Export(dot.write(network) if form == "dot" else _WRITERS[form](flat), targets, evidence)


def _padded(table: Array) -> Array:
    """Other tools demand two states, so a node with one gets a second that never occurs."""
    rows = np.pad(table, [(0, int(size == 1)) for size in table.shape[:-1]] + [(0, 0)], mode="edge")
    return np.concatenate([rows, 0 * rows], axis=-1) if table.shape[-1] == 1 else rows
