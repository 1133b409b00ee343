"""`situate fit`, `situate evaluate`, and CSV in `situate replay`."""

import json
import math
import shutil
from pathlib import Path

import pytest
from pytest import approx

from situate.cli.main import main

OFFICE = Path(__file__).parents[2] / "kb" / "office"
LOG = """\
date,Light,Occupancy
2026-03-02 08:00:00,0,0
2026-03-02 08:00:59,430,1
2026-03-02 08:02:00,,1
2026-03-02 08:03:00,0,1
"""
HISTORY = ("--kb", "kb", "--reports", "log.csv", "--columns", "kb/light.columns")


@pytest.fixture
def situate(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(OFFICE, "kb")
    Path("log.csv").write_text(LOG)

    def run(*words):
        try:
            status = main(words)
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_fit_writes_the_whole_folder_and_leaves_the_original(situate):
    status, out, _ = situate("fit", *HISTORY, "--out", "new", "--keep", "occupancy")
    assert status == 0
    assert "7 findings, nothing hidden" in out
    assert contents("kb") == contents(OFFICE)
    sensors = contents("kb")["sensors.yaml"].replace(b"[0.7, 0.2, 0.1]", b"[0.85, 0.1, 0.05]")
    sensors = sensors.replace(b"[0.1, 0.2, 0.7]", b"[0.366667, 0.066667, 0.566666]")
    assert contents("new") == contents("kb") | {"sensors.yaml": sensors}


def test_fit_replaces_nothing_unasked(situate):
    assert situate("fit", *HISTORY, "--out", "new")[0] == 0
    first = contents("new")
    assert situate("fit", *HISTORY, "--out", "new")[0] == 0
    status, _, err = situate("fit", *HISTORY, "--out", "new", "--smoothing", "5")
    assert (status, contents("new")) == (2, first)
    assert "--force" in err
    assert situate("fit", *HISTORY, "--out", "kb", "--force")[0] == 0
    assert contents("kb") == first


def test_fit_reads_several_files_and_goes_on_after_a_refusal(situate):
    light = {"variable": "Light", "args": ["annex"], "time": 1772438400}
    lines = [json.dumps(light | {"value": value}) for value in (500, "purple")]
    Path("more.jsonl").write_text("\n".join(lines))
    status, out, err = situate("fit", *HISTORY, "--reports", "more.jsonl", "--out", "new")
    assert status == 1
    assert "more.jsonl:2: refused (bad_value)" in err
    assert "8 findings, EM" in out


def test_fit_writes_nothing_if_every_report_is_refused(situate):
    Path("log.txt").write_text(LOG)
    status, out, err = situate("fit", "--kb", "kb", "--reports", "log.txt", "--out", "new")
    assert (status, out, Path("new").exists()) == (1, "", False)
    assert "give a mapping with --columns" in err


def test_fit_on_no_reports_says_so_and_changes_no_number(situate):
    Path("none.jsonl").write_text("")
    status, _, err = situate("fit", "--kb", "kb", "--reports", "none.jsonl", "--out", "new")
    assert (status, contents("new")) == (0, contents("kb"))
    assert "nothing was learned" in err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("fit", "--out", "kb"), "--force"),
        (("fit", "--out", "kb/new"), "would become part of the knowledge base"),
        (("fit", "--out", "log.csv"), "not a folder"),
        (("fit", "--out", "new", "--keep", "Ligth"), "did you mean Light"),
        (("fit", "--out", "new", "--smoothing", "nan"), "--smoothing"),
        (("fit", "--out", "new", "--reports", "absent.csv"), "absent.csv: No such file"),
        (("evaluate", "Ocupied"), "did you mean Occupied"),
        (("evaluate", "--drop", "50"), "--drop"),
        (("evaluate", "--plot", "plot.doc"), ".png"),
    ],
)
def test_a_wrong_call_exits_with_2(situate, words, message):
    status, out, err = situate(words[0], *HISTORY, *words[1:])
    assert (status, out) == (2, "")
    assert message in err


def filtered():
    """P(yes) after each row of the log, by the office's starting numbers."""
    belief = 0.5
    for no, yes in [(0.7, 0.1), (0.1, 0.7), (1, 1), (0.7, 0.1)]:
        prior = 0.1 + 0.8 * belief
        belief = prior * yes / (prior * yes + (1 - prior) * no)
        yield belief


def test_replay_reads_csv(situate):
    Path("kb/light.columns").write_text("time: date\nround: 1m\nvariables: {Light(a): Light}")
    status, out, _ = situate("replay", *HISTORY)
    first, second, _, fourth = filtered()
    found = [json.loads(line)["posterior"]["yes"] for line in out.splitlines()]
    assert (status, found) == (0, approx([first, second, fourth]))


def test_evaluate_scores_a_forward_filter_that_never_sees_the_truth(situate):
    status, out, _ = situate("evaluate", *HISTORY, "--json")
    scores, beliefs = json.loads(out), list(filtered())
    errors = [abs(truth - belief) for truth, belief in zip([0, 1, 1, 1], beliefs, strict=True)]
    assert (status, scores["predictions"], scores["reports"]) == (0, 4, 3)
    assert scores["accuracy"] == 0.75
    assert scores["confusion"] == {"no": {"no": 1, "yes": 0}, "yes": {"no": 1, "yes": 2}}
    assert scores["brier"] == approx(sum(error**2 for error in errors) / 4)
    assert scores["log_loss"] == approx(-sum(math.log(1 - error) for error in errors) / 4)
    # The first and last beliefs fall in one bin, of which half came true.
    low, middle = beliefs[0] + beliefs[3], errors[1] + errors[2]
    assert scores["calibration_error"] == approx((abs(1 - low) + middle) / 4)


def test_evaluate_gives_the_same_for_any_order_of_the_reports(situate):
    expected = situate("evaluate", *HISTORY)
    header, *rows = LOG.splitlines()
    Path("log.csv").write_text("\n".join([header, *reversed(rows)]))
    assert situate("evaluate", *HISTORY) == expected
    assert "75.0%" in expected[1]


def test_evaluate_drops_readings_and_never_truths(situate):
    scores = json.loads(situate("evaluate", *HISTORY, "--drop", "1", "--json")[1])
    assert (scores["predictions"], scores["dropped"], scores["brier"]) == (4, 3, approx(0.25))


def test_evaluate_needs_a_truth(situate):
    status, _, err = situate("evaluate", *HISTORY, "Co2Change")
    assert status == 1
    assert "no report gives a value of Co2" in err


def test_evaluate_holds_back_a_timeless_variable_with_many_states_and_its_facts(situate):
    Path("pets").mkdir()
    Path("pets/kb.yaml").write_text("""
entities: {Room: {}}
variables: {Pet(Room): {states: [cat, dog, fish]}, Noise(Room): {states: [no, yes]}}
fragments:
  pet:
    resident:
      Pet(r): {table: [0.25, 0.25, 0.5]}
      Noise(r): {given: Pet(r), table: {cat: [0.8, 0.2], dog: [0.4, 0.6], fish: [0.9, 0.1]}}
facts: {Pet(hall): dog}
""")
    Path("pets.csv").write_text("Pet(hall),Noise(hall)\ndog,yes\n")
    words = "--kb", "pets", "--reports", "pets.csv", "Pet", "--json", "--plot", "pets.svg"
    scores = json.loads(situate("evaluate", *words)[1])
    assert (scores["accuracy"], scores["brier"]) == (1, approx(0.2**2 + 0.4**2 + 0.2**2))
    assert "<svg" in Path("pets.svg").read_text()


def test_evaluate_plots(situate):
    assert situate("evaluate", *HISTORY, "--plot", "plot.png")[0] == 0
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")
