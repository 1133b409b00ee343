"""Opening a file or a pipe by what it holds, and not by its name."""

from __future__ import annotations

import gzip
import io
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from situate.errors import Place, Refused, invalid
from situate.knowledge.syntax.text import encoding_of

STDIN = "-"
_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_UNPACK = "unpack it, or compress it with gzip"
_OTHERS = (
    (rb"\xd0\xcf\x11\xe0", "an old or encrypted Excel workbook", "save it as .xlsx or CSV"),
    (rb"SQLite format 3", "an SQLite database", "for a journal, run `situate journal export`"),
    (rb"BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a", "compressed", _UNPACK),
    (rb"\x1f\x8b", "compressed twice", "unpack it once"),
    (rb"(?s).{257}ustar[\0 ]", "a tar archive", "unpack it"),
    (rb"PAR1[\0-\x1f]", "a Parquet file", "save it as CSV"),
    (rb"%PDF-", "a PDF document", ""),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "a picture", ""),
    (rb"(?i)\s*<(\?xml|!doctype|html)", "XML or a web page", ""),
)
KINDS = "reports are JSON lines, a JSON array, CSV or .xlsx"


class Content:
    """A file's bytes, unpacked. `damage` says why they ended early, if they did."""

    def __init__(self, file: str, source: Any) -> None:
        self.file = file
        self._head = _head(source)
        self._head_text = self._head.decode(encoding_of(self._head), "ignore")
        self._raw = _Rejoined(self._head, source)
        self.bytes = io.BufferedReader(self._raw)
        self.damage: Refused | None = None

    @property
    def objects(self) -> int:
        """How many lines that end a JSON object have come so far, at least."""
        return self._raw.objects

    @property
    def is_packed(self) -> bool:
        return self._head.startswith(_GZIP)

    @property
    def is_zip(self) -> bool:
        return self._head.startswith(_ZIP)

    def check_is_text(self) -> None:
        """Raises `InvalidFile`, which names what it is instead."""
        for sign, kind, hint in _OTHERS:
            if re.match(sign, self._head):
                raise invalid(Place(self.file), f"this is {kind}", hint or KINDS)
        text = self._head_text
        # A power cut leaves a log with a run of NULs, and one bad line is not a bad file.
        controls = re.findall(r"[\x01-\x08\x0e-\x1f]", text)
        if len(controls) > 2 + len(text) / 50 and '"variable"' not in text:
            raise invalid(Place(self.file), "this is not text", KINDS)

    @property
    def may_be_json(self) -> bool:
        return re.match(r'[\s\ufeff\[]*\{\s*"', self._head_text) is not None

    def pieces(self, size: int, encoding: str | None = None) -> Iterator[str]:
        """Its lines, each in pieces of at most `size`. A bad byte becomes a lone surrogate."""
        encoding = encoding or encoding_of(self._head)
        text = io.TextIOWrapper(self.bytes, encoding, "surrogateescape")
        try:
            yield from iter(partial(text.readline, size), "")
        except UnicodeError as error:
            self.damage = Refused("malformed", f"the rest is not {encoding} text: {error}")
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            self.damage = Refused("malformed", f"the rest of the gzip file is damaged: {error}")


@contextmanager
def open_content(path: str) -> Iterator[Content]:
    """`-` is standard input. Raises `InvalidFile` or `OSError`."""
    with ExitStack() as stack:
        source = sys.stdin.buffer if path == STDIN else stack.enter_context(open(path, "rb"))
        content = Content(path, source)
        try:
            yield (
                Content(path, gzip.GzipFile(fileobj=content.bytes))
                if content.is_packed
                else content
            )
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise invalid(Place(path), f"the compressed data is damaged: {error}") from None


def skip_rest(piece: str, pieces: Iterator[str]) -> None:
    """Of a line that is too long."""
    while piece and not piece.endswith("\n"):
        piece = next(pieces, "")


def too_long(what: str, longest: int) -> Refused:
    return Refused("limit", f"the {what} is over {longest} bytes (limits.message_bytes)")


def _head(source: Any) -> bytes:
    """As much as has come, so that a pipe is not waited for."""
    head: bytes = source.read1(4096)
    return head + source.read(4 - len(head)) if 0 < len(head) < 4 else head


class _Rejoined(io.RawIOBase):
    def __init__(self, head: bytes, rest: Any) -> None:
        self._head, self._rest, self.objects = head, rest, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        size = len(buffer)
        data, self._head = self._head[:size] or self._rest.read1(size), self._head[size:]
        buffer[: len(data)] = data
        self.objects += data.count(b"}\n") or data.count(b"}\r\n")
        return len(data)
