import pytest

from situate.errors import InvalidFile, Place
from situate.knowledge.syntax.text import clean_name, decode, nearest

TEXT = "a: Küche 厨房 😀\nb: 2\n"
ENCODINGS = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_any_unicode_file_reads_alike(encoding, mark, end):
    text = TEXT * 5
    data = (mark + text.replace("\n", end)).encode(encoding)
    assert decode(data, "f") == text


def test_a_legacy_code_page_is_refused_at_its_place():
    with pytest.raises(InvalidFile) as caught:
        decode("a: 1\r\nb: Küche".encode("cp1252"), "f")
    assert caught.value.problems[0].place == Place("f", 2, 5)
    assert "UTF-8" in caught.value.message


def test_names_are_trimmed_and_composed():
    assert clean_name("\xa0Ku\u0308che ") == "K\xfcche"


def test_nearest():
    assert nearest("ocupied", ["Motion", "Occupied"]) == "did you mean Occupied?"
    assert nearest("zzz", ["Motion", "Occupied"]) == ""
