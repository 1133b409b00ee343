"""Only the numbers change."""

from decimal import Decimal

import pytest

from situate.authoring.fitting.splicing import format_normal, format_probabilities
from tests.authoring.fitting.kit import fit, report

TEXT = """\
# Café 😀: 0.5 here is a comment.
entities: {Room: {}}
variables:
  A(Room): {states: [no, yes]}
  B(Room): {states: [no, yes]}
  C(Room): {states: [no, yes]}
  D(Room): {states: [no, yes]}

fragments:
  "é😀": {resident: {A(r): {table: [ <a>,   <b> ]}}}   # [0.5, 0.5]
  others:
    resident:
      B(r):
        table: &shared
          - "<a>"   # no
          - !!float <b>

      C(r): {table: *shared}
      D(r):
        table:
          yes: &named '<b>'
          no:
            # on a line of its own
            <a>"""
REPORTS = [report(variable, f"r{i}", "no" if i else "yes") for variable in "ABCD" for i in range(4)]


def text(a, b):
    return TEXT.replace("<a>", a).replace("<b>", b)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [("", "utf-8"), ("\ufeff", "utf-8"), ("\ufeff", "utf-16-le"), ("\ufeff", "utf-16-be")],
)
def test_comments_layout_encoding_and_line_ends_are_kept(end, mark, encoding):
    before, after = (
        (mark + text(*row)).replace("\n", end).encode(encoding)
        for row in ((".5", "5e-1"), ("0.75", "0.25"))
    )
    assert fit(before, REPORTS, smoothing=0).files["kb.yaml"] == after


def test_a_row_that_an_alias_repeats_is_learned_from_all_its_uses():
    reports = [report("B", "r", "no"), *(report("C", f"r{i}", "yes") for i in range(3))]
    result = fit(text("0.5", "0.5"), reports, smoothing=0)
    assert b'- "0.25"   # no\n          - !!float 0.75\n' in result.files["kb.yaml"]


def test_a_number_that_an_alias_gives_two_meanings_is_left_alone():
    before = text("0.5", "0.5").replace("[ 0.5,   0.5 ]", "[&half 0.5, *half]")
    result = fit(before, REPORTS)
    assert b"[&half 0.5, *half]" in result.files["kb.yaml"]
    assert "alias" in result.notes[0]


@pytest.mark.parametrize(
    "row", [[1 / 3] * 3, [1e-300, 1], [0, 1], [1e-5, 0.49999, 0.5], [1 / 7] * 7]
)
def test_written_probabilities_sum_to_one_and_gain_no_zero(row):
    texts = format_probabilities(row)
    assert sum(map(Decimal, texts)) == 1
    assert [float(each) > 0 for each in texts] == [p > 0 for p in row]
    assert list(map(float, texts)) == pytest.approx(row, abs=1e-5)


def test_a_mean_is_written_as_finely_as_its_deviation():
    assert format_normal([1234.56789012, 0.0123456789], [1, 1]) == ["1234.5678901", "0.0123457"]
    assert format_normal([-1e-9, 2.0], [1, 1]) == ["0", "2"]
    assert format_normal([1 / 3, 1 / 3, 2.0], [1, 800, 1]) == ["0.33333", "0.33333333", "2"]
