import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from situate.errors import Refused
from situate.service.mqtt.payloads import encode, excerpt, read_question, read_reports
from situate.settings import Limits

LIMITS = Limits(nesting=3, reports_per_message=4)
JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(st.characters(), max_size=5),
    lambda inner: (
        st.lists(inner, max_size=5) | st.dictionaries(st.sampled_from(["id", "x"]), inner)
    ),
)


def test_one_bad_report_spares_the_rest_of_its_array():
    payload = rb'[{"a": [[1]]}, {"a": [[[1]]]}, {"a": "\ud800"}, {"a": "[[[[{{{{"}]'
    reports, array = read_reports(payload, LIMITS)
    assert array
    assert [isinstance(report, Refused) for report in reports] == [False, True, True, False]


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"[1, 2, 3, 4, 5]", "reports_per_message"),
        (b'{"a": 1}\n{"a": 2}', "in an array"),
        (b"9" * 5000, "digits"),
        (b'{"a":' * 100_000, "nesting"),
    ],
)
def test_refusals(payload, reason):
    with pytest.raises(Refused, match=reason):
        read_reports(payload, LIMITS)


@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@given(st.binary(max_size=30) | JSON.map(lambda value: json.dumps(value).encode()))
def test_any_bytes_are_read_or_refused(payload):
    for read in (read_reports, read_question):
        try:
            value, _ = read(payload, LIMITS)
        except Refused as refusal:
            value = [refusal]
        values = value if isinstance(value, list) else [value]
        told = [each.as_json() if isinstance(each, Refused) else each for each in values]
        assert len(json.loads(encode([told, excerpt(payload)]))[0]) == len(values)
