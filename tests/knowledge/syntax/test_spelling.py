import numpy as np
import pytest

from situate.knowledge.kb import Variable
from situate.knowledge.syntax.spelling import match_state, parse_duration, parse_number


def state(states, value, bins=None):
    names = tuple(states.split())
    return names[match_state(Variable("V", (), False, names, bins), value)]


@pytest.mark.parametrize("states", ["off on", "yes no", "false true", "0 1", "OFF ON unknown"])
def test_every_spelling_of_a_truth_value(states):
    for value in ("ON", "on", " Yes ", "true", "TRUE", True, np.True_, 1, 1.0, "1"):
        assert state(states, value) in ("on", "yes", "true", "1", "ON")
    for value in ("OFF", "no", "False", False, 0, "0", "0.0"):
        assert state(states, value) in ("off", "no", "false", "0", "OFF")


@pytest.mark.parametrize(
    ("states", "value", "expected"),
    [
        ("on ON", "ON", "ON"),
        ("on yes", "yes", "yes"),
        ("0 1 2_or_more", 1, "1"),
        ("0 1 2_or_more", "1.0", "1"),
        ("10 010", "010", "010"),
        ("10 010", 10, "10"),
        ("0.5 1.50", 1.5, "1.50"),
        ("K\xfcche hall", "KU\u0308CHE", "K\xfcche"),
    ],
)
def test_states(states, value, expected):
    assert state(states, value) == expected


@pytest.mark.parametrize(
    ("states", "value", "cause"),
    [
        ("on yes", True, "ambiguous"),
        ("on ON", "On", "ambiguous"),
        ("0 1 2", True, "not a state"),
        ("010 020", 10, "not a state"),
        ("8 10", "010", "not a state"),
        ("low high", 1, "takes low, high"),
        ("off on", 2, "not a state"),
        ("off on", None, "null is not a state"),
        ("off on", ["on"], "a list is not a state"),
        ("off on", float("nan"), "finite"),
        ("clear cloudy", "cloudyy", "did you mean cloudy"),
        ("12345678901234567890 x", "12345678901234567891", "not a state"),
    ],
)
def test_refused_states(states, value, cause):
    with pytest.raises(ValueError, match=cause):
        state(states, value)


def test_bins_count_the_edges_at_or_below():
    values = [-5, 19.99, 20, "20", " 299,5 ", 300, np.float32(301), "1e3", "DIM"]
    found = [state("dark dim bright", value, (20.0, 300.0)) for value in values]
    assert found == ["dark"] * 2 + ["dim"] * 3 + ["bright"] * 3 + ["dim"]
    assert state("off on", 1, (50.0,)) == state("off on", "1", (50.0,)) == "off"
    assert state("off on", True, (50.0,)) == "on"
    for value in ("nan", "1,234", True, 10**400):
        with pytest.raises(ValueError):
            state("dark dim bright", value, (20.0, 300.0))


@pytest.mark.parametrize(
    ("text", "number"),
    {
        " 12.5 ": 12.5,
        "+.5": 0.5,
        "\u22123": -3,
        "1e-3": 0.001,
        "12,5": 12.5,
        "0,125": 0.125,
        "1.234": 1.234,
        "1,234.5": 1234.5,
        "1.234,5": 1234.5,
        "1 234": 1234,
        "1,234,567": 1234567,
    }.items(),
)
def test_numbers(text, number):
    assert parse_number(text) == number


@pytest.mark.parametrize("value", ["1,234", "", "nan", "inf", "1e999", "1_0", "1,2,3", True, None])
def test_refused_numbers(value):
    with pytest.raises(ValueError):
        parse_number(value)


def test_durations():
    texts = ["250ms", "60s", "10 min", "1h30m", "1.5H", "2 days", "0"]
    assert list(map(parse_duration, texts)) == [0.25, 60, 600, 5400, 5400, 172_800, 0]
    assert [parse_duration(text) / 86_400 for text in ("2w", "6mo", "1y")] == [14, 180, 365]
    for text in ("", "60", "1M", "-5s", "5 ages", "1h30", "9" * 400 + "s"):
        with pytest.raises(ValueError, match="not a duration"):
            parse_duration(text)
