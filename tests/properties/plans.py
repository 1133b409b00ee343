"""Random knowledge bases. A plan holds the seeds of one, so that an edit changes little."""

import math
import time
from dataclasses import dataclass, replace
from random import Random

from tests.properties.fragments import IS_A, Fragments, spell

FEATURES = {
    "time": 0.8, "lagged": 0.5, "references": 0.6, "moving": 0.35, "nested": 0.4,
    "recursive": 0.4, "contexts": 0.6, "extends": 0.5, "subtypes": 0.4, "combine": 0.5,
    "bound": 0.7, "defaults": 0.4, "numeric": 0.3, "zeros": 0.3, "missing": 0.25,
    "ambiguous": 0.1, "facts": 0.6,
}  # fmt: skip
STATES = [("no", "yes"), ("off", "on"), ("lo", "mid", "hi"), ("0", "1", "010")]
ZONE, SUMMER_TIME = "Europe/Brussels", (1_774_746_000, 1_792_890_000)  # when it starts and ends
STEPS = {"60s": 60, "10m": 600, "500ms": 0.5, "2m": 120}
ENTITIES = {
    "Thing": "abc", "Sub": "ab", "Tiny": "a", "Place": "pq",
    "Site": ["s1", "s2", "s3"], "Post": ["c1"], "Group": ["g1"], "Crew": ["k1"],
}  # fmt: skip


@dataclass(frozen=True)
class Declared:
    name: str
    types: tuple
    temporal: bool = False
    states: tuple = ()
    refers: str | None = None
    numeric: bool = False
    bins: bool = False
    default: str | None = None
    combine: str | None = None
    bare: bool = False  # resident in no fragment
    device: tuple = ()  # hold, silence, pulse and fuse, as pairs
    clock: tuple = ()  # each state's days and hours
    shape: float = 0
    numbers: float = 0

    def keys(self):
        if self.clock:
            return {"clock": dict(zip(self.states, map(list, self.clock), strict=True))}
        keys = {
            "states": list(self.states),
            "bins": [2, 7][: len(self.states) - 1] if self.bins else None,
            "numeric": self.numeric,
            "refers": self.refers,
            "default": self.default,
            "combine": self.combine,
            **dict(self.device),
        }
        return {key: value for key, value in keys.items() if value}


@dataclass(frozen=True)
class Plan:
    features: frozenset
    variables: tuple
    step: str
    facts: float
    groups: float

    def entities(self, kind):
        if kind == "Thing" and "hypotheses" in self.features:
            return [*ENTITIES["Site"], *ENTITIES["Post"]]
        return ENTITIES[kind]

    def tree(self):
        """The knowledge base, as its YAML would load."""
        grouped = "hypotheses" in self.features
        kinds = ["Site", "Post", "Group", "Crew"] if grouped else ["Sub", "Tiny", "Place"]
        tree = {
            "time": {"step": self.step} | ({"zone": ZONE} if "clocks" in self.features else {}),
            "entities": {k: {"is_a": IS_A[k]} if k in IS_A else {} for k in ["Thing", *kinds]},
            "variables": self._variables(),
            "fragments": self._fragments(),
            "hypotheses": self._hypotheses() if grouped else None,
            "facts": self._facts() if "facts" in self.features else None,
            "targets": self._targets(),
        }
        return {key: value for key, value in tree.items() if value}

    def _variables(self):
        declared = {}
        for index, variable in enumerate(self.variables):
            keys = variable.keys()
            for other in self.variables[:index]:
                if other.states and other.keys().items() <= keys.items() and variable.shape < 0.5:
                    own = {key: value for key, value in keys.items() if key not in other.keys()}  # noqa: SIM118
                    keys = {"like": other.name, **own}
                    break
            declared[spell(variable.name, [*variable.types, *["Time"] * variable.temporal])] = keys
        return declared

    def _fragments(self):
        fragments, shared = {}, {}
        for variable in self.variables:
            if variable.bare:
                continue
            own = Fragments(self, variable, Random(variable.shape), Random(variable.numbers)).draw()
            first = next(iter(own))
            if set(own[first]) == {"resident"} and variable.shape > 0.5:
                # Variables over the same attributes may live in one fragment.
                home = shared.setdefault((variable.types, variable.temporal), first)
                if home != first:
                    fragments[home]["resident"] |= own.pop(first)["resident"]
                    for body in own.values():
                        if body.get("extends") == first:
                            body["extends"] = home
            fragments |= own
        return fragments

    def _facts(self):
        rng, facts = Random(self.facts), {}
        timeless = [each for each in self.variables if not each.temporal and not each.numeric]
        for variable in timeless:
            for _ in range(rng.randint(0, 2) if variable.bare else rng.random() < 0.15):
                args = [rng.choice(self.entities(kind)) for kind in variable.types]
                value = rng.choice(variable.states or self.entities(variable.refers))
                if variable.refers not in ("Group", "Crew") or rng.random() < 0.2:
                    facts[spell(variable.name, args)] = "yes" if variable.name == "Link" else value
        return facts

    def _targets(self):
        rng = Random(self.facts)
        options = [
            v for v in self.variables if not v.numeric and (v.refers or v.clock or not v.bare)
        ]
        if "latches" in self.features:
            options = options[-3:]
        return [
            spell(each.name, [rng.choice(self.entities(kind)) for kind in each.types])
            if rng.random() < 0.2
            else each.name
            for each in rng.sample(options, min(len(options), rng.randint(1, 3)))
        ]

    def _hypotheses(self):
        rng, hypotheses = Random(self.groups), {}
        names = {variable.name for variable in self.variables}
        for link in (each for each in self.variables if each.refers):
            gate = {"same": ["Zone"]} if "Zone" in names else {}
            if "Lat" in names:
                gate["distance"] = {"latitude": "Lat", "longitude": "Lon", "km": 500}
            if "within" in self.features:
                gate["within"] = f"{int(STEPS[self.step] * 4000)}ms"
            group = {"entity": link.refers, "rate": rng.choice([0.2, 0.5, 2])}
            group |= {"gate": gate} if gate else {}
            millis = int(STEPS[self.step] * 1000)
            if "duration" in self.features:
                lengths = {f"{millis * n}ms": p for n, p in ((1, 0.6), (rng.choice([3, 9]), 0.4))}
                group |= {"duration": lengths, "per": f"{millis * rng.choice([1, 5])}ms"}
            if "closing" in self.features and rng.random() < 0.9:
                group["close_after"] = f"{millis * rng.choice([1, 3, 8])}ms"
            counts = [{1: 0.3, 2: 0.5, 3: 0.2}, {0: 0.4, 1: 0.6}, {2: 0.5, 4: 0.5}, {"poisson": 2}]
            counts += [{"geometric": 1.5}] * ("duration" in self.features)
            hypotheses.setdefault(link.refers.lower(), group | {"roles": {}})["roles"][
                link.types[0].lower()
            ] = {
                "link": link.name,
                "count": rng.choice(counts),
                "detect": rng.choice([0.3, 0.6, 0.9]),
                "alone": rng.choice([0.05, 0.3, 1]),
            }
        return hypotheses

    def edited(self, rng):
        """The plan after one edit, of the kinds that authors make."""
        variables = list(self.variables)
        index = rng.choice([i for i, each in enumerate(variables) if not each.bare])
        old = variables[index]
        kind = rng.choice(["numbers"] * 3 + ["shape"] * 2 + ["state", "state", "gone", "other"])
        if kind == "other":
            step = rng.choice(["60s", "2m"]) if self.step in ("60s", "2m") else self.step
            return replace(self, step=step, facts=rng.random(), groups=rng.random())
        if kind == "gone" and sum(not each.bare and not each.numeric for each in variables) > 1:
            del variables[index]
        elif kind == "state" and len(old.states) == 3:
            states = (old.states[0], old.states[2])
            device = tuple(pair for pair in old.device if pair[1] != old.states[1])
            default = old.default and states[0]
            variables[index] = replace(old, states=states, default=default, device=device)
        elif kind == "shape":
            variables[index] = replace(old, shape=rng.random())
        else:
            variables[index] = replace(old, numbers=rng.random())
        return replace(self, variables=tuple(variables))


def draw_plan(rng, always=(), never=()):
    features = {name for name, chance in FEATURES.items() if rng.random() < chance}
    features = features - set(never) | set(always)
    step = rng.choice(list(STEPS))
    if "hypotheses" in features:
        features -= {"recursive", "subtypes", "missing", "ambiguous"}
        features |= {"within"} if rng.random() < 0.15 else set()
        variables = _links(rng)
        slots = [(), ("Group",), ("Group",), ("Site",), ("Site",), ("Site",), ("Post",)]
        if "cause" in features:
            cause = Declared("Cause", (), states=rng.choice(STATES), numbers=rng.random())
            variables, slots = [*variables, cause], slots[1:]
        slots += [("Crew",)] * any(each.refers == "Crew" for each in variables)
    else:
        variables = _inputs(rng, features)
        slots = [(), *[("Thing",)] * 5, ("Place",), ("Place",), ("Thing", "Place")]
        slots += [("Sub",)] * ("subtypes" in features) + [("Thing", "Thing")] * (rng.random() < 0.2)
    count = rng.randint(2, 6)
    timeless = rng.randint(0, count // 2) if "time" in features else count
    for index in range(count):
        variable = Declared(f"V{index}", rng.choice(slots), index >= timeless)
        if "hypotheses" in features and index in (0, count - 1):
            variable = replace(variable, types=("Site",) if index else ("Group",))
        variables.append(_resident(rng, features, variable, last=index == count - 1))
    if "latches" in features:  # nothing is below them, and they are hardly ever reported
        for name in ("Latch", "Alarm"):
            latch = Declared(name, rng.choice(slots), temporal=True)
            variables.append(_resident(rng, features, latch, last=False))
    if "lines" in features:
        for name in ("Gauge", "R0", "R1"):
            types = rng.choice([rng.choice(slots), variables[-1].types])
            reading = Declared(name, types, rng.random() < 0.85, numeric=True, bare=name == "Gauge")
            variables.append(replace(reading, shape=rng.random(), numbers=rng.random()))
    if "devices" in features:
        variables = [_device(rng, each, STEPS[step]) for each in variables]
    if "clocks" in features:
        variables[:0] = [
            _clock(rng, n, STEPS[step]) for n in ("Shift", "Tariff")[: rng.randint(1, 2)]
        ]
    return Plan(frozenset(features), tuple(variables), step, rng.random(), rng.random())


def _clock(rng, name, step):
    """Its states change often around 02:00 and 03:00 on a Sunday, as summer time does."""

    def hours():
        start = rng.choice([7200, 10800]) + math.ceil(step * rng.randint(-12, 30))
        end = start + math.ceil(step * rng.choice([1, 2, 3, 7, 25]))
        ends = [time.strftime("%H:%M:%S", time.gmtime(second)) for second in (start, end)]
        if rng.random() < 0.1:
            return f"{rng.choice(['Sat', 'Sun'])} 23:00-{ends[1]}"
        return rng.choice(["", "", "Sun ", "Fri-Mon ", "Mon-Sat "]) + "-".join(ends)

    states = rng.choice(STATES)
    times = [tuple(hours() for _ in range(rng.choice([1, 4, 12]))) for _ in states[1:]]
    return Declared(name, (), True, states, bare=True, clock=(*times, ("else",)), shape=1)


def _links(rng):
    variables = [Declared("SiteOf", ("Site",), refers="Group", bare=True)]
    if rng.random() < 0.4:
        variables.append(Declared("PostOf", ("Post",), refers="Group", bare=True))
    elif rng.random() < 0.15:
        variables.append(Declared("CrewOf", ("Site",), refers="Crew", bare=True))
    if rng.random() < 0.5:
        default = "north" if rng.random() < 0.3 else None
        zones = ("north", "south")
        variables.append(Declared("Zone", ("Thing",), states=zones, default=default, bare=True))
    if rng.random() < 0.15:
        variables += [Declared(n, ("Thing",), numeric=True, bare=True) for n in ("Lat", "Lon")]
    return variables


def _inputs(rng, features):
    """The references, relations and contexts that no fragment is about."""

    def declare(name, types, **keys):
        moving = {"time", "moving"} <= features and rng.random() < 0.5
        return Declared(name, types, moving, bare=True, shape=rng.random(), **keys)

    variables = []
    if "references" in features:
        options = [
            ("In", ("Thing",), "Place", 0.7),
            ("Up", ("Thing",), "Thing", 0.6),
            ("Hub", ("Place",), "Sub" if "subtypes" in features else "Thing", 0.3),
            ("Focus", (), "Thing", 0.12),
        ]
        variables += [declare(n, a, refers=to) for n, a, to, p in options if rng.random() < p]
    if {"bound", "combine"} <= features:
        default = "no" if rng.random() < 0.7 or "missing" not in features else None
        link = declare("Link", ("Thing", "Thing"), states=STATES[0], default=default)
        variables.append(replace(link, bare="priors" not in features, numbers=link.shape))
    if "contexts" in features and features & {"defaults", "missing"}:
        states = rng.choice(STATES)
        default = rng.choice(states) if "defaults" in features else None
        variables.append(declare("Mode", ("Thing",), states=states, default=default))
    if "subtypes" in features:
        kind = rng.choice(["Sub", "Tiny"])
        variables.append(Declared("Tag", (kind,), states=STATES[0], default="no", bare=True))
    return variables


def _resident(rng, features, variable, last):
    variable = replace(variable, shape=rng.random(), numbers=rng.random())
    if "numeric" in features and last:
        return replace(variable, numeric=True)
    states = rng.choice(STATES)
    combines = ["noisy-max", "sum"] + ["noisy-or", "noisy-or", "noisy-and"] * (len(states) == 2)
    return replace(
        variable,
        states=states,
        bins="numeric" in features and states[0] == "lo",
        default=rng.choice(states) if "defaults" in features and rng.random() < 0.25 else None,
        combine=rng.choice(combines) if "combine" in features and rng.random() < 0.45 else None,
    )


def _device(rng, variable, step):
    keys = {}
    if variable.temporal and rng.random() < 0.45:
        keys["hold"] = f"{int(step * 1000 * rng.choice([0.5, 1, 2.5, 6, 40]))}ms"
    if variable.temporal and variable.states:
        if rng.random() < 0.3:
            keys["silence"] = variable.states[0]
        if rng.random() < 0.3:
            keys["pulse"] = variable.states[-1]
    rng = Random(hash(rng.getstate()[1]))  # leaves the rest of a pinned seed's plan as it is
    if "hold" in keys and rng.random() < 0.25:
        keys["hold"] = "forever"
    if not variable.refers and rng.random() < 0.35:
        keys["fuse"] = "strongest"
    return replace(variable, device=tuple(keys.items()))
