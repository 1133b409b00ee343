"""Which fragments give a node its distribution, in every case of its uncertain contexts."""

from collections import Counter, defaultdict
from itertools import product
from typing import NamedTuple

from tests.oracle.findings import Node
from tests.oracle.language import Term


class Undecided(Exception):
    """The oracle has no opinion: the question is too large, or has no single right answer."""


class Influence(NamedTuple):
    distribution: object
    parents: tuple
    origin: tuple = ()  # whatever the retrieval notes about the fragment instance
    regressors: tuple = ()


class Family(NamedTuple):
    """A node's influences for each combination of its selectors' values."""

    selectors: tuple
    cases: dict

    def parents(self):
        given = [p for case in self.cases.values() for each in case for p in each.parents]
        return list(dict.fromkeys([*self.selectors, *given]))

    def regressors(self):
        return [node for case in self.cases.values() for each in case for node in each.regressors]

    def influenced(self):
        return any(self.cases.values())


class _Split(Exception):
    """The outcome may depend on this uncertain node."""


class Retrieval:
    def __init__(self, evidence):
        self.evidence, self.model = evidence, evidence.model
        self.found, self._asking = defaultdict(list), set()
        contexts = [node for node in evidence.findings if node.variable in self.model.selectors]
        readings = [node for node in evidence.findings if node.variable in self.model.regressors]
        for node in (*contexts, *readings):
            self.found[node.variable, node.step].append(node)
        # Retrieval reads nothing else, so evidence that agrees on this can share its results.
        read = (
            frozenset((node, tuple(evidence.likelihood(node))) for node in contexts),
            frozenset(readings),
            frozenset(evidence.values.items()),
            frozenset((entity, frozenset(types)) for entity, types in evidence.types.items()),
            frozenset((entity, frozenset(types)) for entity, types in evidence.known.items()),
            type(self),
        )
        self.memo = self.model.memo.setdefault(read, {})

    def possible(self, node):
        """The values that a context or reference can take."""
        if node not in self.memo:
            variable = self.model.variables[node.variable]
            likelihood = self.evidence.likelihood(node)
            values = variable.states if likelihood is None else tuple(likelihood)
            if likelihood is None and variable.default is not None and not self._influenced(node):
                values = (variable.default,)
            self.memo[node] = values
        return self.memo[node]

    def _influenced(self, node):
        if node.chain in self._asking:  # it selects its own fragments, a step later
            return True
        self._asking.add(node.chain)
        try:
            return any(self.family(node, first).influenced() for first in (True, False))
        finally:
            self._asking.remove(node.chain)

    def is_read(self, case, node):
        """A numeric parent exists only where it has a finding."""
        return node in self.evidence.findings

    def origin(self, case, rule, binding, distribution):
        return ()

    def family(self, node, first):
        """`first` says whether the node is at the first step of its chain."""
        if (node, first) not in self.memo:
            self.memo[node, first] = self._family(node, first)
        return self.memo[node, first]

    def _family(self, node, first):
        selectors = []
        while True:
            cases = list(product(*map(self.possible, selectors)))
            if len(cases) > 2000:
                raise Undecided("too many cases")
            try:
                outcomes = {
                    case: _Case(self, node, first, zip(selectors, case, strict=True)).influences()
                    for case in cases
                }
            except _Split as split:
                selectors.append(split.args[0])
            else:
                break
        for index in reversed(range(len(selectors))):  # drop those that select nothing
            fewer = {case[:index] + case[index + 1 :]: each for case, each in outcomes.items()}
            if all(
                Counter(fewer[case[:index] + case[index + 1 :]]) == Counter(each)
                for case, each in outcomes.items()
            ):
                outcomes = fewer
                del selectors[index]
        return Family(tuple(selectors), outcomes)


class _Case:
    """One node, with a value chosen for each uncertain context and reference."""

    def __init__(self, retrieval, node, first, chosen):
        self.retrieval, self.model = retrieval, retrieval.model
        self.node, self.first, self.chosen = node, first, dict(chosen)

    def influences(self):
        instances = [
            (rule, binding)
            for rule in self.model.rules[self.node.variable]
            for binding in self.bindings(rule)
            if self.applies(rule, binding)
        ]
        influences = []
        for rule, binding in instances:
            bound = [name for name in binding if name not in rule.attributes]
            if any(
                rule.fragment in other.ancestors and all(its[a] == binding[a] for a in bound)
                for other, its in instances
            ):
                continue
            for distribution in rule.alternatives:
                parents = tuple(self.ground(term, binding) for term in distribution.parents)
                read = tuple(self.ground(term, binding) for term in distribution.regressors)
                if None not in parents + read and all(
                    self.retrieval.is_read(self, n) for n in read
                ):
                    origin = self.retrieval.origin(self, rule, binding, distribution)
                    influences.append(Influence(distribution, parents, origin, read))
                    break
        return tuple(influences)

    def value(self, node):
        if node in self.chosen:
            return self.chosen[node]
        possible = self.retrieval.possible(node)
        if len(possible) > 1:
            raise _Split(node)
        return possible[0]

    def step(self, term):
        return None if term.lag is None else self.node.step - term.lag

    def known(self, term, binding):
        """The node of a context or reference, which needs no earlier step if it is reported."""
        node = self.ground(term, binding, parent=False)
        if node and term.lag == 1 and self.first:
            return node if len(self.retrieval.evidence.likelihood(node) or ()) == 1 else None
        return node

    def ground(self, term, binding, parent=True):
        """The node that a term stands for, or None if it does not exist."""
        if term.lag == 1 and self.first and parent:
            return None
        args = []
        for arg in term.args:
            if isinstance(arg, Term):
                reference = self.known(arg, binding)
                args.append("none" if reference is None else self.value(reference))
            else:
                args.append(binding[arg])
        return None if "none" in args else Node(term.variable, tuple(args), self.step(term))

    def applies(self, rule, binding):
        types = self.retrieval.evidence.types
        if any(kind not in types.get(binding[name], ()) for name, kind in rule.subtypes):
            return False
        for term, wanted in rule.when:
            node = self.known(term, binding)
            allowed = [binding[wanted]] if isinstance(wanted, str) else wanted
            if node is None or self.value(node) not in allowed:
                return False
        return True

    def bindings(self, rule):
        start = _unify({}, rule.attributes, self.node.args)
        return [] if start is None else self._complete(rule, start)

    def _complete(self, rule, binding):
        """Every way to bind the attributes that occur only in `when`."""
        lines = [line for term, wanted in rule.when for line in [(term, wanted), *_inner(term)]]
        unbound = [line for line in lines if not set(_mentions(line)) <= set(binding)]
        if not unbound:
            return [binding]
        strict = [line for line in unbound if self._needs_report(*line)]
        strict.sort(
            key=lambda line: (
                not set(_mentions(line)) & set(binding),
                self.model.variables[line[0].variable].default is None,
            )
        )
        results = []
        for line in strict[:1] or unbound:
            ranged = () if strict else self._range(rule, line[0], binding)
            for match in (*self._matches(*line, binding), *ranged):
                results += [each for each in self._complete(rule, match) if each not in results]
        return results

    def _range(self, rule, term, binding):
        """A context with a distribution ranges over the known entities that fit all such lines."""
        free = sorted({arg for arg in term.args if isinstance(arg, str)} - set(binding))
        slots = {
            slot
            for other, _ in rule.when
            if self.model.rules[other.variable]
            for slot in zip(other.args, self.model.variables[other.variable].types, strict=True)
        }
        known = self.retrieval.evidence.known
        for entities in product(known, repeat=len(free)) if self.model.rules[term.variable] else ():
            more = dict(zip(free, entities, strict=True))
            if all(kind in known[more[name]] for name, kind in slots if name in more):
                yield binding | more

    def _needs_report(self, term, wanted):
        variable = self.model.variables[term.variable]
        by_default = not isinstance(wanted, str) and variable.default in wanted
        return not self.model.rules[term.variable] and not by_default

    def _matches(self, term, wanted, binding):
        for node in self.retrieval.found[term.variable, self.step(term)]:
            for match in self._match_args(term.args, node.args, binding):
                if not isinstance(wanted, str):
                    yield match
                    continue
                for value in self.retrieval.possible(node):
                    if value != "none" and (both := _unify(match, [wanted], [value])):
                        yield both

    def _match_args(self, args, entities, binding):
        if not args:
            yield binding
            return
        if isinstance(args[0], Term):
            inner = self._matches(args[0], "=", binding | {"=": entities[0]})
            heads = [{k: v for k, v in each.items() if k != "="} for each in inner]
            heads = [binding | head for head in heads]
        else:
            heads = [_unify(binding, args[:1], entities[:1])]
        for head in heads:
            if head is not None:
                yield from self._match_args(args[1:], entities[1:], head)


def _inner(term):
    """The references within a term, as lines of a context that want any entity."""
    nested = [arg for arg in term.args if isinstance(arg, Term)]
    return [line for arg in nested for line in [(arg, ()), *_inner(arg)]]


def _mentions(line):
    term, wanted = line
    return term.attributes() + ([wanted] if isinstance(wanted, str) else [])


def _unify(binding, attributes, entities):
    binding = dict(binding)
    for attribute, entity in zip(attributes, entities, strict=True):
        if binding.setdefault(attribute, entity) != entity:
            return None
    return binding
