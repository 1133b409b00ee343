import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from situate.errors import SituateError
from situate.knowledge.syntax.terms import format_instance, parse_instance, parse_key, quote
from situate.knowledge.syntax.text import clean_name

SEEDED = settings(derandomize=True, max_examples=300, deadline=None, database=None)
PUNCTUATED = st.text(st.sampled_from('ab _|,()"\\\n\té{}-1'), max_size=12)
NAMES = (PUNCTUATED | st.text(max_size=8)).map(clean_name).filter(bool)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Weather", ("Weather", ())),
        ("Weather( )", ("Weather", ())),
        (" Feeds ( a ,b ) ", ("Feeds", ("a", "b"))),
        ("Occupied(living room)", ("Occupied", ("living room",))),
        ("Motion({room}_front)", ("Motion", ("{room}_front",))),
        ("Kind(SamBattalion@s1.site.1)", ("Kind", ("SamBattalion@s1.site.1",))),
        ('Size(12" pipe)', ("Size", ('12" pipe',))),
        ('"P(x)"("a, b")', ("P(x)", ("a, b",))),
        ("A(Ku\u0308che)", ("A", ("K\xfcche",))),
    ],
)
def test_instances(text, expected):
    assert parse_instance(text) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "a name is missing"),
        ("(a)", "a name is missing"),
        ("A(a,)", "a name is missing"),
        ("A(,a)", "a name is missing"),
        ('A("")', "a name is missing"),
        ("A(a", "never closed"),
        ('A("a)', "never closed"),
        ("A(a))", "has no '('"),
        ("A(a) b", "expected a comma"),
        ("A(a)(b)", "expected a comma"),
        ("A, B", "expected one term"),
        ("A(B(c))", "double quotes"),
        ('A("\\q")', "bad escape"),
        ('A("\\ud800")', "bad escape"),
        pytest.param("A(" * 100_000, "limit of 32", id="deep"),
    ],
)
def test_a_bad_term_names_its_cause(text, cause):
    with pytest.raises(SituateError) as caught:
        parse_instance(text)
    assert cause in caught.value.message
    assert len(caught.value.message) < 200


def test_quotes_only_where_needed():
    assert format_instance("Feeds", ["a|b", "_"]) == "Feeds(a|b, _)"
    assert [quote(s) for s in (">=7.5", "a b", "a,b", "x|y", "_", "else")] == [
        *(">=7.5", "a b"),
        *('"a,b"', '"x|y"', '"_"', '"else"'),
    ]


@SEEDED
@given(NAMES, st.lists(NAMES, max_size=3))
def test_any_names_survive_writing_and_reading(variable, args):
    assert parse_instance(format_instance(variable, args)) == (variable, tuple(args))
    cells = parse_key(f"{quote(variable)}, {' | '.join(map(quote, [variable, *args]))}")
    assert [[word.text for word in cell] for cell in cells] == [[variable], [variable, *args]]


@SEEDED
@given(PUNCTUATED)
def test_any_text_is_a_term_or_is_refused(text):
    try:
        instance = parse_instance(text)
    except SituateError as error:
        assert 0 <= error.offset <= len(text)
    else:
        assert parse_instance(format_instance(*instance)) == instance
