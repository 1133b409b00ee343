import pytest

from situate.cli.main import main
from tests.knowledge.samples import ROOT

NAMES = "variables: {A: {states: [no, yes]}, B: {like: A}}\n"


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(text):
        (tmp_path / "kb").mkdir()
        (tmp_path / "kb/m.yaml").write_text(NAMES + text)
        return main(["check", "kb"]), capsys.readouterr().out.splitlines()

    return run


@pytest.mark.parametrize(
    ("name", "verdict", "why"),
    [
        ("artillery", "complete for some queries only", "where UnitType(u) is armor"),
        ("outage", "complete", "Down(a), bound by when"),
        ("house", "complete", "bound by the reference FloorOf"),
        ("air-defence", "complete", "bound by the hypothesis battalion"),
    ],
)
def test_the_examples(name, verdict, why, capsys):
    assert main(["check", str(ROOT / "kb" / name)]) == 0
    out = capsys.readouterr().out
    assert f"The knowledge base is {verdict}.\n" in out
    assert why in out and "warning" not in out


def test_errors_of_every_kind_come_together(check):
    status, lines = check("""fragments:
  f: {resident: {A: {table: [0.5, 0.5]}}}
  g: {when: {B: yes}, resident: {A: {table: [0.5, 0.5]}}}
target: [A]
""")
    assert status == 1
    assert lines[0].startswith("kb/m.yaml:4:34: the fragments f and g both give A where B is yes")
    assert lines[1:] == [
        "kb/m.yaml:5:1: unknown key 'target' in a knowledge base (did you mean targets?)",
        "2 errors",
    ]


@pytest.mark.parametrize(
    "second", ["B: {given: A, table: {_: [0.5, 0.5]}}", "A: {table: [0.5, 0.5]}"]
)
def test_a_certain_conflict_is_told_once(check, second):
    first = "A: {given: B, table: {_: [0.5, 0.5]}}"
    status, lines = check(
        f"fragments:\n  f: {{resident: {{{first}}}}}\n  g: {{resident: {{{second}}}}}"
    )
    assert (status, lines[1:]) == (1, ["1 error"])


def test_a_warning_does_not_fail(check):
    status, lines = check("""fragments:
  f:
    resident:
      A: {table: [0.5, 0.5]}
      B: {given: A, table: {no: [0.9, 0.1], yes: [0, 1]}}
""")
    assert status == 0
    assert lines[0].startswith("kb/m.yaml:6:50: warning: a probability of 0 or 1")
    assert "The knowledge base is strongly complete." in lines


def test_an_error_stays_on_one_line(check):
    status, lines = check('entities: {"a\\nb\\e": {is_a: "a\\nb\\e"}}')
    assert (status, len(lines)) == (1, 2)
    assert "\x1b" not in lines[0]


def test_a_missing_folder_is_a_wrong_call_and_an_empty_one_fails(tmp_path):
    with pytest.raises(SystemExit) as caught:
        main(["check", str(tmp_path / "absent")])
    assert caught.value.code == 2
    assert main(["check", str(tmp_path)]) == 1


def test_the_limits_come_from_the_configuration(tmp_path, capsys):
    (tmp_path / "c.yaml").write_text("limits: {table_cells: 4}")
    assert main(["check", str(ROOT / "kb/house"), "--config", str(tmp_path / "c.yaml")]) == 1
    assert "8 cells, past the limit of 4" in capsys.readouterr().out


def test_facts_of_probability_zero_are_an_error(tmp_path, capsys):
    (tmp_path / "kb.yaml").write_text("""
entities: {Thing: {}}
variables:
  A(Thing): {states: [no, yes]}
  B(Thing): {states: [no, yes]}
fragments:
  f:
    resident:
      A(x): {table: [0.5, 0.5]}
      B(x): {given: A(x), table: {no: [1, 0], yes: [0.5, 0.5]}}
facts:
  B(fine): yes
  A(odd): no
  B(odd): yes
""")
    assert main(["check", str(tmp_path)]) == 1
    out = capsys.readouterr().out
    assert "kb.yaml:14:3: the fact B(odd): yes has probability zero given A(odd): no" in out
    assert "fine" not in out


@pytest.mark.parametrize(
    ("parent", "warning"),
    [
        ("Door(r, t)", None),
        ("Button(DeviceOf(r), t)", None),
        ("Rain(t)", "reports about Rain may not start its chain"),
        ("State(DeviceOf(r), t)", "reports about State may not start its chain"),
        ("A", "only a report of its own starts its chain"),
    ],
)
def test_a_chain_with_nothing_to_remember_is_warned_of(tmp_path, capsys, parent, warning):
    (tmp_path / "m.yaml").write_text(f"""
entities: {{Room: {{}}, Device: {{}}}}
variables:
  A: {{states: [no, yes]}}
  DeviceOf(Room): {{refers: Device}}
  Rain(Time): {{like: A}}
  Door(Room, Time): {{like: A}}
  Button(Device, Time): {{like: A}}
  State(Device, Time): {{like: A}}
  Hum(Device, Time): {{like: A}}
  Latch(Room, Time): {{like: A}}
fragments:
  f:
    resident:
      Hum(d, t): {{given: "State(d, t)", table: {{else: [0.5, 0.5]}}}}
      Latch(r, t):
        - {{given: "Latch(r, t-1), {parent}", table: {{else: [0.5, 0.5]}}}}
        - table: [0.5, 0.5]
""")
    assert main(["check", str(tmp_path)]) == 0
    out = capsys.readouterr().out
    assert ("nothing to remember" in out) == bool(warning) and (warning or "") in out


def test_recursion_through_an_uncertain_relation_is_warned_of(tmp_path, capsys):
    (tmp_path / "m.yaml").write_text("""
entities: {Room: {}}
variables:
  Near(Room, Room): {states: [no, yes]}
  Warm(Room): {states: [no, yes], combine: noisy-or}
fragments:
  base: {resident: {"Near(a, b)": {table: [0.5, 0.5]}, Warm(b): {leak: 0.1}}}
  spread: {when: {"Near(a, b)": yes}, resident: {Warm(b): {causes: {Warm(a): 0.5}}}}
""")
    assert main(["check", str(tmp_path)]) == 0
    assert "every entity may be its own ancestor" in capsys.readouterr().out
