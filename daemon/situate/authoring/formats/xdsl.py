"""GeNIe's XDSL. pgmpy's reader silently drops deterministic and noisy-MAX nodes."""

from __future__ import annotations

from xml.etree.ElementTree import Element

import numpy as np

from situate.authoring.formats import markup
from situate.authoring.formats.flat import ROUNDING, FlatNetwork, numbers, spell, unsupported
from situate.authoring.formats.markup import child
from situate.errors import InvalidFile, Place, invalid
from situate.knowledge.kb import Array
from situate.knowledge.syntax.text import clean_name

_FEATURES = {
    "decision": "a decision node of an influence diagram",
    "utility": "a utility node of an influence diagram",
    "mau": "a multi-attribute utility node of an influence diagram",
    "equation": "an equation node",
    "noisyadder": "a noisy-adder node",
}
_READ = {"state", "parents", "probabilities", "resultingstates", "strengths", "parameters"}


def read(text: str, file: str) -> FlatNetwork:
    """The network in an XDSL file."""
    root, places = markup.parse(text, file)
    elements = root.findall("nodes/*")
    refused = [
        unsupported(places[e], _FEATURES.get(e.tag, f"a node of kind {e.tag}"), e.get("id", ""))
        for e in elements
        if e.tag not in ("cpt", "deterministic", "noisymax")
    ]
    for element in [*root.findall("dynamic"), *root.findall("nodes/*[@dynamic]")][:1]:
        refused.append(unsupported(places[element], "a dynamic network (a temporal plate)"))
    if refused:
        raise InvalidFile(refused)

    network = FlatNetwork(description=_remarks(root.find("extensions/genie"), root.get("id", "")))
    app = next((genie.get("app", "") for genie in root.findall("extensions/genie")), "")
    extras = {node.get("id"): node for node in root.findall("extensions/genie//node")}
    for element in elements:
        name, states = element.get("id", ""), [s.get("id", "") for s in element.findall("state")]
        network.declare(name, states, places[element], _remarks(extras.get(name), name))
        unread = [part.tag for part in element if part.tag not in _READ]
        unread += [key for part in element.iter() for key in part.attrib if key != "id"]
        network.left_out |= dict.fromkeys(unread)
    for part in root:
        if part.tag != "nodes":
            network.left_out["GeNIe's drawing" if part.tag == "extensions" else part.tag] = None
    for element in elements:
        name, place = element.get("id", ""), places[element]
        parents = element.findtext("parents", "").split()
        if len(parents) > 1 and app.startswith("aGrUM"):
            parents = _agrum_order(network, parents, app, place)
        shape = network.shape(name, parents, place)
        if element.tag == "cpt":
            values = numbers(element.findtext("probabilities", "").split(), place)
        elif element.tag == "deterministic":
            values = _deterministic(element, network.find(name, place).states, place)
        else:
            values = _noisy_max(element, shape, place)
            network.notes.append(f"{name}: wrote its noisy-MAX out as a table")
        network.define(name, parents, values, place)
    return network.finish(file)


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


def _noisy_max(element: Element, shape: tuple[int, ...], place: Place) -> Array:
    """Each parent, and the leak, proposes a state, and the earliest proposed is the outcome.

    `parameters` has a row for each state of each parent, in the order that `strengths` gives,
    then one for the leak. So P(outcome >= s) is the product of those rows' tails from s on.
    """
    name, (*sizes, count) = element.get("id"), shape
    strengths = numbers(element.findtext("strengths", "").split(), place)
    values = numbers(element.findtext("parameters", "").split(), place)
    if strengths.size != sum(sizes) or values.size != (sum(sizes) + 1) * count:
        raise invalid(place, f"the strengths or parameters of {name} do not fit its parents")
    rows = values.reshape(-1, count)
    if not (np.all(rows >= 0) and np.all(abs(rows.sum(axis=1) - 1) <= ROUNDING)):
        raise invalid(place, f"a row of the parameters of {name} is not a distribution")
    tails = np.cumsum(rows[:, ::-1], axis=1)[:, ::-1] / rows.sum(axis=1, keepdims=True)
    tail, start = tails[-1], 0
    for size in sizes:
        order = strengths[start : start + size]
        if sorted(order) != list(range(size)) or rows[start + size - 1, :-1].any():
            raise invalid(place, f"{name} must rank each parent's states, the last with no effect")
        tail = tail[..., None, :] * tails[start : start + size][np.argsort(order)]
        start += size
    table: Array = np.maximum(-np.diff(tail, append=0.0), 0.0)
    return table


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
