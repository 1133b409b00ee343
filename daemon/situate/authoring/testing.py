"""A knowledge base's own tests: `*.test.yaml` files of reports and expected answers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from situate.authoring.playback import as_a_daemon
from situate.errors import InvalidFile, Place, Problem, Refused
from situate.ingest.report_files import ReportFiles
from situate.knowledge.kb import Json, KnowledgeBase
from situate.knowledge.syntax.documents import place_of, plain, read_document
from situate.knowledge.syntax.sections import StrictSection, check_term
from situate.knowledge.syntax.terms import as_message
from situate.knowledge.syntax.text import nearest
from situate.knowledge.syntax.times import parse_time
from situate.settings import Settings
from situate.workspace.workspace import Workspace


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value] if value else []


Probability = Annotated[float, Field(ge=0, le=1)]


class Expectation(StrictSection):
    """A question, and what its answer must be."""

    ask: Annotated[str, AfterValidator(check_term)]
    """What is asked, as in `Occupied(kitchen)`."""
    at: str | None = None
    """The time. Left out, that of the newest report."""
    now: str | None = None
    """Ask a daemon whose clock reads this: values hold until then, and no later report counts."""
    switch: Literal["on", "off"] | None = None
    """What that daemon has published as the target's `switch`."""
    posterior: dict[str, Probability] = Field(default_factory=dict)
    """The probabilities of some or all of the states."""
    state: str | None = None
    """The likeliest state."""
    exists: Probability | None = None
    """The probability that a hypothesised entity exists."""
    error: str | None = None
    """The code of the error that the question must get."""
    within: float = Field(default=1e-6, ge=0, lt=1)
    """How far each probability may be off."""

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.switch and self.now is None:
            raise ValueError("`switch` needs `now`")
        answered = bool(self.posterior or self.switch) or (self.state, self.exists) != (None, None)
        if answered == (self.error is not None):
            answer = "an answer (`posterior`, `state`, `exists`)"
            raise ValueError(f"expect either {answer} or an `error`")
        return self


class Scenario(StrictSection):
    """One test. It starts from the knowledge base alone."""

    name: str
    reports: Annotated[
        list[str | dict[str, Any]],
        BeforeValidator(_listed, json_schema_input_type=str | list[str | dict[str, Any]]),
    ] = Field(default_factory=list)
    """Reports, and names of files of them. One that must be refused has `refused: CODE`."""
    columns: str | None = None
    """The file of a mapping, for those files that are tables."""
    expect: list[Expectation] = Field(min_length=1)


class Suite(StrictSection):
    """A *.test.yaml file."""

    tests: list[Scenario] = Field(min_length=1)


@dataclass(frozen=True, slots=True)
class ScenarioResult:
    """A test has passed if it has no failures."""

    name: str
    failures: tuple[Problem, ...]


def find_tests(folder: Path) -> list[Path]:
    """The test files in a knowledge base's folder, hidden ones aside."""
    found = (*folder.rglob("*.test.yaml"), *folder.rglob("*.test.yml"))
    return sorted(
        path for path in found if not any(p.startswith(".") for p in path.relative_to(folder).parts)
    )


def run_tests(kb: KnowledgeBase, path: Path, settings: Settings) -> Iterator[ScenarioResult]:
    """Run one file's tests. Raises InvalidFile if the file itself is wrong."""
    tree = read_document(path.read_bytes(), str(path), settings.limits)
    try:
        suite = Suite.model_validate(plain(tree) or {})
    except ValidationError as error:
        problems = [Problem(place_of(tree, e["loc"]), *_describe(e)) for e in error.errors()]
        raise InvalidFile(sorted(problems)) from None

    for number, scenario in enumerate(suite.tests):
        workspace = Workspace(kb, settings)
        failures: list[Problem] = []
        messages: list[object] = []
        for index, entry in enumerate(scenario.reports):
            place = place_of(tree, ("tests", number, "reports", index))
            given: Iterable[tuple[Place, object]]
            if isinstance(entry, str):
                columns = None if scenario.columns is None else path.parent / scenario.columns
                given, refused = _file(kb, settings, path.parent / entry, columns, place), None
            else:
                given, refused = [(place, _typed(entry))], entry.get("refused")
            for at, message in given:
                if isinstance(message, Problem):
                    failures.append(message)
                else:
                    failures += _report(workspace, message, at, refused)
                    messages.append(message)
        for index, expectation in enumerate(scenario.expect):
            place = place_of(tree, ("tests", number, "expect", index))
            answer = _answer(workspace, settings, messages, expectation)
            failures += (
                Problem(place, f"{expectation.ask}: {difference}")
                for difference in _differences(answer, expectation)
            )
        yield ScenarioResult(scenario.name, tuple(failures))


def _describe(fault: Any) -> tuple[str, str]:
    key = str(fault["loc"][-1]) if fault["loc"] else "the file"
    if fault["type"] == "extra_forbidden":
        if key.endswith(")"):
            return f"unknown key {key!r}", "inside { }, put a term that has commas in quotes"
        model: Any = {1: Suite, 3: Scenario}.get(len(fault["loc"]), Expectation)
        known = list(model.model_fields)
        return f"unknown key {key!r}", nearest(key, known) or f"known: {', '.join(known)}"
    if fault["type"] == "missing":
        return f"`{key}` is missing", ""
    message = fault["msg"].removeprefix("Value error, ")
    if fault["type"] in ("model_type", "dict_type"):
        message = "expected keys with values"
    return (message if key.isdigit() else f"{key}: {message}"), ""


def _typed(entry: dict[str, Any]) -> dict[str, Any]:
    """The JSON report that a YAML one stands for: in YAML, every scalar is text."""
    report = {key: value for key, value in entry.items() if key != "refused"}
    if str(report.get("offline")).lower() in ("true", "yes"):
        report["offline"] = True
    return report


def _report(
    workspace: Workspace, report: object, place: Place, refused: object = None
) -> Iterator[Problem]:
    try:
        workspace.report(report)
    except Refused as refusal:
        if refused != refusal.code:
            yield Problem(place, f"the report was refused as {refusal.code}: {refusal.message}")
    else:
        if refused is not None:
            yield Problem(place, f"the report was accepted, not refused as {refused}")


def _file(
    kb: KnowledgeBase, settings: Settings, path: Path, columns: Path | None, named_at: Place
) -> Iterator[tuple[Place, object]]:
    """Its messages, and a `Problem` for what cannot be read."""
    try:
        for number, content in ReportFiles(kb, settings, columns).read(str(path)):
            place = Place(str(path), number)
            for each in content if isinstance(content, list) else [content]:
                yield place, Problem(place, each.message) if isinstance(each, Refused) else each
    except OSError as error:
        yield named_at, Problem(named_at, f"{error.filename}: {error.strerror}")
    except InvalidFile as error:
        yield from ((problem.place, problem) for problem in error.problems)


def _answer(
    workspace: Workspace, settings: Settings, messages: list[object], expected: Expectation
) -> Json:
    question = as_message(expected.ask) | ({} if expected.at is None else {"time": expected.at})
    if expected.now is None:
        return workspace.ask(question)
    try:
        now = parse_time(expected.now, settings.zone)
    except ValueError as error:
        return {"error": {"code": "bad_time", "message": f"now: {error}"}}
    return as_a_daemon(workspace.kb, settings, messages, question, now, ticks=bool(expected.switch))


def _differences(answer: Json, expected: Expectation) -> Iterator[str]:
    if error := answer.get("error"):
        if error["code"] != expected.error:
            wanted = f"the error {expected.error}" if expected.error else "an answer"
            yield f"expected {wanted}, got the error {error['code']}: {error['message']}"
        return
    if expected.error is not None:
        yield f"expected the error {expected.error}, got an answer"
    posterior = answer["posterior"]
    for state, probability in expected.posterior.items():
        if state not in posterior:
            yield f"there is no state {state!r}, only {', '.join(posterior)}"
        elif abs(posterior[state] - probability) > expected.within:
            yield f"expected P({state}) = {probability!r}, got {posterior[state]:.12g}"
    if expected.state not in (None, answer["state"]):
        yield f"expected the state {expected.state}, got {answer['state']}"
    if expected.switch not in (None, answer.get("switch")):
        yield f"expected the switch {expected.switch}, got {answer.get('switch', 'none')}"
    exists = answer.get("exists", 1.0)
    if expected.exists is not None and abs(exists - expected.exists) > expected.within:
        yield f"expected it to exist with probability {expected.exists!r}, got {exists:.12g}"
