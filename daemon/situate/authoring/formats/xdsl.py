"""GeNIe's XDSL. pgmpy's reader silently drops deterministic and noisy-MAX nodes."""

from __future__ import annotations

from xml.etree.ElementTree import Element

import numpy as np

from situate.authoring.formats import markup
from situate.authoring.formats.flat import (
    ROUNDING,
    FlatNetwork,
    FlatNode,
    Transition,
    numbers,
    spell,
    unsupported,
)
from situate.authoring.formats.markup import child
from situate.errors import InvalidFile, Place, invalid
from situate.knowledge.kb import Array
from situate.knowledge.syntax.text import clean_name, listing

_FEATURES = {
    "decision": "a decision node of an influence diagram",
    "utility": "a utility node of an influence diagram",
    "mau": "a multi-attribute utility node of an influence diagram",
    "equation": "an equation node",
    "noisyadder": "a noisy-adder node",
}
_KINDS = ("cpt", "deterministic", "noisymax")
_READ = {
    "id",
    "dynamic",
    "state",
    "parents",
    "probabilities",
    "resultingstates",
    "strengths",
    "parameters",
}


def read(text: str, file: str) -> FlatNetwork:
    """The network in an XDSL file."""
    root, places = markup.parse(text, file)
    elements = root.findall("nodes/*")
    refused = [
        unsupported(places[e], _FEATURES.get(e.tag, f"a node of kind {e.tag}"), e.get("id", ""))
        for e in elements
        if e.tag not in _KINDS
    ]
    for element in elements:
        if (kind := element.get("dynamic", "plate")) not in ("plate", "anchor", "contemporal"):
            feature = f"a {kind} node of a dynamic network"
            refused.append(unsupported(places[element], feature, element.get("id", "")))
    for element in root.findall("dynamic/*"):
        if element.get("order") != "1" or element.tag not in _KINDS:
            feature = f"a temporal {element.tag} of order {element.get('order')}"
            refused.append(unsupported(places[element], feature, element.get("id", "")))
    if refused:
        raise InvalidFile(refused)

    network = FlatNetwork(description=_remarks(root.find("extensions/genie"), root.get("id", "")))
    app = next((genie.get("app", "") for genie in root.findall("extensions/genie")), "")
    extras = {node.get("id"): node for node in root.findall("extensions/genie//node")}
    for element in elements:
        name, states = element.get("id", ""), [s.get("id", "") for s in element.findall("state")]
        node = network.declare(name, states, places[element], _remarks(extras.get(name), name))
        node.temporal = element.get("dynamic") == "plate"
        unread = [part.tag for part in element if part.tag not in _READ]
        unread += [key for part in element.iter() for key in part.attrib if key not in _READ]
        network.left_out |= dict.fromkeys(unread)
    for part in root:
        if part.tag not in ("nodes", "dynamic"):
            network.left_out["GeNIe's drawing" if part.tag == "extensions" else part.tag] = None
    transitions = {e.get("id", ""): e for e in root.findall("dynamic/*")}
    for element in elements:
        name, place = element.get("id", ""), places[element]
        parents = element.findtext("parents", "").split()
        if len(parents) > 1 and app.startswith("aGrUM"):
            parents = _agrum_order(network, parents, app, place)
        if element.tag == "noisymax" and parents and name not in transitions:
            *above, node = network.family(name, parents, place)
            *influences, node.table = _noisy_max(element, [*above, node], place)
            node.parents, node.influences = tuple(n.name for n in above), tuple(influences)
        else:
            network.define(name, parents, _values(network, element, parents, [], place), place)
    anchors = {e.get("id", "") for e in elements if e.get("dynamic") == "anchor"}
    for element in transitions.values():
        _add_transition(network, element, anchors, places[element])
    _check_plate(network, anchors)
    network.finish(file)
    _put_absent_first(network)
    return network


def _values(
    network: FlatNetwork, element: Element, parents: list[str], earlier: list[str], place: Place
) -> Array:
    name = element.get("id", "")
    network.shape(name, parents, place, earlier)
    if element.tag == "cpt":
        return numbers(element.findtext("probabilities", "").split(), place)
    if element.tag == "deterministic":
        return _deterministic(element, network.find(name, place).states, place)
    # P(outcome is s or a later state) is the product of that chance over the draws.
    family = [network.find(each, place) for each in (*parents, *earlier, name)]
    *tails, tail = (
        np.cumsum(r[..., ::-1], -1)[..., ::-1] for r in _noisy_max(element, family, place)
    )
    for each in tails:
        tail = tail[..., None, :] * each
    return np.maximum(-np.diff(tail, append=0.0), 0.0)


def _add_transition(
    network: FlatNetwork, element: Element, anchors: set[str], place: Place
) -> None:
    """Its parents are those of the first slice, but for anchors, and then those that it lists."""
    node = network.find(element.get("id", ""), place)
    parents = [parent for parent in node.parents if parent not in anchors]
    earlier = [network.find(name, place) for name in element.findtext("parents", "").split()]
    if not all(each.temporal for each in (node, *earlier)):
        raise invalid(place, f"a temporal arc into {node.name} has an end outside the plate")
    names = [each.name for each in earlier]
    shape = network.shape(node.name, parents, place, names)
    values = _values(network, element, parents, names, place)
    table = network.checked(node.name, [*parents, *names], shape, values, place)
    node.later = Transition(tuple(parents), tuple(names), table)


def _check_plate(network: FlatNetwork, anchors: set[str]) -> None:
    plate = [node for node in network.nodes.values() if node.temporal]
    for node in plate:
        if anchors.intersection(node.parents) and not (node.later and node.later.earlier):
            feature = "an initial condition of a node with no temporal arc"
            raise InvalidFile([unsupported(node.place, feature, node.name)])
    if plate:
        network.notes.append(
            "each slice is a step of 60s, with no end; a chain's first slice is the step of the "
            "first report that bears on it"
        )


def _put_absent_first(network: FlatNetwork) -> None:
    """GeNIe lists a noisy-MAX's strongest state first, and a knowledge base lists it last."""
    noisy = [node for node in network.nodes.values() if node.influences]
    names = {node.name for node in noisy}
    for node in (node for node in noisy if len(node.states) == 2):
        for parent, rows in zip(node.parents, node.influences, strict=True):
            if len(rows) == 2 and rows[0, 0]:  # a cause is present in its last state, too
                names.add(parent)
    if names:
        network.reverse_states(names)
        listed = listing((name for name in network.nodes if name in names), 5)
        network.notes.append(
            f"kept each noisy-MAX as it is, and so reversed the states of {listed}"
        )


def _agrum_order(network: FlatNetwork, parents: list[str], app: str, place: Place) -> list[str]:
    """GeNIe's last parent changes fastest in a table. pyAgrum 3.3.1's first does."""
    if app != "aGrUM 3.3.1":
        message = f"cannot tell in which order {app} wrote this table's rows"
        raise invalid(place, message, "save the network as BIF, XMLBIF or NET instead")
    note = f"read the tables in the order of {app}, which is not GeNIe's"
    if note not in network.notes:
        network.notes.append(note)
    return parents[::-1]


def _remarks(element: Element | None, name: str) -> str:
    if element is None:
        return ""
    parts = (element.get("name"), element.findtext("name"), element.findtext("comment"))
    return "\n".join(part.replace("\\n", "\n") for part in parts if part and part != name)


def _deterministic(element: Element, states: tuple[str, ...], place: Place) -> Array:
    results = [clean_name(word) for word in element.findtext("resultingstates", "").split()]
    if strangers := [result for result in results if result not in states]:
        raise invalid(place, f"{strangers[0]} is not a state of {element.get('id')}")
    return np.array([[result == state for state in states] for result in results], dtype=float)


def _noisy_max(element: Element, family: list[FlatNode], place: Place) -> list[Array]:
    """Each parent's rows in the order of its states, and then the leak's row.

    `parameters` has the parents' rows in the order that `strengths` gives.
    """
    name, (*sizes, count) = element.get("id"), (len(node.states) for node in family)
    strengths = numbers(element.findtext("strengths", "").split(), place)
    values = numbers(element.findtext("parameters", "").split(), place)
    if strengths.size != sum(sizes) or values.size != (sum(sizes) + 1) * count:
        raise invalid(place, f"the strengths or parameters of {name} do not fit its parents")
    rows = values.reshape(-1, count)
    if not (np.all(rows >= 0) and np.all(abs(rows.sum(axis=1) - 1) <= ROUNDING)):
        raise invalid(place, f"a row of the parameters of {name} is not a distribution")
    sums = rows.sum(axis=1, keepdims=True)
    rows, found, start = np.where(abs(sums - 1) > 1e-12, rows / sums, rows), [], 0
    for size in sizes:
        order = strengths[start : start + size]
        if sorted(order) != list(range(size)) or rows[start + size - 1, :-1].any():
            raise invalid(place, f"{name} must rank each parent's states, the last with no effect")
        found.append(rows[start : start + size][np.argsort(order)])
        start += size
    return [*found, rows[-1]]


def write(network: FlatNetwork) -> str:
    """An XDSL file. Every name must be an identifier."""
    root = Element("smile", version="1.0", id="situation", numsamples="10000")
    nodes = child(root, "nodes")
    genie = child(
        child(root, "extensions"), "genie", version="1.0", app="Situate", name="situation"
    )
    child(genie, "comment", network.description.replace("\n", "\\n"))
    places = network.positions()
    for node in network.in_order():  # GeNIe needs parents first
        table = child(nodes, "cpt", id=node.name)
        for state in node.states:
            child(table, "state", id=state)
        if node.parents:
            child(table, "parents", " ".join(node.parents))
        child(table, "probabilities", spell(node.table.ravel()))
        drawing, (x, y) = child(genie, "node", id=node.name), places[node.name]
        child(drawing, "name", node.label)
        child(drawing, "interior", color="e5f6f7")
        child(drawing, "outline", color="000080")
        child(drawing, "font", color="000000", name="Arial", size="8")
        child(drawing, "position", f"{x} {y} {x + 160} {y + 50}")
    return markup.document(root)
