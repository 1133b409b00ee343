import json
import re
import subprocess
import sys

import pytest

from situate.cli.main import main
from tests.workspace.kit import CASES, lines


def arguments(case):
    return ["--kb", str(CASES / case / "kb"), "--reports", str(CASES / case / "reports.jsonl")]


def assert_matches(case, output):
    answers = [json.loads(line) for line in output.splitlines()]
    for answer, expected in zip(answers, lines(case, "expected"), strict=True):
        if "error" in expected:
            assert answer["error"]["code"] == expected["error"]["code"]
            continue
        assert answer["exact"] is True
        assert answer.get("exists") == pytest.approx(expected.get("exists"), abs=1e-9)
        for state in {*answer["posterior"], *expected["posterior"]}:
            wanted = expected["posterior"].get(state, 0)
            assert answer["posterior"].get(state, 0) == pytest.approx(wanted, abs=1e-9)


@pytest.mark.parametrize("case", ["artillery", "outage", "house", "air-defence"])
def test_cases_match_in_a_fresh_process(case):
    questions = ["--queries", str(CASES / case / "queries.jsonl")]
    command = [sys.executable, "-m", "situate", "query", *arguments(case), *questions]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (int(case == "artillery"), "")
    assert_matches(case, done.stdout)


@pytest.mark.parametrize("case", ["artillery", "outage", "house"])
def test_pgmpy_agrees_on_the_constructed_networks(case, capsys):
    questions = ["--queries", str(CASES / case / "queries.jsonl")]
    main(["query", *arguments(case), *questions, "--engine", "pgmpy"])
    assert_matches(case, capsys.readouterr().out)


def test_a_term_gives_bars_and_reasons(capsys):
    flags = ["--explain", "--suggest", "--network", "--at", "2026-03-01T08:40:00Z"]
    assert main(["query", *arguments("house"), "Occupied(kitchen)", *flags]) == 0
    out = capsys.readouterr().out
    assert out.startswith("Occupied(kitchen) at 2026-03-01T08:40:00Z\n  no ")
    for text in ("64.0%", "Why no is 64.0%", "without it", "bits  Co2(kitchen)", "target"):
        assert text in out


def test_several_terms_give_their_joint_by_either_engine(capsys):
    rows = []
    for engine in ("situate", "pgmpy"):
        terms = ["Fault(east)", "Storm", "--json", "--engine", engine]
        assert main(["query", *arguments("outage"), *terms, "--suppose", "Ping(core)=lost"]) == 0
        rows.append([row["probability"] for row in json.loads(capsys.readouterr().out)["joint"]])
    assert len(rows[0]) == 4
    assert rows[0] == pytest.approx(rows[1], abs=1e-12)


def test_refusals_name_the_line_and_the_rest_is_used(tmp_path, capsys):
    reports = tmp_path / "reports.jsonl"
    good = '{"variable": "Storm", "args": [], "value": "YES"}'
    reports.write_text(f'{{oops\r\n\r\n{{"variable": "Strom", "value": 1}}\r\n{good}', "utf-16")
    flags = ["--kb", str(CASES / "outage/kb"), "--reports", str(reports), "--json"]
    assert main(["query", *flags, "Storm"]) == 1
    out, err = capsys.readouterr()
    assert json.loads(out)["posterior"] == {"no": 0, "yes": 1}
    assert f"{reports}:1: refused (malformed): not JSON" in err
    assert f"{reports}:3: refused (unknown_variable)" in err
    assert "did you mean Storm" in err


def test_no_answer_goes_to_standard_error(capsys):
    assert main(["query", *arguments("artillery"), "Activity(C)"]) == 1
    out, err = capsys.readouterr()
    assert not out
    assert "UnitType(C)" in err


@pytest.mark.parametrize(
    "words",
    [[], ["Occupied(kitchen"], ["Pet(a)", "--suppose", "Pet(b)"], ["Pet(a)", "--at", "junk"]],
)
def test_a_wrong_call_exits_2(words):
    with pytest.raises(SystemExit) as stop:
        main(["query", *arguments("house"), *words])
    assert stop.value.code == 2


def test_names_cannot_steer_the_terminal(capsys):
    main(["query", *arguments("house"), "Pet(a\x1b[2Jb)"])
    assert "\x1b" not in capsys.readouterr().out


def test_replay_prints_only_what_each_report_bears_on(capsys):
    assert main(["replay", *arguments("house")]) == 0
    answers = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [a["args"] for a in answers[:5]] == [["kitchen"]] * 2 + [["lounge"]] + [["shed"]] * 2
    last = {(a["variable"], *a["args"]): a["posterior"] for a in answers}
    assert last["Occupied", "kitchen"] == pytest.approx(lines("house", "expected")[0]["posterior"])


@pytest.mark.parametrize("impossible", [None, 3, 19])
def test_a_run_of_timeless_findings_is_refused_as_it_would_be_one_by_one(
    tmp_path, capsys, impossible
):
    (tmp_path / "kb.yaml").write_text("""
entities: {Lamp: {}}
variables:
  Power: {states: [off, on]}
  Lit(Lamp): {states: [no, yes, flickers]}
fragments:
  f:
    resident:
      Power: {table: [0.5, 0.5]}
      Lit(l): {given: Power, table: {off: [0.9, 0, 0.1], on: [0.5, 0.5, 0]}}
""")
    values = ["flickers" if n == impossible else "no" if n else "yes" for n in range(20)]
    reports = [{"variable": "Lit", "args": [n], "value": value} for n, value in enumerate(values)]
    (tmp_path / "reports").write_text("\n".join(map(json.dumps, reports)))
    words = ["query", "--kb", str(tmp_path), "--reports", str(tmp_path / "reports"), "--json"]
    assert main([*words, "Power"]) == bool(impossible)
    out, err = capsys.readouterr()
    assert json.loads(out)["posterior"] == {"off": 0, "on": 1}
    assert re.findall(r":(\d+): refused", err) == ([str(impossible + 1)] if impossible else [])


def test_likeliest_has_no_limit_on_rows(tmp_path, capsys):
    names, rows = [f"X{i}" for i in range(20)], "{a: [0.55, 0.45], b: [0.1, 0.9]}"
    tables = [f"X{i + 1}: {{given: X{i}, table: {rows}}}" for i in range(19)]
    (tmp_path / "m.yaml").write_text(
        f"variables: {{{', '.join(name + ': {states: [a, b]}' for name in names)}}}\n"
        f"fragments: {{f: {{resident: {{X0: {{table: [0.6, 0.4]}}, {', '.join(tables)}}}}}}}"
    )
    assert main(["query", "--kb", str(tmp_path), "--likeliest", "--json", *names]) == 0
    (row,) = json.loads(capsys.readouterr().out)["joint"]
    assert row == {"states": ["b"] * 20, "probability": pytest.approx(0.4 * 0.9**19)}
