"""Identifiers that every tool takes, and a key by which names in other scripts come back."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from urllib.parse import unquote

from anyascii import anyascii

from situate.authoring.formats.flat import FlatNetwork

# A file that used one of these as a name would trip some tool's parser.
_KEYWORD = re.compile(
    "network|variable|probability|property|type|discrete|table|default"
    "|net|node|potential|data|states|class|continuous|decision|utility|function",
    re.IGNORECASE,
)
_KEY = "In Situate: "
_KEY_LINE = re.compile(rf"{_KEY}((?>(?:\w++=[^\s<\\]++ ?)+))")


def identifiers(texts: Iterable[str], letter: str) -> tuple[str, ...]:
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
    name = "_".join(re.findall(r"\w+", anyascii(text)))
    return name if name[:1].isalpha() and not _KEYWORD.fullmatch(name) else f"{letter}_{name}"


def key_line(written: Sequence[str], names: Sequence[str]) -> str:
    """For a comment: a node's identifier and then its states', each with its own name."""

    def escaped(name: str) -> str:
        safe = (c.isalnum() or c in "_." or (c > "~" and c.isprintable()) for c in name)
        return "".join(
            c if ok else "%" + c.encode().hex("%") for c, ok in zip(name, safe, strict=True)
        )

    return _KEY + " ".join(f"{a}={escaped(b)}" for a, b in zip(written, names, strict=True))


def restore_names(network: FlatNetwork, text: str) -> None:
    """Follow the key in a file's text, wherever it still fits the network."""
    renamed, taken = {}, set(network.nodes)
    for line in _KEY_LINE.findall(text):
        (old, new), *states = (
            (a, unquote(b)) for a, _, b in (p.partition("=") for p in line.split())
        )
        if (node := network.nodes.get(old)) is not None:
            names = tuple(map(dict(states).get, node.states, node.states))
            node.states = names if len(set(names)) == len(names) else node.states
            if new not in taken:
                taken.add(new)
                renamed[old] = new
    if renamed:
        network.rename(renamed)
