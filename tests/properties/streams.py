"""Random scenarios: reports, questions and reloads over a random knowledge base."""

from dataclasses import dataclass
from itertools import combinations
from random import Random

from tests.oracle.language import Model
from tests.oracle.ledger import Oracle
from tests.oracle.retrieval import Undecided
from tests.properties.plans import STEPS, SUMMER_TIME, draw_plan
from tests.properties.scenario import Scenario, dump

EPOCH = 1_772_352_000


@dataclass(frozen=True)
class Profile:
    always: tuple = ()
    never: tuple = ()
    reports: tuple = (3, 22)
    gaps: tuple = (0,) * 20 + (1,) * 14 + (2, 2, 2, 3, 3, 5, 9, 20, 40, 100)
    soft: tuple = (0, 0.2, 0.5)  # the share of likelihoods among the reports
    extras: tuple = ()  # what questions may ask for besides a posterior
    restarts: bool = False
    budgets: tuple = ()


SHORT = (0, 0, 0, 1, 1, 2, 4)
DENSE = (0,) * 12 + (1,) * 6 + (2,)
EXTRAS = (None,) * 6 + ("joint", "likeliest", "suppose", "network", "explain", "suggest")
PROFILES = {
    "answers": Profile(),
    "selectors": Profile(
        ("time", "lagged", "references", "moving", "contexts", "bound"),
        ("missing", "ambiguous"),
        gaps=(*SHORT * 3, 15),
        soft=(0.3, 0.5),
    ),
    "conflicts": Profile(
        ("zeros", "references", "recursive", "missing", "ambiguous", "extends"), gaps=SHORT
    ),
    "history": Profile(("time",), ("missing", "ambiguous"), (40, 70), (0, 1, 1, 1, 2, 3)),
    "long": Profile(
        ("time", "lagged"), ("missing", "ambiguous"), (70, 110), (1, 1, 2, 3), restarts=True
    ),
    "long_devices": Profile(
        ("time", "lagged", "devices"),
        ("missing", "ambiguous", "moving", "zeros"),
        (60, 90),
        (0, 1, 1, 2, 3, 6),
        restarts=True,
    ),
    "latches": Profile(("time", "latches"), ("missing", "ambiguous"), gaps=SHORT, restarts=True),
    "long_latches": Profile(
        ("time", "latches"), ("missing", "ambiguous", "moving"), (50, 80), (1, 1, 2), restarts=True
    ),
    "relations": Profile(("bound", "combine", "priors"), ("missing", "ambiguous"), (3, 12), SHORT),
    "logic": Profile(("zeros", "logic", "combine"), gaps=SHORT),
    "likeliest": Profile(gaps=SHORT, extras=("likeliest",)),
    "reduced": Profile(
        ("combine", "bound"), gaps=SHORT, extras=(None, "joint"), budgets=({"programs": False},)
    ),
    "reduced_logic": Profile(
        ("zeros", "logic", "combine", "bound", "references", "recursive"),
        ("time",),
        extras=(None, None, "joint", "likeliest"),
        budgets=({"programs": False},),
    ),
    "sampled": Profile(
        ("combine",),
        ("time", "missing", "ambiguous"),
        (4, 12),
        extras=(None, None, "joint", "likeliest"),
        budgets=({"cells": 2}, {"cells": 8}, {"cells": 2, "anneal": True}),
    ),
    "sampled_logic": Profile(
        ("zeros", "logic", "combine", "bound"),
        ("time", "missing", "ambiguous"),
        (4, 12),
        budgets=({"cells": 2}, {"cells": 2, "anneal": True}),
    ),
    "projected": Profile(
        ("time",),
        ("missing", "ambiguous", "zeros", "defaults"),
        (3, 8),
        SHORT,
        budgets=({"step_cells": 8}, {"cells": 16}, {"cells": 16, "step_cells": 8}),
    ),
    "devices": Profile(("time", "devices"), ("zeros",)),
    "clocks": Profile(
        ("time", "clocks", "contexts"),
        ("recursive",),
        gaps=(*SHORT * 4, 30),
        extras=EXTRAS,
        restarts=True,
    ),
    "long_clocks": Profile(
        ("time", "clocks", "devices"),
        ("recursive", "missing", "ambiguous", "moving", "zeros"),
        (40, 60),
        (0, 1, 1, 2, 3, 6),
        restarts=True,
    ),
    "lines": Profile(("time", "lines"), reports=(8, 30), gaps=DENSE, extras=EXTRAS, restarts=True),
    "long_lines": Profile(
        ("time", "lines", "clocks", "devices"),
        ("recursive", "missing", "ambiguous", "moving", "zeros"),
        (50, 80),
        DENSE,
        restarts=True,
    ),
    "grouped_lines": Profile(
        ("hypotheses", "time", "lines", "clocks"), reports=(6, 16), gaps=DENSE, restarts=True
    ),
    "resume": Profile(restarts=True),
    "networks": Profile(gaps=SHORT, extras=("network",)),
    "reasons": Profile(reports=(3, 16), gaps=SHORT, extras=("explain", "suggest")),
    "what_if": Profile(extras=("joint", "suppose")),
    "hypotheses": Profile(("hypotheses",), reports=(3, 14), gaps=SHORT, restarts=True),
    "causes": Profile(("hypotheses", "cause"), reports=(4, 12), gaps=SHORT, restarts=True),
    "closing": Profile(
        ("hypotheses", "closing", "time"), reports=(6, 14), gaps=(*SHORT, 9), restarts=True
    ),
    "durations": Profile(
        ("hypotheses", "duration", "time"), reports=(3, 14), gaps=SHORT, restarts=True
    ),
}


def draw(profile, seed):
    return _Stream(PROFILES[profile], Random(f"{profile} {seed}")).scenario()


def _usable(plan):
    """Whether a knowledge base is valid: no two fragments always clash, and its facts can hold."""
    model = Model(dump(plan.tree()))
    for name, rules in model.rules.items():
        for a, b in combinations([] if model.variables[name].combine else rules, 2):
            alike = {*map(str, a.when), *a.subtypes} == {*map(str, b.when), *b.subtypes}
            if alike and a.fragment not in b.ancestors and b.fragment not in a.ancestors:
                return False
    try:
        return not Oracle(model).situation.conflict
    except Undecided:
        return False


class _Stream:
    def __init__(self, profile, rng):
        self.profile, self.rng = profile, rng
        while not _usable(plan := draw_plan(rng, profile.always, profile.never)):
            pass
        self.plan, self.plans, self.step = plan, [plan], STEPS[plan.step]
        for _ in range(rng.choice([0, 0, 1, 2])):
            if _usable(edited := rng.choice(self.plans).edited(rng)):
                self.plans.append(edited)
        self.on = plan.features.__contains__
        self.soft = rng.choice(profile.soft)
        self.weights = [
            rng.choice([0.2, 1, 3]) * (1 + 2 * each.temporal) for each in plan.variables
        ]
        self.weights[-1] += 3  # the likeliest to have ancestors
        if self.on("latches"):
            self.weights[-3:] = 4, 0.2, 0.2
        self.focus = rng.choice([0, 0.4, 0.8])  # how often it is all about the same entities
        self.cursor, self.epoch = 0, EPOCH
        if self.on("lines"):
            self.weights[-3:], self.focus = (8, 12, 12), 0.8
        if self.on("clocks"):
            self.epoch = rng.choice(SUMMER_TIME) - rng.randint(0, 12) * self.step
            self.weights = [
                0.1 if v.clock else w for v, w in zip(plan.variables, self.weights, strict=True)
            ]

    def chance(self, probability):
        return self.rng.random() < probability

    def scenario(self):
        rng, reports = self.rng, self.setting()
        for _ in range(rng.randint(*self.profile.reports)):
            self.cursor += rng.choice(self.profile.gaps if self.cursor < 120 else SHORT)
            reports.append(self.report(rng.choices(self.plan.variables, self.weights)[0]))
        for index, report in enumerate(reports):
            if self.chance(0.6):
                report["id"] = f"r{index}"
        disorder = rng.choice([0, 0, 3, 10, 1000])
        order = sorted(range(len(reports)), key=lambda index: index + rng.uniform(0, disorder))
        messages = [reports[index] for index in order]
        for extra in self.afterthoughts(reports):
            messages.insert(rng.randint(0, len(messages)), extra)
        events = self.events(messages)
        if self.profile.budgets:
            events.insert(0, {"budget": rng.choice(self.profile.budgets)})
        return Scenario([plan.tree() for plan in self.plans], events)

    def setting(self):
        """Reports of references and contexts, so that the fragments that need them apply."""
        reports = []
        for variable in (each for each in self.plan.variables if each.bare and not each.clock):
            if variable.name in ("Zone", "Lat", "Lon"):
                entities = [each for each in self.plan.entities("Thing") if self.chance(0.85)]
                reports += [self.report(variable) | {"args": [entity]} for entity in entities]
            elif not self.on("hypotheses"):
                reports += [self.report(variable) for _ in range(self.rng.randint(0, 3))]
        return reports

    def afterthoughts(self, reports):
        rng, named = self.rng, [report for report in reports if "id" in report]
        extras = [dict(rng.choice(reports)) for _ in range(rng.randint(0, 2))]
        if named:
            extras += [{"retract": rng.choice(named)["id"]} for _ in range(rng.randint(0, 3))]
            if self.chance(0.1):
                extras.append(rng.choice(reports) | {"id": rng.choice(named)["id"]})
        if self.on("devices"):
            for _ in range(rng.randint(0, 2)):
                dated = {"time": self.time(rng.randint(0, self.cursor))} if self.chance(0.7) else {}
                extras.append({"retire": rng.choice("abcp"), **dated})
        return extras

    def events(self, messages):
        rng, events = self.rng, []
        busy = rng.choice([0.05, 0.3, 0.6]) * min(1, 15 / len(messages))
        clock, seen = (self.epoch if self.chance(0.2) else None), []
        for message in messages:
            if "variable" in message:
                seen.append(message)
            if clock is not None and (not events or self.chance(0.6)):
                ahead = rng.choice([-1, 0, 0, 1, 4]) * self.step
                clock = max(clock, message.get("time", clock) + ahead)
                events.append({"clock": clock})
            events.append({"report": message})
            if self.chance(busy):
                events.append({"ask": self.question(seen)})
            if self.chance(busy):
                events.append({"changes": rng.choice([None, None, 1, 3])})
            if len(self.plans) > 1 and self.chance(2.5 / len(messages)):
                events.append({"reload": rng.randrange(len(self.plans))})
            for kind in ("checkpoint", "restart"):
                if self.profile.restarts and self.chance(2 / len(messages)):
                    events.append({kind: True})
        return [*events, {"changes": None}, *({"ask": self.question(seen)} for _ in range(6))]

    def time(self, step):
        return self.epoch + (step + self.rng.choice([0, 0, 0.25, 0.5])) * self.step

    def entities(self, variable):
        pools = [self.plan.entities(kind) for kind in variable.types]
        crowded = not variable.bare and not self.on("hypotheses") and self.chance(self.focus)
        return [pool[0] if crowded else self.rng.choice(pool) for pool in pools]

    def report(self, variable):
        rng = self.rng
        report = {"variable": variable.name, "args": self.entities(variable)}
        if self.chance(0.95 if variable.temporal else 0.3):
            report["time"] = self.time(self.cursor)
        gated = variable.name in ("Zone", "Lat", "Lon")
        if not gated and self.chance(0.25):
            report["source"] = rng.choice(["one", "two"])
        values = variable.states
        if variable.refers:
            values = [*self.plan.entities(variable.refers), "none"]
            values = [each for each in values if [each] != report["args"] or self.chance(0.1)]
        if variable.device and self.chance(0.12):
            return report | {"offline": True}
        if variable.numeric or (variable.bins and self.chance(0.7)):
            return report | {"value": rng.choice([-1.5, 0, 2, 3.25, 7, 11][gated * 2 : 6 - gated])}
        if not gated and self.chance(self.soft * (1.6 if variable.refers else 1)):
            values = [each for each in values if self.chance(0.85)] or values
            weights = {each: rng.choice([0.1, 0.3, 0.5, 0.9, 2]) for each in values}
            if len(values) > 1 and self.chance(0.1):
                weights[rng.choice(values)] = 0
            return report | {"likelihood": weights}
        usual = {"Link": "yes", "Zone": "north"}.get(variable.name)
        return report | {"value": usual if usual and self.chance(0.6) else rng.choice(values)}

    def target(self, seen):
        rng = self.rng
        options = [each for each in self.plan.variables if not each.numeric]
        weights = [(0.5 if each.refers else 0.15) if each.bare else 1 for each in options]
        variable = rng.choices(options, weights)[0]
        target = {"variable": variable.name, "args": self.entities(variable)}
        if seen and not self.on("hypotheses") and self.chance(0.5):
            near = rng.choice(seen)["args"]
            for index, kind in enumerate(variable.types):
                fitting = [each for each in near if each in self.plan.entities(kind)]
                target["args"][index] = rng.choice(fitting or [target["args"][index]])
        if variable.types and not self.on("hypotheses") and self.chance(0.08):
            target["args"][0] = "stranger"
        if variable.temporal and self.chance(0.6):
            times = [report["time"] for report in seen if "time" in report] or [self.epoch]
            offset = rng.choice([0, 0, 0, -1, -1, 1, 1, -2, 3, -7, 12, 60])
            target["time"] = rng.choice([*times, max(times)]) + offset * self.step
        return target

    def question(self, seen):
        rng, question = self.rng, self.target(seen)
        if self.on("hypotheses"):
            return self.about_groups(question, seen)
        extra = rng.choice(self.profile.extras or [None])
        if extra in ("joint", "likeliest"):
            others = [self.target(seen) for _ in range(rng.randint(1, 2))]
            distinct = {(t["variable"], *t["args"]): t for t in [question, *others]}
            return {"joint": list(distinct.values())} | ({} if extra == "joint" else {extra: True})
        if extra == "suppose":
            variables = rng.choices(self.plan.variables, k=rng.randint(1, 3))
            return question | {"suppose": [self.report(each) for each in variables]}
        if extra == "suggest" and self.chance(0.6):
            return question | {"suggest": [self.target(seen) for _ in range(3)]}
        return question | {extra: True} if extra else question

    def about_groups(self, question, seen):
        rng = self.rng
        mentioned = [arg for report in seen for arg in report["args"]]
        members = [each for each in mentioned if each in self.plan.entities("Thing")]
        sites = [each for each in members if each in self.plan.entities("Site")]
        variable = next(v for v in self.plan.variables if v.name == question["variable"])
        if not members:
            return question
        group = f"Group@{rng.choice([members[0], *members])}"
        unseen = f"{group}.site.{rng.randint(1, 2)}"
        kind = rng.randrange(8)
        if kind == 0:
            return {"variable": "Exists", "args": [rng.choice([group, unseen])]}
        if kind == 1 and len(set(members)) > 1:
            return {"variable": "Together", "args": rng.sample(sorted(set(members)), 2)}
        if kind == 2:
            return {"variable": "Unseen", "args": [group, "site"]}
        if variable.types == ("Group",) and self.chance(0.8):
            return question | {"args": [group]}
        if variable.types == ("Site",) and sites:
            return question | {"args": [unseen if self.chance(0.2) else rng.choice(sites)]}
        return question
