"""Detections make sites, which would make battalions. The numbers are made up."""

import pytest

from situate.cli.main import main
from tests.workspace.kit import about, say, workspace

NESTED = """
entities: {Detection: {}, Site: {}, Battalion: {}}
variables:
  SiteOf(Detection): {refers: Site}
  BattalionOf(Site): {refers: Battalion}
  System(Battalion): {states: [short, long]}
  Kind(Site): {states: [short, long]}
  Band(Detection): {states: [short, long]}
hypotheses:
  site:
    entity: Site
    rate: 2
    roles: {hit: {link: SiteOf, count: {2: 1}, detect: 0.9, alone: 0.1}}
  battalion:
    entity: Battalion
    rate: 1
    roles: {site: {link: BattalionOf, count: {2: 1}, detect: 0.9, alone: 0.01}}
fragments:
  all:
    resident:
      System(b): {table: [0.5, 0.5]}
      Kind(s):
        - {given: System(BattalionOf(s)), table: {short: [0.99, 0.01], long: [0.01, 0.99]}}
        - table: [0.5, 0.5]
      Band(d):
        - {given: Kind(SiteOf(d)), table: {short: [0.9, 0.1], long: [0.1, 0.9]}}
        - table: [0.5, 0.5]
targets: [SiteOf, BattalionOf]
"""


@pytest.fixture
def ws():
    ws = workspace(NESTED)
    for number in range(4):
        ws.report(say(f"Band(d{number})", "long"))
    return ws


@pytest.mark.parametrize(
    "term",
    [
        "BattalionOf(Site@d0)",
        "Kind(Site@d0)",
        "Together(Site@d0, Site@d2)",
        "Exists(Battalion@Site@d0)",
    ],
)
def test_a_question_that_needs_the_nesting_is_an_error(ws, term):
    error = ws.ask(about(term))["error"]
    assert error["code"] == "nesting" and "nested hypotheses" in error["message"]


def test_what_the_nesting_would_bear_on_is_marked(ws):
    mark = {"method": "leaving out nested hypotheses", "error": None}
    assert ws.ask(about("SiteOf(d0)"))["approximation"] == mark
    payloads = {(change.name, *change.args): change.payload for change in ws.changes()}
    assert payloads["Site@d0",]["approximation"] == mark
    assert payloads["BattalionOf", "Site@d0"]["error"]["code"] == "nesting"


def test_with_only_reported_sites_nothing_is_nested():
    ws = workspace(NESTED)
    ws.report(say("Kind(s1)", "long"))
    assert ws.ask(about("BattalionOf(s1)"))["exact"]


def test_check_fails_by_name(tmp_path, capsys):
    (tmp_path / "m.yaml").write_text(NESTED)
    assert main(["check", str(tmp_path)]) == 1
    assert "m.yaml:5:3: nested hypotheses are not supported: a Site that" in capsys.readouterr().out
