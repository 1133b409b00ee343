import json
import re

import pytest
import yaml
from jsonschema import Draft7Validator

from situate import Workspace, load
from situate.cli.main import main
from situate.cli.schema import KINDS, render
from situate.knowledge.loading import distributions, fragments, hypotheses, vocabulary
from situate.knowledge.loading import loader as loading
from tests.knowledge.samples import CASES, ROOT


class Editor(yaml.SafeLoader):
    """YAML 1.2, as editors read it: `no` and dates are text."""


Editor.add_constructor(
    "tag:yaml.org,2002:bool",
    lambda _, node: {"true": True, "false": False}.get(node.value.lower(), node.value),
)
Editor.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"\d+e-?\d+$"), "0123456789")
Editor.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)


def faults(kind, *documents):
    validator = Draft7Validator(json.loads(render(kind)))
    as_json = json.loads(json.dumps(documents))
    return [error.message for each in as_json for error in validator.iter_errors(each)]


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines() if line.strip()]


@pytest.mark.parametrize("kind", KINDS)
def test_the_published_schema_is_current(kind, capsys):
    assert main(["schema", kind]) == 0
    printed = capsys.readouterr().out
    Draft7Validator.check_schema(json.loads(printed))
    published = (ROOT / "schemas" / f"{kind}.json").read_text()
    assert json.loads(published) == json.loads(printed), (
        f"situate schema {kind} > schemas/{kind}.json"
    )


def test_the_shipped_files_validate(tmp_path):
    main(["init", str(tmp_path)])
    for path in [*(ROOT / "kb").rglob("*.yaml"), *tmp_path.glob("*.yaml")]:
        kind = "test" if path.name.endswith(".test.yaml") else "kb"
        assert not faults(kind, yaml.load(path.read_text(), Editor)), path
    for path in (ROOT / "config").glob("*.yaml"):
        assert not faults("config", yaml.load(path.read_text(), Editor) or {}), path
    for path in (ROOT / "kb").rglob("reports.jsonl"):
        assert not faults("report", *lines(path)), path


@pytest.mark.parametrize("name", CASES)
def test_real_questions_and_answers_validate(name):
    folder = ROOT / "tests/cases" / name
    workspace = Workspace(load(folder / "kb"))
    for report in lines(folder / "reports.jsonl"):
        workspace.report(report)
    questions = lines(folder / "queries.jsonl")
    questions += [
        questions[0] | {"id": "q", "network": True, "explain": True, "suggest": True},
        {"joint": questions[:2]},
    ]
    assert not faults("question", *questions)
    assert not faults("answer", *map(workspace.ask, questions))


@pytest.mark.parametrize(
    ("kind", "document"),
    [
        ("kb", {"variables": {"A": {"sates": ["a"]}}}),
        ("kb", {"fragments": {"f": {"resident": {"A": {"table": [2]}}}}}),
        ("config", {"brokr": "x"}),
        ("report", {"variable": "A"}),
        ("report", {"variable": "A", "value": 1, "likelihood": {}}),
        ("question", {"args": []}),
        ("answer", {}),
        ("test", {"tests": [{"name": "x"}]}),
    ],
)
def test_mistakes_do_not_validate(kind, document):
    assert faults(kind, document)


def test_the_schema_and_the_manual_have_every_key_of_the_language():
    keys = {*loading.SECTIONS, *vocabulary.VARIABLE_KEYS, *fragments.FRAGMENT_KEYS, "is_a"}
    keys |= {*distributions.DISTRIBUTION_KEYS, *hypotheses.HYPOTHESIS_KEYS, *hypotheses.ROLE_KEYS}
    keys |= {
        *hypotheses.GATE_KEYS,
        *hypotheses.DISTANCE_KEYS,
        *vocabulary.SWITCH_KEYS,
        "step",
        "zone",
    }
    described = set()
    json.loads(
        render("kb"), object_hook=lambda part: described.update(part.get("properties", ())) or part
    )
    assert described == keys
    assert keys <= set(re.findall(r"`(\w+)[`:]", (ROOT / "docs/language.md").read_text()))
