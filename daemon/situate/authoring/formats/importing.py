"""From another tool's file to the text of a knowledge base."""

from __future__ import annotations

import gzip
import json
import re
import textwrap
import zlib
from contextlib import suppress
from pathlib import Path

from situate.authoring.formats import bif, net, xdsl, xmlbif
from situate.authoring.formats.flat import FlatNetwork, FlatNode, spell
from situate.errors import InvalidFile, Place, invalid
from situate.knowledge.syntax.terms import quote
from situate.knowledge.syntax.text import decode
from situate.settings import Limits

_READERS = (
    (r"<smile[\s>]", xdsl.read),
    (r"<bif[\s>]", xmlbif.read),
    (r"(?:^|[};])[ \t]*(?:variable|probability)\b", bif.read),
    (r"(?:^|[};])[ \t]*(?:net|class|node|potential)\b", net.read),
)


def read_network(path: Path, encoding: str | None = None) -> FlatNetwork:
    """Read a file in any of the formats, gzipped or not. Its content says which."""
    file, data = str(path), _content(path)
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", data)
    if encoding is None:
        text = None
        with suppress(InvalidFile):  # even if XML declares otherwise, as after an editor's save
            text = decode(data, file)
        if text is not None:
            return _parse(text, file)
        encoding = declared[1].decode() if declared else None
    try:
        text = data.decode(encoding or "latin-1")
    except (LookupError, ValueError) as error:
        raise invalid(Place(file), f"cannot read the file as {encoding}: {error}") from None
    network = _parse(re.sub(r"\r\n?", "\n", text.removeprefix("\ufeff")), file)
    if encoding is None:
        # Any code page gives the same network while only remarks go beyond ASCII.
        for node in network.nodes.values():
            if not "".join((node.name, *node.states)).isascii():
                hint = "name the file's code page, as in --encoding cp1252"
                raise invalid(node.place, "this node's names are not UTF-8", hint)
        network.notes.append("the file is not UTF-8: its remarks were read as Latin-1")
    return network


def _content(path: Path) -> bytes:
    limit = Limits().file_bytes
    with path.open("rb") as stream:
        try:
            packed = stream.peek(2)[:2] == b"\x1f\x8b"
            data = (gzip.GzipFile(fileobj=stream) if packed else stream).read(limit + 1)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise invalid(Place(str(path)), f"the gzip file is damaged: {error}") from None
    if len(data) > limit:
        raise invalid(Place(str(path)), f"the network is over the limit of {limit} bytes")
    return data


def _parse(text: str, file: str) -> FlatNetwork:
    readers = _READERS[:2] if text.lstrip().startswith("<") else _READERS[2:]
    # The earliest sign wins, since a remark may hold another format's words.
    signs = [(re.search(sign, text, re.I | re.M), read) for sign, read in readers]
    found = [(sign.start(), read) for sign, read in signs if sign]
    if not found:
        raise invalid(Place(file), "this is not a BIF, XMLBIF, Hugin NET or GeNIe XDSL network")
    return min(found, key=lambda pair: pair[0])[1](text, file)


def knowledge_base(network: FlatNetwork, origin: str) -> str:
    """YAML with one variable for each node, in one fragment. Labels become comments."""
    lines = _comment("\n".join([f"Imported from {origin}.", network.description, *network.notes]))
    lines += ["", "variables:"]
    for node in network.nodes.values():
        lines += _comment(node.label, "  ")
        lines.append(f"  {_name(node)}: {{states: [{', '.join(map(_scalar, node.states))}]}}")
    lines += ["", "fragments:", "  network:", "    resident:"]
    for node in network.nodes.values():
        if not node.parents:
            lines.append(f"      {_name(node)}: {{table: [{spell(node.table, ', ')}]}}")
            continue
        given = _scalar(", ".join(map(quote, node.parents)), block=True)
        lines += [f"      {_name(node)}:", f"        given: {given}", "        table:"]
        for case, row in network.rows(node):
            key = _scalar(", ".join(map(quote, case)), block=True)
            lines.append(f"          {key}: [{spell(row, ', ')}]")
    lines += ["", "targets:", *(f"  - {_name(node)}" for node in network.nodes.values()), ""]
    return "\n".join(lines)


def _name(node: FlatNode) -> str:
    return _scalar(quote(node.name))


def _scalar(text: str, block: bool = False) -> str:
    """YAML for a text: bare if that is safe, and quoted if not."""
    bare = r"\w[\w ,.+/-]*" if block else r"\w[\w .+/-]*"
    if re.fullmatch(bare, text) and text.lower() != "null":
        return text
    if text.isprintable():
        return "'" + text.replace("'", "''") + "'"
    return "".join(
        c if c.isprintable() else f"\\U{ord(c):08x}" for c in json.dumps(text, ensure_ascii=False)
    )


def _comment(text: str, indent: str = "") -> list[str]:
    lines = ("".join(c if c.isprintable() else " " for c in line) for line in text.splitlines())
    return [f"{indent}# {part}" for line in lines for part in textwrap.wrap(line, 94)]
