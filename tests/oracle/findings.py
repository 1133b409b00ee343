"""From a list of reports to the findings that they leave on each variable instance."""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from datetime import datetime
from statistics import fmean
from typing import NamedTuple

UNDATED = -math.inf


class Node(NamedTuple):
    variable: str
    args: tuple
    step: int | None

    @property
    def chain(self):
        return self.variable, self.args


class Finding(NamedTuple):
    source: str | None
    weights: dict | None = None  # by state or candidate
    hard: bool = False
    number: float | None = None


class Report(NamedTuple):
    variable: str
    args: tuple
    time: float
    finding: Finding | None  # None for "offline"
    source: str | None = None


class Malformed(Exception):
    """A report does not fit the knowledge base."""


def moment(time):
    return datetime.fromisoformat(time).timestamp() if isinstance(time, str) else float(time)


def read_report(model, message, time):
    variable = model.variables.get(message["variable"])
    args = tuple(message.get("args", ()))
    if variable is None or variable.clock or len(args) != len(variable.types) or "none" in args:
        raise Malformed
    if variable.temporal and time == UNDATED:
        raise Malformed
    finding = None if message.get("offline") else _read_finding(variable, message)
    if finding is None and not variable.temporal:
        raise Malformed
    return Report(variable.name, args, time, finding, message.get("source"))


def _read_finding(variable, message):
    source, value = message.get("source"), message.get("value")
    is_number = isinstance(value, int | float)
    if variable.numeric:
        if not is_number:
            raise Malformed
        return Finding(source, hard=True, number=value)
    if is_number and variable.bins is not None:
        value = variable.states[sum(edge <= value for edge in variable.bins)]
    weights = message.get("likelihood", {value: 1.0})
    if not variable.refers and not set(weights) <= set(variable.states):
        raise Malformed
    if not any(weights.values()) or min(weights.values()) < 0:
        raise Malformed
    return Finding(source, weights, hard="value" in message)


def fact_reports(model):
    for name, args, value in model.facts:
        variable = model.variables[name]
        if variable.numeric or (variable.bins and value not in variable.states):
            value = float(value)
        yield read_report(model, {"variable": name, "args": args, "value": value}, UNDATED)


def named(model, report):
    """The (entity, type) of every slot that a report fills."""
    variable = model.variables[report.variable]
    slots = list(zip(report.args, variable.types, strict=True))
    if variable.refers and report.finding:
        names = [name for name, weight in report.finding.weights.items() if weight]
        slots += [(name, variable.refers) for name in names if name != "none"]
    return slots


@dataclass(frozen=True)
class Evidence:
    model: object
    findings: dict  # Node -> list of Finding
    types: dict  # entity -> set of types, in the order of first mention
    dates: dict  # entity -> times of the dated reports about it
    firsts: dict = field(default_factory=dict)  # temporal chain -> step of its earliest finding
    values: dict = field(default_factory=dict)  # temporal reference -> all entities it has had
    known: dict = field(default_factory=dict)  # `types`, without what a question or a world adds

    @classmethod
    def gather(cls, model, reports, now):
        """`reports` are in order of arrival, after the facts."""
        chains, dates = defaultdict(list), defaultdict(list)
        for report in sorted(reports, key=lambda report: report.time):
            chains[report.variable, report.args].append(report)
            if report.time != UNDATED:
                for entity in report.args:
                    dates[entity].append(report.time)
        findings, firsts, values = {}, {}, {}
        for (name, args), history in chains.items():
            if model.variables[name].temporal:
                for report in reversed(history):
                    if report.finding:
                        firsts[name, args] = math.floor(report.time / model.step)
                said = (named(model, report)[len(args) :] for report in history)
                values[name, args] = frozenset(entity for some in said for entity, _ in some)
            for step, held in _by_step(model, model.variables[name], history, now).items():
                findings[Node(name, args, step)] = held
        slots = [slot for report in reports for slot in named(model, report)]
        evidence = cls(model, findings, {}, dict(dates), firsts, values).naming(slots)
        return replace(evidence, known=evidence.types)

    def naming(self, slots):
        """The same evidence, with these (entity, type) known too."""
        types = dict(self.types)
        for entity, kind in slots:
            types[entity] = types.get(entity, set()) | self.model.supertypes(kind)
        return self if types == self.types else replace(self, types=types)

    def linking(self, links):
        """The same evidence, with these references set."""
        fixed = {node: [Finding(None, {value: 1.0}, hard=True)] for node, value in links.items()}
        return replace(self, findings=self.findings | fixed)

    def entities(self, kind):
        return [entity for entity, types in self.types.items() if kind in types]

    def likelihood(self, node):
        """The product of a node's findings, without its zeros. None if it has no finding."""
        if self.model.variables[node.variable].clock:
            return {self.model.clock(node.variable, node.step): 1.0}
        if node not in self.findings:
            return None
        weights = [finding.weights for finding in self.findings[node]]
        values = self.model.variables[node.variable].states or weights[0]
        product = {value: math.prod(each.get(value, 0) for each in weights) for value in values}
        return {value: weight for value, weight in product.items() if weight > 0}

    def unknown(self, node):
        """Whether a node is an input that nothing says anything about."""
        default = self.model.variables[node.variable].default
        return not self.model.rules[node.variable] and default is None and not self.has(node)

    def has(self, node):
        return node in self.findings or bool(self.model.variables[node.variable].clock)

    def reading(self, node):
        return fmean(finding.number for finding in self.findings[node])

    def reported(self, node):
        """Whether a node has a value, not just likelihoods."""
        return self.has(node) and any(
            f.hard for f in self.findings.get(node, [Finding(None, hard=True)])
        )


def _by_step(model, variable, history, now):
    """One chain's findings at each step. `history` is in order of time, then of arrival."""

    def step_of(time):
        return math.floor(time / model.step) if variable.temporal else None

    def pulse(finding):
        if finding is None or not finding.weights or not (finding.hard or variable.fuse):
            return 0
        return finding.weights.get(variable.pulse, 0) / sum(finding.weights.values())

    names = {report.source for report in history}
    if variable.fuse and len(names) > 1:
        return _fused(model, variable, [[r for r in history if r.source == n] for n in names], now)

    sources = defaultdict(dict)
    for report in history:
        if finding := report.finding:
            latest = sources[step_of(report.time)]
            if pulse(finding) >= pulse(latest.get(finding.source)):
                latest[finding.source] = finding
    steps = {step: list(latest.values()) for step, latest in sources.items()}
    if variable.hold is None and variable.silence is None:
        return steps
    for step in range(step_of(history[0].time), step_of(now) + 1):
        last = [report for report in history if step_of(report.time) <= step][-1]
        if step in steps or last.finding is None:
            continue
        if variable.hold is not None and step <= step_of(last.time + variable.hold):
            steps[step] = [last.finding]
        elif variable.silence is not None:
            steps[step] = [Finding(None, {variable.silence: 1.0}, hard=True)]
    return steps


def _fused(model, variable, histories, now):
    """The strongest of what each source alone would give. A reported step counts even past now."""

    def strength(finding):
        if finding.weights is None:
            return finding.number, True, []
        top = max(finding.weights.values())
        pairs = sorted((variable.states.index(s), w / top) for s, w in finding.weights.items() if w)
        mean = sum(index * weight for index, weight in pairs) / sum(weight for _, weight in pairs)
        return round(mean, 12), finding.hard, pairs

    times = [report.time for history in histories for report in history]
    reported = {math.floor(time / model.step) for time in times if time != UNDATED}
    steps = defaultdict(list)
    for history in histories:
        for step, findings in _by_step(model, variable, history, max(now or 0, *times)).items():
            if step is None or step in reported or step <= math.floor(now / model.step):
                steps[step] += findings
    return {step: [max(findings, key=strength)] for step, findings in steps.items()}
