"""From another tool's file to a plain network."""

from __future__ import annotations

import gzip
import re
import zlib
from contextlib import suppress
from pathlib import Path

from situate.authoring.formats import bif, dne, home_assistant, net, xdsl, xmlbif
from situate.authoring.formats.flat import FlatNetwork
from situate.authoring.formats.names import restore_names
from situate.errors import InvalidFile, Place, invalid
from situate.knowledge.syntax.text import decode
from situate.settings import Limits

_READERS = (
    (r"<smile[\s>]", xdsl.read),
    (r"<bif[\s>]", xmlbif.read),
    (r"(?:^|[};])[ \t]*(?:variable|probability)\b(?![ \t]*:)", bif.read),
    (r"(?:^|[};])[ \t]*(?:net|class|node|potential)\b(?![ \t]*:)", net.read),
    (r"^[ \t]*bnet\s", dne.read),
    (r"^[ \t-]*(?:\w+: *\[?)?\{? *platform: *[\"']?bayesian", home_assistant.read),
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
    if path.suffix.lower() == ".neta":
        raise invalid(Place(str(path)), "this is Netica's binary format", "save it as .dne")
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
    if file.lower().endswith((".yaml", ".yml")) and (not found or "bayesian" in text):
        return home_assistant.read(text, file)
    if not found:
        kinds = "BIF, XMLBIF, Hugin NET, GeNIe XDSL or Netica network, or a Home Assistant sensor"
        raise invalid(Place(file), f"this is not a {kinds}")
    network = min(found, key=lambda pair: pair[0])[1](text, file)
    restore_names(network, text)
    return network
