"""`situate test`, and through it every shipped knowledge base."""

import shutil
from pathlib import Path

import pytest

from situate.authoring.testing import find_tests
from situate.cli.main import main

ROOT = Path(__file__).parents[2]
SHIPPED = sorted(path for path in (ROOT / "kb").iterdir() if path.is_dir())

KB = """
entities: {Room: {}}
variables:
  Occupied(Room, Time): {states: [no, yes]}
  Motion(Room, Time): {states: [off, on]}
  Pet(Room): {states: [no, yes]}
fragments:
  room:
    resident:
      Occupied(r, t): {table: [0.5, 0.5]}
      Motion(r, t):
        given: Occupied(r, t)
        table: {no: [0.8, 0.2], yes: [0.2, 0.8]}
"""
MOTION = "{variable: Motion, args: [hall], time: 1772352360, value: on}"


@pytest.mark.parametrize("folder", SHIPPED, ids=lambda folder: folder.name)
def test_every_shipped_knowledge_base_has_tests_that_pass(folder):
    assert find_tests(folder)
    assert main(["test", str(folder)]) == 0


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("kb.yaml").write_text(KB)

    def run(expect, reports=f"[{MOTION}]", encoding="utf-8"):
        text = f"tests:\n- name: one\n  reports: {reports}\n  expect:\n  - {expect}\n"
        Path("a.test.yaml").write_text(text, encoding=encoding)
        return main(["test", "."]), "".join(capsys.readouterr())

    return run


@pytest.mark.parametrize(
    "expect",
    [
        "{ask: Occupied(hall), posterior: {no: 0.2, yes: 0.8}, state: yes}",
        "{ask: Occupied(hall), posterior: {yes: 0.81}, within: 0.02}",
        "{ask: Occupied(hall), at: 2026-03-01T09:00:00Z, posterior: {yes: 0.5}}",
        "{ask: Pet(hall), error: incomplete}",
    ],
)
def test_expectations_that_hold(run, expect):
    assert run(expect, encoding="utf-16") == (0, "ok    a.test.yaml: one\n1 passed, 0 failed\n")


@pytest.mark.parametrize(
    ("expect", "message"),
    [
        ("{ask: Occupied(hall), posterior: {yes: 0.80001}}", "expected P(yes) = 0.80001, got 0.8"),
        ("{ask: Occupied(hall), posterior: {maybe: 0}}", "there is no state 'maybe'"),
        ("{ask: Occupied(hall), state: no}", "expected the state no, got yes"),
        ("{ask: Occupied(hall), exists: 0.5}", "probability 0.5, got 1"),
        ("{ask: Occupied(hall), error: incomplete}", "got an answer"),
        ("{ask: Pet(hall), state: no}", "got the error incomplete"),
        ("{ask: Pet(hall), error: limit}", "expected the error limit"),
        ("{ask: Occupied(hall)}", "expect either an answer"),
        ("{ask: Occupied(hall), stat: no}", "did you mean state?"),
        ("{ask: Occupied(hall), posterior: {yes: nan}}", "finite number"),
        ("{ask: Together(a, b), state: no}", "put a term that has commas in quotes"),
    ],
)
def test_a_failure_has_its_place_and_cause(run, expect, message):
    status, output = run(expect)
    assert status == 1
    assert "a.test.yaml:5:" in output
    assert message in output


def test_a_refusal_fails_unless_it_is_expected(run):
    expect = "{ask: Occupied(hall), state: yes}"
    bad = "{variable: Nope, value: on%s}"
    status, output = run(expect, f"[{MOTION}, {bad % ''}]")
    code = output.partition("refused as ")[2].partition(":")[0]
    assert status == 1 and code
    assert run(expect, f"[{MOTION}, {bad % f', refused: {code}'}]")[0] == 0
    assert "was accepted" in run(expect, f"[{MOTION[:-1]}, refused: {code}}}]")[1]


def test_reports_from_a_file(run):
    expect = "{ask: Occupied(hall), posterior: {yes: 0.65}}"
    assert "r.jsonl: No such file" in run(expect, "r.jsonl")[1]
    Path("r.jsonl").write_text(
        '\n{"id": "a", "variable": "Motion", "args": ["hall"], "time": 1772352360, "value": 0}\n'
    )
    soft = "{variable: Motion, args: [hall], time: 1772352360, likelihood: {off: 0.25, on: 0.75}}"
    assert run(expect, f"[r.jsonl, {{retract: a}}, {soft}]")[0] == 0
    Path("r.jsonl").write_text("\n{oops\n")
    assert "r.jsonl:2:1: not JSON at column 2" in run(expect, "r.jsonl")[1]


def test_having_no_tests_is_a_failure_and_tests_can_be_kept_elsewhere(run, capsys):
    run("{ask: Occupied(hall), state: yes}")
    Path("kb").mkdir()
    shutil.move("kb.yaml", "kb")
    assert main(["test", "kb"]) == 1
    assert "no *.test.yaml" in capsys.readouterr().err
    assert main(["test", "--kb", "kb", "a.test.yaml"]) == 0
