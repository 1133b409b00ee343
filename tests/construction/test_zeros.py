"""Reports are tested for probability zero only where the fragments allow it."""

import pytest

from situate.construction.analysis import VariableAnalysis
from tests.workspace.kit import kb

MODEL = """
entities: {Thing: {}}
variables:
  Uses(Thing, Thing): {states: [no, yes], default: no}
  Bug(Thing): {states: [no, yes]}
  Down(Thing): {states: [no, yes], combine: noisy-or}
fragments:
  bug: {resident: {Bug(d): {table: [0.9, 0.1]}}}
  own: {resident: {Down(d): {leak: 0.01}}}
  used:
    when: {"Uses(d, a)": yes}
    resident: {Down(d): {causes: {Bug(a): 0.5}}}
"""


@pytest.mark.parametrize(
    ("old", "new", "doubtful"),
    [
        ("", "", None),
        ("leak: 0.01", "leak: 0", {1}),
        ("Bug(a): 0.5", "Bug(a): 1", {0, 1}),
        ("own: {", "own: {when: {Bug(d): yes}, ", {1}),
    ],
)
def test_a_leak_that_is_always_there_makes_both_states_possible(old, new, doubtful):
    found = VariableAnalysis(kb(MODEL.replace(old, new))).may_be_impossible.get("Down")
    assert found == doubtful
