"""The fragment language, read straight from YAML."""

import math
import re
from dataclasses import dataclass, field
from datetime import datetime
from itertools import product
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import yaml

AS_TEXT = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
UNITS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400}


def seconds(text):
    number, unit = re.fullmatch(r"([\d.]+)\s*([a-z]+)", text).groups()
    return float(number) * UNITS[unit]


def split(text):
    """Split at the commas that are outside parentheses."""
    parts, depth = [""], 0
    for letter in text:
        depth += (letter == "(") - (letter == ")")
        if letter == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += letter
    return [part.strip() for part in parts if part.strip()]


def call(text):
    """`Name(a, b)` as the name and its arguments."""
    name, _, rest = text.strip().partition("(")
    return name.strip(), split(rest[:-1])


def _holds(text, local):
    """Whether `else`, or such as `Fri-Mon 22:00-06:00`, holds at a local time."""
    day, now, names = local.weekday(), local.strftime("%H:%M:%S"), re.findall("[A-Z][a-z]+", text)
    if hours := [f"{each}:00"[:8] for each in re.findall(r"\d\d:[\d:]+", text)]:
        start, end = hours
        if end <= start and now < end:
            day -= 1
        elif not (start <= now and (now < end or end <= start)):
            return False
    first, last = (DAYS.index(names[0]), DAYS.index(names[-1])) if names else (0, 6)
    return (day - first) % 7 <= (last - first) % 7


class Term(NamedTuple):
    variable: str
    args: tuple  # attributes, or terms for references
    lag: int | None

    def attributes(self):
        return [
            name
            for arg in self.args
            for name in (arg.attributes() if isinstance(arg, Term) else [arg])
        ]


class Variable:
    def __init__(self, name, slots, keys):
        self.name = name
        self.temporal = slots[-1:] == ["Time"]
        self.types = slots[:-1] if self.temporal else slots
        self.clock = keys.get("clock")
        self.states = tuple(keys.get("states", self.clock or ()))
        self.bins = [float(edge) for edge in keys["bins"]] if "bins" in keys else None
        self.numeric = keys.get("numeric") == "true"
        self.refers = keys.get("refers")
        self.default = "none" if self.refers else keys.get("default")
        self.combine = keys.get("combine")
        self.hold = keys.get("hold") and (
            1e10 if keys["hold"] == "forever" else seconds(keys["hold"])
        )
        self.fuse = keys.get("fuse")
        self.silence = keys.get("silence")
        self.pulse = keys.get("pulse")


class Distribution:
    """A table, a normal or a list of causes."""

    def __init__(self, model, child, spec):
        self.model, self.child, self.spec = model, child, spec
        given = list(spec["causes"]) if "causes" in spec else split(spec.get("given", ""))
        terms = [model.term(text) for text in given]
        self.regressors = [term for term in terms if model.variables[term.variable].numeric]
        self.parents = [term for term in terms if term not in self.regressors]

    def row(self, states, readings=()):
        """The child's probabilities, or its mean and deviation, given its parents' values."""
        if "normal" in self.spec:
            intercept, *slopes, deviation = map(float, self._match(self.spec["normal"], states))
            return [
                intercept + sum(a * x for a, x in zip(slopes, readings, strict=True)),
                deviation,
            ]
        if "table" in self.spec:
            row = self._match(self.spec["table"], states)
            if isinstance(row, dict):
                row = [row.get(state, 0) for state in self.child.states]
            row = np.array([float(number) for number in row])
            return row / row.sum()
        quiet = 1 - float(self.spec.get("leak", 0))
        strengths = self.spec.get("causes", {}).values()
        for parent, state, strength in zip(self.parents, states, strengths, strict=True):
            if state == self.model.variables[parent.variable].states[-1]:
                quiet *= 1 - float(strength)
        return np.array([quiet, 1 - quiet])

    def has_zeros(self):
        if "normal" in self.spec:
            return False
        states = [self.model.variables[parent.variable].states for parent in self.parents]
        return not all(self.row(case).all() for case in product(*states))

    def _match(self, rows, states):
        if not self.parents:
            return rows
        for key, row in rows.items():
            if key == "else" or all(
                cell == "_" or state in [option.strip() for option in cell.split("|")]
                for cell, state in zip(split(key), states, strict=True)
            ):
                return row
        raise AssertionError(f"no row of {self.child.name} covers {states}")


@dataclass(eq=False)
class Rule:
    """What one fragment says about one resident variable."""

    fragment: str
    attributes: tuple
    alternatives: list
    ancestors: list = field(default_factory=list)
    when: list = field(default_factory=list)  # (term, states or an attribute)
    subtypes: list = field(default_factory=list)  # (attribute, type)


class Model:
    """A knowledge base."""

    def __init__(self, *texts):
        tree = {"targets": []}
        for text in texts:
            for key, value in yaml.load(text, AS_TEXT).items():
                tree[key] = tree[key] + value if key == "targets" else tree.get(key, {}) | value
        self.step = seconds(tree.get("time", {}).get("step", "60s"))
        self.zone = ZoneInfo(tree.get("time", {}).get("zone", "UTC"))
        self.is_a = {name: (keys or {}).get("is_a") for name, keys in tree["entities"].items()}
        self.variables = self._variables(tree["variables"])
        self.rules = {name: [] for name in self.variables}
        for name in tree.get("fragments", {}):
            self._add_fragment(name, tree["fragments"])
        self.hypotheses = list(tree.get("hypotheses", {}).values())
        self.facts = [(*call(text), value) for text, value in tree.get("facts", {}).items()]
        self.targets = [call(text) for text in tree["targets"]]
        self.selectors = {name for name, each in self.variables.items() if each.refers}
        rules = [rule for some in self.rules.values() for rule in some]
        self.selectors |= {term.variable for rule in rules for term, _ in rule.when}
        self.selectors |= {n for h in self.hypotheses for n in h.get("gate", {}).get("same", ())}
        self.regressors = {
            term.variable
            for rule in rules
            for each in rule.alternatives
            for term in each.regressors
        }
        self.has_time = any(variable.temporal for variable in self.variables.values())
        self.ranges = any(
            self.rules[term.variable] and set(term.attributes()) - set(rule.attributes)
            for rule in rules
            for term, _ in rule.when
        )
        self.has_zeros = any(each.has_zeros() for rule in rules for each in rule.alternatives)
        self.has_zeros |= any(self.rules[name] and v.default for name, v in self.variables.items())
        self.memo = {}  # for pure functions of the model

    @classmethod
    def from_folder(cls, folder):
        paths = sorted(Path(folder).rglob("*.y*ml"))
        return cls(*(path.read_text() for path in paths if ".test." not in path.name))

    def clock(self, name, step):
        """A clock variable's state."""
        local = datetime.fromtimestamp(math.floor(step * self.step), self.zone)
        for state, times in self.variables[name].clock.items():
            if any(_holds(text, local) for text in (times if isinstance(times, list) else [times])):
                return state
        raise AssertionError(f"no state of {name} holds at {local}")

    def supertypes(self, name):
        return {name} | self.supertypes(self.is_a[name]) if name else set()

    def term(self, text):
        name, args = call(text)
        lag = None
        if self.variables[name].temporal:
            lag = int("-" in args.pop())
        nested = [self.term(arg) if call(arg)[0] in self.variables else arg for arg in args]
        return Term(name, tuple(nested), lag)

    @staticmethod
    def _variables(declared):
        own = {call(text)[0]: keys for text, keys in declared.items()}

        def inherited(name):
            return (inherited(own[name]["like"]) if "like" in own[name] else {}) | own[name]

        return {name: Variable(name, slots, inherited(name)) for name, slots in map(call, declared)}

    def _add_fragment(self, name, fragments):
        lineage = [name]
        while "extends" in fragments[lineage[-1]]:
            lineage.append(fragments[lineage[-1]]["extends"])
        for text, specs in fragments[name].get("resident", {}).items():
            term = self.term(text)
            alternatives = [
                Distribution(self, self.variables[term.variable], spec)
                for spec in (specs if isinstance(specs, list) else [specs])
            ]
            rule = Rule(name, term.args, alternatives, lineage[1:])
            for fragment in (fragments[other] for other in reversed(lineage)):
                rule.subtypes += fragment.get("for", {}).items()
                for condition, wanted in fragment.get("when", {}).items():
                    context = self.term(condition)
                    if isinstance(wanted, str) and not self.variables[context.variable].refers:
                        wanted = [wanted]
                    rule.when.append((context, ["none"] if wanted == "none" else wanted))
            self.rules[term.variable].append(rule)
