"""XML with positions, for the two formats that use it."""

from __future__ import annotations

from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat

from situate.errors import Place, invalid
from situate.settings import Limits


def parse(text: str, file: str) -> tuple[Element, dict[Element, Place]]:
    """The root element, and where each element starts."""
    builder, parser = ElementTree.TreeBuilder(), expat.ParserCreate()
    places: dict[Element, Place] = {}
    limits, depth = Limits(), 0
    skipped = text.count("\n", 0, len(text) - len(text.lstrip()))

    def here() -> Place:
        return Place(file, skipped + parser.CurrentLineNumber, parser.CurrentColumnNumber + 1)

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > limits.nesting:
            raise invalid(here(), f"elements are nested more than {limits.nesting} deep")
        places[builder.start(tag, attributes)] = here()

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def entity(*_: object) -> None:
        raise invalid(here(), "XML entity declarations are not accepted")

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = entity
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise invalid(here(), f"not well-formed XML: {expat.ErrorString(error.code)}") from None
    return builder.close(), places


def child(parent: Element, tag: str, text: str | None = None, **attributes: str) -> Element:
    """Add an element."""
    element = ElementTree.SubElement(parent, tag, attributes)
    element.text = text
    return element


def document(root: Element) -> str:
    """The text of a file."""
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'
