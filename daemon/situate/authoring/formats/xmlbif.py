"""XMLBIF 0.3. pgmpy reads the tables, once what it would pass over in silence is ruled out."""

from __future__ import annotations

from xml.etree.ElementTree import Comment, Element, tostring

import numpy as np

from situate.authoring.formats import markup
from situate.authoring.formats.flat import FlatNetwork, numbers, spell, unsupported
from situate.authoring.formats.markup import child
from situate.errors import InvalidFile, Place, invalid

_PARTS = {"NAME", "PROPERTY", "VARIABLE", "DEFINITION"}


def read(text: str, file: str) -> FlatNetwork:
    """The network in an XMLBIF file."""
    root, places = markup.parse(text, file)
    for element in root.iter():
        element.tag = {"PROBABILITY": "DEFINITION"}.get(element.tag.upper(), element.tag.upper())
        element.text = (element.text or "").strip()
    if len(bodies := root.findall("NETWORK")) != 1:
        raise invalid(places[root], f"expected one NETWORK element, but found {len(bodies)}")
    body = bodies[0]
    refused = [unsupported(places[e], f"the element {e.tag}") for e in body if e.tag not in _PARTS]
    for variable in body.findall("VARIABLE"):
        kind = (variable.get("TYPE") or variable.get("type") or "nature").lower()
        if kind not in ("nature", "chance", "discrete"):
            name = variable.findtext("NAME", "")
            refused.append(unsupported(places[variable], f"a {kind} node", name))
    if refused:
        raise InvalidFile(refused)

    network = FlatNetwork()
    if body.find(".//PROPERTY") is not None:
        network.left_out["properties"] = None
    for variable in body.findall("VARIABLE"):
        states = [outcome.text or "" for outcome in variable.findall("OUTCOME")]
        network.declare(variable.findtext("NAME", ""), states, places[variable])
    defined: dict[str, Place] = {}
    for definition in body.findall("DEFINITION"):
        name, place = definition.findtext("FOR", ""), places[definition]
        if name in defined or any(len(definition.findall(tag)) != 1 for tag in ("FOR", "TABLE")):
            message = f"{name or 'a node'} needs one DEFINITION, with one FOR and one TABLE"
            raise invalid(place, message)
        parents = [given.text or "" for given in definition.findall("GIVEN")]
        wanted = np.prod(network.shape(name, parents, place))
        if (count := numbers(definition.findtext("TABLE", "").split(), place).size) != wanted:
            raise invalid(place, f"the table of {name} has {count} numbers, not {wanted}")
        defined[name] = place

    from pgmpy.readwrite import XMLBIFReader

    if body.find("NAME") is None:
        child(body, "NAME", "network")
    reader = XMLBIFReader(string=tostring(root, "unicode"))
    for name, place in defined.items():
        network.define(name, reader.variable_parents[name], reader.variable_CPD[name].T, place)
    return network.finish(file)


def write(network: FlatNetwork) -> str:
    """An XMLBIF file. Every name must be an identifier."""
    root = Element("BIF", VERSION="0.3")
    root.append(Comment(f"\n{network.description}\n"))
    body = child(root, "NETWORK")
    child(body, "NAME", "situation")
    places = network.positions()
    for node in network.nodes.values():
        variable = child(body, "VARIABLE", TYPE="nature")
        child(variable, "NAME", node.name)
        for state in node.states:
            child(variable, "OUTCOME", state)
        child(variable, "PROPERTY", f"position = {places[node.name]}")
    for node in network.nodes.values():
        definition = child(body, "DEFINITION")
        child(definition, "FOR", node.name)
        for parent in node.parents:
            child(definition, "GIVEN", parent)
        child(definition, "TABLE", spell(node.table.ravel()))
    return markup.document(root)
