"""`situate evaluate`: folds, macro F1 and rivals."""

import json
from pathlib import Path

import pytest
from pytest import approx

from situate.cli.main import main
from tests.workspace.kit import CHAIN

MONDAY = 1_772_406_000  # midnight in Brussels
MODEL = CHAIN.replace("{step: 1s}", "{step: 1h, zone: Europe/Brussels}")


@pytest.fixture
def evaluate(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("kb").mkdir()

    def run(labels, readings, *words, model=MODEL):
        """A letter for each hour, where a space is no report."""
        Path("kb/kb.yaml").write_text(model)
        cells = {"0": ("no", "off"), "1": ("yes", "on"), " ": ("", "")}
        pairs = enumerate(zip(labels, readings, strict=True))
        rows = (f"{MONDAY + 3600 * t},{cells[a][0]},{cells[b][1]}\n" for t, (a, b) in pairs)
        Path("log.csv").write_text("time,Occupied(a),Motion(a)\n" + "".join(rows))
        try:
            status = main(["evaluate", "--kb", "kb", "--reports", "log.csv", *words])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return (json.loads(out) if "--json" in words else out) if status == 0 else err

    return run


DAY = "0" * 8 + "1" * 10 + "0" * 6


def rivals(scores):
    return {each.pop("name"): each for each in map(dict, scores["rivals"])}


def test_a_model_that_loses_to_the_time_of_day_is_told_so(evaluate):
    scores = evaluate(DAY * 3, "0" * 72, "--json")
    never = {"accuracy": approx(14 / 24), "macro_f1": approx(14 / 38), "wins": []}
    assert (scores["accuracy"], scores["macro_f1"]) == (never["accuracy"], never["macro_f1"])
    assert rivals(scores) == {
        "always saying no": never,
        "the time of day alone": {"accuracy": 1, "macro_f1": 1, "wins": ["accuracy", "macro_f1"]},
        "the same model with no memory": never,
    }
    assert "loses to the time of day alone, in accuracy and macro F1." in evaluate(
        DAY * 3, "0" * 72
    )


def test_the_time_of_day_learns_nothing_from_the_day_that_it_is_scored_on(evaluate):
    opposite = DAY.translate(str.maketrans("01", "10"))
    assert (
        rivals(evaluate(DAY + opposite, DAY * 2, "--json"))["the time of day alone"]["accuracy"]
        == 0
    )
    assert "the time of day alone" not in rivals(evaluate(DAY, DAY, "--json"))


def test_with_no_memory_a_lost_reading_is_a_guess_and_a_clock_is_a_rival_too(evaluate):
    clock = "variables:\n  Hours(Time): {clock: {day: 09:00-18:00, night: else}}"
    readings = "0" * 8 + "11 1 1 1 1" + "0" * 6
    scores = evaluate(DAY * 2, readings * 2, "--json", model=MODEL.replace("variables:", clock))
    assert rivals(scores)["the same model with no memory"]["accuracy"] == approx(20 / 24)
    assert rivals(scores)["Hours alone"]["accuracy"] == approx(23 / 24)
    assert scores["accuracy"] > 20 / 24


@pytest.mark.parametrize("words", [["--folds", "2"], ["--folds", "day"], ["--cut", "2026-03-03"]])
def test_each_block_is_predicted_by_a_fit_on_the_others(evaluate, words):
    # The sensor is wired backwards on one day, so only a fit that saw its own day could be right.
    labels = "0011" * 6
    scores = evaluate(labels * 2, labels + "1100" * 6, *words, "--json")
    assert (scores["folds"], scores["predictions"], scores["accuracy"]) == (2, 48, 0)
    assert evaluate(labels * 2, "1100" * 12, *words, "--each", "Motion", "--json")["accuracy"] == 1


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--folds", "1"], "a number from 2, day or week"),
        (["--folds", "week"], "all fall in one block"),
        (["--cut", "soon"], "--cut: "),
        (["--keep", "Motion"], "for the fits of --folds"),
    ],
)
def test_folds_that_cannot_be(evaluate, words, said):
    assert said in evaluate(DAY * 2, DAY * 2, *words)


def test_each_table_may_have_its_own_mapping_and_labels_may_be_intervals(
    tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    files = {
        "kb/kb.yaml": MODEL.replace("{states: [no, yes]}", "{states: [no, yes], hold: forever}"),
        "a.txt": f"{MONDAY}\t7200\t1\n{MONDAY + 4 * 3600}\t1h\t0\n",
        "a.columns": "header: [at, for, x]\ntime: at\nlength: for\n"
        "variables: {Occupied(a): {column: x, afterwards: offline}}",
        "b.txt": f"at,x\n{MONDAY + 1800},1\n{MONDAY + 4 * 3600 + 1800},0\n",
        "b.columns": "time: at\nvariables: {Motion(a): x}",
    }
    Path("kb").mkdir()
    for name, text in files.items():
        Path(name).write_text(text)
    words = [word for n in "ab" for word in ("--reports", f"{n}.txt", "--columns", f"{n}.columns")]
    assert main(["evaluate", "--kb", "kb", *words, "--json"]) == 0
    confusion = json.loads(capsys.readouterr().out)["confusion"]
    assert confusion == {"no": {"no": 1, "yes": 0}, "yes": {"no": 0, "yes": 2}}
