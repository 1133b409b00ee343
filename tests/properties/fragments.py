"""Random fragments for one variable."""

from itertools import pairwise, product

IS_A = {"Sub": "Thing", "Tiny": "Sub", "Site": "Thing", "Post": "Thing"}


def fits(kind, slot):
    return kind == slot or (kind in IS_A and fits(IS_A[kind], slot))


def spell(name, args):
    return f"{name}({', '.join(args)})" if args else name


class Fragments:
    """`shape` draws the structure and `numbers` the probabilities, so either can change alone."""

    def __init__(self, plan, child, shape, numbers):
        self.child, self.shape, self.numbers = child, shape, numbers
        self.on, self.variables = plan.features.__contains__, plan.variables
        self.references = [each for each in plan.variables if each.refers]
        self.discrete = [each for each in plan.variables if each.states]
        if self.on("hypotheses"):  # a world's weight needs every distribution
            self.discrete = [each for each in self.discrete if each.default or not each.bare]
        self.clocks = [each for each in plan.variables if each.clock]
        self.discrete += [each for each in self.clocks if each not in self.discrete]
        self.readings = [each for each in plan.variables if each.numeric and self.on("lines")]
        self.scope = dict(zip("xy", child.types, strict=False))
        self.fragments, self.certain, self.slopes = {}, False, 0

    def chance(self, feature, probability):
        return self.shape.random() < probability and self.on(feature)

    def draw(self):
        if self.child.name == "Link":
            self.fragments["link"] = {"resident": {self.resident(): self.distribution({})}}, {}
            return {"link": self.fragments["link"][0]}
        context = self.context(self.scope) if self.chance("contexts", 0.35) else None
        if context:
            term, states = context
            cut = self.shape.randrange(1, len(states))
            may_lack = self.child.default or self.chance("missing", 0.4)
            if self.may_not_exist(term):
                base = None if may_lack else self.add({}, {}, self.scope)
                self.add({term: states[:cut]}, {}, self.scope, base)
            else:
                self.add({term: states[:cut]}, {}, self.scope)
                if not may_lack:
                    self.add({term: states[cut:]}, {}, self.scope)
        else:
            self.add({}, {}, self.scope)
        if self.child.combine:
            for _ in range(self.shape.randint(1, 2)):
                self.influence()
        elif self.chance("ambiguous", 0.2):
            self.influence()
        while len(self.fragments) < 5 and self.chance("extends", 0.4):
            self.refine(self.shape.choice(list(self.fragments)))
        return {name: body for name, (body, _) in self.fragments.items()}

    def add(self, when, subtypes, scope, extends=None):
        name = f"{self.child.name.lower()}_{len(self.fragments)}"
        when = {
            term: wanted[0] if isinstance(wanted, list) and len(wanted) == 1 else wanted
            for term, wanted in when.items()
        }
        body = {"extends": extends, "for": subtypes, "when": when}
        body = {key: value for key, value in body.items() if value}
        body["resident"] = {self.resident(): self.alternatives(scope)}
        self.fragments[name] = body, scope
        return name

    def resident(self):
        return spell(self.child.name, [*self.scope, *["t"] * self.child.temporal])

    def influence(self):
        when, scope = self.binder(self.scope) if self.chance("bound", 0.8) else ({}, self.scope)
        if self.chance("contexts", 0.4) and (context := self.context(scope)):
            when.setdefault(context[0], [self.shape.choice(context[1])])
        self.add(when, *self.narrow(scope, 0.25))

    def refine(self, parent):
        subtypes, scope = self.narrow(self.fragments[parent][1], 0.5)
        when = {}
        if "z" not in scope and self.child.combine and self.chance("bound", 0.3):
            when, scope = self.binder(scope)
        elif (not subtypes or self.shape.random() < 0.3) and (context := self.context(scope)):
            when = {context[0]: [self.shape.choice(context[1])]}
        if not when.keys() & self.inherited(parent):
            # Two refinements of one fragment would both apply, which only `combine` allows.
            siblings = any(body.get("extends") == parent for body, _ in self.fragments.values())
            if self.child.combine or not siblings or self.on("ambiguous"):
                self.add(when, subtypes, scope, parent)

    def inherited(self, name):
        body = self.fragments[name][0]
        return {
            *body.get("when", ()),
            *(self.inherited(body["extends"]) if "extends" in body else ()),
        }

    def narrow(self, scope, probability):
        options = [
            (name, kind) for name in scope for kind in ("Sub", "Tiny")
            if kind != scope[name] and fits(kind, scope[name])
        ]  # fmt: skip
        if options and self.chance("subtypes", probability):
            subtypes = dict([self.shape.choice(options)])
            return subtypes, scope | subtypes
        return {}, scope

    def binder(self, scope):
        """A `when` line that binds a new attribute z, and the scope with z in it."""
        options = []
        for variable in self.variables:
            if variable.temporal > self.child.temporal:
                continue
            time = [self.time()] * variable.temporal
            if variable.refers:
                for name, kind in scope.items():
                    if variable.types and fits(kind, variable.types[0]):
                        options.append((variable, [name, *time], "z", variable.refers))
                    if variable.types and fits(kind, variable.refers):
                        options += [(variable, ["z", *time], name, variable.types[0])] * 2
            elif variable.name == "Link":
                for name in (name for name in scope if fits(scope[name], "Thing")):
                    options += [(variable, ["z", name, *time], ["yes"], "Thing")] * 3
            elif variable.states and len(variable.types) == 1 and self.earlier(variable):
                rare = self.shape.random() < 0.3 and not self.on("hypotheses")
                last = list(variable.states[-1:])
                options += [(variable, ["z", *time], last, variable.types[0])] * rare
        if not options:
            return {}, scope
        variable, args, wanted, kind = self.shape.choice(options)
        return {spell(variable.name, args): wanted}, scope | {"z": kind}

    def context(self, scope):
        for _ in range(6):
            variable = self.shape.choice(self.discrete + self.clocks * 2)
            lagged = variable.temporal and self.chance("lagged", 0.25)
            if (lagged or self.earlier(variable)) and (term := self.term(variable, scope, lagged)):
                return term, list(variable.states)
        return None

    def may_not_exist(self, term):
        return "t-1" in term or any(each.name in term for each in self.references + self.readings)

    def earlier(self, variable):
        return self.variables.index(variable) < self.variables.index(self.child)

    def time(self):
        return "t-1" if self.chance("lagged", 0.15) else "t"

    def term(self, variable, scope, lagged, depth=0):
        if variable.temporal > self.child.temporal:
            return None
        args = []
        for slot in variable.types:
            options = [name for name in scope if fits(scope[name], slot)]
            options += ["z"] * 3 * ("z" in options)
            if depth < 1 + self.on("nested") and (not options or self.shape.random() < 0.35):
                paths = [
                    self.term(reference, scope, self.time() == "t-1", depth + 1)
                    for reference in self.references
                    if fits(reference.refers, slot)
                ]
                options = list(filter(None, paths)) or options
            if not options:
                return None
            args.append(self.shape.choice(options))
        return spell(variable.name, args + ["t-1" if lagged else "t"] * variable.temporal)

    def parents(self, scope):
        parents = {}
        if (
            self.child.temporal
            and self.child.states
            and (self.shape.random() < 0.6 or self.child.name == "Latch")
        ):
            parents[spell(self.child.name, [*self.scope, "t-1"])] = self.child
        if self.on("cause") and self.child.types == ("Group",):
            parents |= {each.name: each for each in self.discrete if each.name == "Cause"}
        wanted = len(parents) + self.shape.choice([1, 1, 2])
        for _ in range(8):
            variable = self.shape.choice(self.discrete)
            lagged = variable.temporal and self.chance("lagged", 0.3)
            term = self.term(variable, scope, lagged)
            if len(parents) == wanted or not term or (variable.bare and self.shape.random() < 0.8):
                continue
            elsewhere = "(z" in term or any(each.name in term for each in self.references)
            if lagged or self.earlier(variable) or (elsewhere and self.chance("recursive", 0.7)):
                parents[term] = variable
        for variable in self.clocks + self.readings * self.child.numeric:
            lagged = variable.temporal and self.shape.random() < (0.1 if variable.clock else 0.5)
            term = self.term(variable, scope, lagged)
            elsewhere = "(z" in (term or "") or self.may_not_exist((term or "").partition("(")[2])
            may = lagged or self.earlier(variable) or (elsewhere and self.chance("recursive", 0.7))
            if term and may and self.shape.random() < 0.45:
                parents[term] = variable
        return parents

    def alternatives(self, scope):
        choices = [self.parents(scope)]
        while doubtful := list(filter(self.may_not_exist, choices[-1])):
            if self.chance("missing", 0.15) or (self.child.default and self.shape.random() < 0.3):
                break
            gone = self.shape.sample(doubtful, self.shape.randint(1, len(doubtful)))
            parents = {term: each for term, each in choices[-1].items() if term not in gone}
            if len(choices) == 1 and self.shape.random() < 0.25:
                parents = self.parents(scope)
            if self.readings and self.shape.random() < 0.3:
                parents = {
                    term: each for term, each in parents.items() if self.shape.random() < 0.4
                }
            choices.append(parents)
        specs = [self.distribution(parents) for parents in choices]
        return specs if len(specs) > 1 else specs[0]

    def distribution(self, parents):
        numbers = self.numbers
        if self.child.combine == "noisy-or" and self.shape.random() < 0.7:
            spec = {"causes": {term: self.strength() for term in parents}} if parents else {}
            leaks = not parents or not self.on("zeros") or numbers.random() < 0.5
            return spec | ({"leak": numbers.randint(1, 30) / 100} if leaks else {})
        kind = "normal" if self.child.numeric else "table"
        given = {"given": ", ".join(parents)} if parents else {}
        self.slopes = sum(each.numeric for each in parents.values())
        if len(parents) == self.slopes:
            return given | {kind: self.row()}
        self.certain = self.on("logic") and numbers.random() < 0.5
        rows = {}
        states = [each.states for each in parents.values() if not each.numeric]
        if numbers.random() < 0.3:
            for _ in range(2):
                cells = [numbers.choice(["_", *own, " | ".join(own[:2])]) for own in states]
                if any(cell in own for cell, own in zip(cells, states, strict=True)):
                    rows[", ".join(cells)] = self.row()
            rows["else"] = self.row()
        else:
            rows = {", ".join(cells): self.row() for cells in product(*states)}
        self.certain = False
        return given | {kind: rows}

    def strength(self):
        certain = self.on("zeros") and self.numbers.random() < (0.7 if self.on("logic") else 0.2)
        return 1 if certain else self.numbers.randint(5, 95) / 100

    def row(self):
        numbers, states = self.numbers, self.child.states
        if self.child.numeric:
            slopes = [numbers.randint(-6, 10) / 10 for _ in range(self.slopes)]
            return [numbers.randint(-3, 12), *slopes, numbers.randint(2, 6)]
        if self.certain:
            return {numbers.choice(states): 1}
        cuts = [0, *sorted(numbers.sample(range(1, 100), len(states) - 1)), 100]
        if self.on("zeros") and numbers.random() < 0.4:
            index = numbers.randrange(1, len(states))
            cuts[index] = cuts[index + numbers.choice([-1, 1])]
        row = [(high - low) / 100 for low, high in pairwise(cuts)]
        if numbers.random() < 0.1 and 0 < row[0] < 1:
            row[0] = round(row[0] + 0.0005, 4)
        if numbers.random() < 0.15:
            return {state: p for state, p in zip(states, row, strict=True) if p}
        return row
