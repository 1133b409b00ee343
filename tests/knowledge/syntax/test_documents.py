import pytest
import yaml

from situate.errors import InvalidFile, Place
from situate.knowledge.syntax import documents
from situate.knowledge.syntax.documents import place_of, plain, read_document
from situate.settings import Limits


@pytest.fixture(autouse=True, params=["libyaml", "python"])
def parser(request, monkeypatch):
    if request.param == "python":
        monkeypatch.setattr(documents, "_Parser", yaml.BaseLoader)


def test_scalars_stay_as_typed():
    tree = read_document("a: [no, on, 010, 1.50, ~, 12:30, 2026-03-01]\nb:\n", "f")
    assert plain(tree) == {"a": ["no", "on", "010", "1.50", "~", "12:30", "2026-03-01"], "b": ""}
    assert plain(read_document("# nothing\n---\n", "f")) == {}


def test_aliases_and_merges():
    tree = read_document("a: &x {p: 1, q: 2}\nb: {<<: *x, q: 3}\nc: *x", "f")
    assert plain(tree)["b"] == {"p": "1", "q": "3"}
    assert plain(tree)["c"] == {"p": "1", "q": "2"}


def test_places():
    tree = read_document("é:\n  - x\n  - b: 1\n", "f")
    assert place_of(tree, ["é", 1, "b"]) == Place("f", 3, 8)
    assert place_of(tree, ["é", 1, "b"], key=True) == Place("f", 3, 5)
    assert place_of(tree, ["é", 1, "absent"]) == Place("f", 3, 5)


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(29))
TOWER = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(40))
FAULTS = {
    "twice": ("a: 1\nb: 2\na: 3", "f:3:1: 'a' is defined twice (first at f:1:1)"),
    "tab": ("a:\n\tb: 1", "not tabs"),
    "no-break space": ("a:\xa01\nb: 2", "no-break space"),
    "fence": ("```yaml\na: 1\n```", "Markdown fence"),
    "bracket": ("a: [1, 2\nb: 3", "from line 1"),
    "control": ("é: 1\nb: \x07", "f:2:4: the control character U+0007"),
    "tag": ("a: !include b", "tag '!include' is not supported"),
    "key": ("[a]: 1", "a key must be text"),
    "documents": ("a: 1\n---\nb: 2", "f:3:1: a second YAML document"),
    "own alias": ("a: &x [*x]", "no finished anchor"),
    "bomb": (BOMB, "limit of 2,000,000 values"),
    "tower": (TOWER, "deeper than the limit of 32"),
    "brackets": ("[" * 500, "deeper than the limit of 32"),
    "many brackets": ("[" * 100_000, "nest"),
    "twice in braces": ("{a: , b: 1, b: 2}", "defined twice"),
}


@pytest.mark.parametrize(("text", "message"), FAULTS.values(), ids=FAULTS)
def test_faults(text, message):
    with pytest.raises(InvalidFile) as caught:
        read_document(text, "f")
    assert message in caught.value.message


def test_file_size():
    assert plain(read_document(b"a: 1", "f", Limits(file_bytes=4))) == {"a": "1"}
    with pytest.raises(InvalidFile, match="limit of 4 bytes"):
        read_document(b"a: 12", "f", Limits(file_bytes=4))
