import os
import threading

import pytest

from situate.errors import InvalidFile, Place
from situate.knowledge.syntax.text import clean_name, decode, nearest, open_text

TEXT = "a: Küche 厨房 😀\nb: 2\n"
ENCODINGS = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_any_unicode_file_reads_alike(encoding, mark, end, tmp_path):
    text = TEXT * 5000  # several chunks
    data = (mark + text.replace("\n", end)).encode(encoding)
    assert decode(data, "f") == text
    (tmp_path / "f").write_bytes(data)
    with open_text(tmp_path / "f") as stream:
        assert stream.read() == text


def test_a_legacy_code_page_is_refused_at_its_place():
    with pytest.raises(InvalidFile) as caught:
        decode("a: 1\r\nb: Küche".encode("cp1252"), "f")
    assert caught.value.problems[0].place == Place("f", 2, 5)
    assert "UTF-8" in caught.value.message


@pytest.mark.parametrize("tail", [b"K\xfcche\n", b"K\xc3"])
def test_a_stream_gives_every_line_before_a_bad_byte(tail, tmp_path):
    (tmp_path / "f").write_bytes(b"line\n" * 30_000 + tail)
    lines = []
    with pytest.raises(InvalidFile) as caught, open_text(tmp_path / "f") as stream:
        for line in stream:
            lines += [line]
    assert len(lines) == 30_000
    assert caught.value.problems[0].place == Place(str(tmp_path / "f"), 30_001, 2)


def test_a_pipe_gives_each_line_as_it_comes(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    read = threading.Event()

    def write():
        with open(path, "w") as pipe:
            print("first", file=pipe, flush=True)
            print("second" if read.wait(20) else "too late", file=pipe)

    threading.Thread(target=write).start()
    with open_text(path) as stream:
        assert stream.readline() == "first\n"
        read.set()
        assert stream.read() == "second\n"


def test_names_are_trimmed_and_composed():
    assert clean_name("\xa0Ku\u0308che ") == "K\xfcche"


def test_nearest():
    assert nearest("ocupied", ["Motion", "Occupied"]) == "did you mean Occupied?"
    assert nearest("zzz", ["Motion", "Occupied"]) == ""
