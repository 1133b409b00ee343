"""The fully unrolled network: every finding, the targets, and all their ancestors."""

import math
from collections import defaultdict
from dataclasses import replace
from functools import cached_property, reduce
from itertools import product

import networkx as nx
import numpy as np

from tests.oracle.elimination import eliminate
from tests.oracle.findings import Node
from tests.oracle.memory import Memory
from tests.oracle.retrieval import Retrieval, Undecided

MERGE = {"noisy-or": max, "noisy-max": max, "noisy-and": min, "sum": lambda a, b: a + b}


class NoAnswer(Exception):
    """The right answer is an error with one of `codes`, or with any code if there are none."""

    def __init__(self, *codes, missing=()):
        super().__init__(*codes)
        self.codes, self.missing = set(codes), set(missing)


class Network:
    def __init__(self, retrieval, targets=()):
        self.retrieval, self.evidence, self.model = retrieval, retrieval.evidence, retrieval.model
        self.targets = tuple(targets)
        self.remembered = Memory(self.evidence).start
        self.families = self._unroll([*self.evidence.findings, *targets])
        arcs = ((parent, node) for node, f in self.families.items() for parent in f.parents())
        if self.model.ranges and not nx.is_directed_acyclic_graph(nx.DiGraph(arcs)):
            raise Undecided("unreported relations close a cycle")
        self.domains = {node: self._domain(node) for node in self.families}

    def _unroll(self, roots):
        # A chain's start decides its parents, and so other chains' starts. Guess the starts, and
        # derive them again from the guess until the two agree.
        guesses = [{}]
        while True:
            nodes, starts = self._ancestors(roots, guesses[-1])
            if starts == guesses[-1]:
                return {
                    node: self.retrieval.family(node, self._is_first(node, starts))
                    for node in nodes
                }
            if starts in guesses:
                raise Undecided("the chains have no one latest start")
            guesses.append(starts)

    def _is_first(self, node, starts):
        return node.step is None or node.step <= min(
            starts[node.chain], self.remembered(node.chain)
        )

    def _ancestors(self, roots, guess):
        """A `t-1` arc needs a start that was really derived, so no chain holds itself up."""
        nodes, starts, todo = {}, {}, list(roots)
        while todo:
            node = todo.pop()
            if node in nodes:
                continue
            nodes[node] = None
            if node.step is not None and node.step > self.remembered(node.chain):
                todo += self.retrieval.family(node, False).parents()
            elif node.step is None or node.step <= guess.get(node.chain, math.inf):
                todo += self.retrieval.family(node, True).parents()
            if node.step is not None:
                start = starts.setdefault(node.chain, node.step)
                if start != node.step:
                    starts[node.chain] = min(start, node.step)
                    later = node._replace(step=max(start, node.step))
                    todo += self.retrieval.family(later, False).parents()
        return nodes, starts

    def _domain(self, node):
        variable = self.model.variables[node.variable]
        if variable.numeric:
            return (None,)
        if self.evidence.has(node):
            return tuple(self.evidence.likelihood(node))
        if variable.default is not None and not self.families[node].influenced():
            return (variable.default,)
        return variable.states

    def hidden(self, node):
        return len(self.domains[node]) > 1

    @cached_property
    def factors(self):
        return list(map(self._factor, self.families))

    def _factor(self, node):
        variable, family = self.model.variables[node.variable], self.families[node]
        findings = self.evidence.findings.get(node, ())
        scope = [*family.parents(), node]
        if variable.numeric:
            weights, numbers = [1.0], tuple(finding.number for finding in findings)
        else:
            likelihood = self.evidence.likelihood(node) or {}
            weights, numbers = [likelihood.get(value, 1.0) for value in self.domains[node]], ()
        if any(map(self.evidence.unknown, scope[:-1])):
            flat = np.ones([len(self.domains[each]) for each in scope])
            array = flat * weights / (len(variable.states) or 1)
        elif family.influenced():
            cases = tuple(
                (
                    case,
                    tuple(
                        (i.distribution, tuple(map(scope.index, i.parents)), self._read(i))
                        for i in influences
                    ),
                )
                for case, influences in family.cases.items()
            )
            key = variable, cases, tuple(self.domains[each] for each in scope), numbers
            if key not in self.model.memo:
                self.model.memo[key] = table(*key)
            array = self.model.memo[key] * weights
        elif findings and not self.evidence.reported(node):
            array = np.array(weights) / (len(variable.states) or 1)
        else:
            array = np.array(weights) / len(weights)
        scope = tuple(filter(self.hidden, scope))
        return scope, array.reshape([len(self.domains[each]) for each in scope])

    def _read(self, influence):
        return tuple(map(self.evidence.reading, influence.regressors))

    def faults(self, node):
        """The error codes that a question gets if it depends on this node's distribution."""
        variable, family = self.model.variables[node.variable], self.families[node]
        counts = {len(influences) for influences in family.cases.values()}
        stands_alone = counts == {0} and self.evidence.has(node)
        if 0 in counts and variable.default is None and not stands_alone:
            yield "incomplete"
        if max(counts) > 1 and not variable.combine:
            yield "ambiguous"

    @cached_property
    def requisite(self):
        """The nodes whose distributions are neither barren nor d-separated from the targets."""
        return self.connected(self.hidden)

    @cached_property
    def maybe_requisite(self):
        """The same, if only reported values block a trail, not all that is certain."""
        return self.connected(lambda node: not self.evidence.reported(node))

    def connected(self, is_open):
        scopes, users = {}, defaultdict(list)
        for node, family in self.families.items():
            scopes[node] = list(filter(is_open, [*family.parents(), node]))
            for each in scopes[node]:
                users[each].append(node)
        nodes, todo = {}, list(self.targets)
        while todo:
            for node in users.pop(todo.pop(), ()):
                nodes[node] = None
                todo += scopes[node]
        return list(nodes)

    def log_evidence(self):
        return eliminate(self.factors)[1]

    def possible(self):
        positive = not self.model.has_zeros or all(a.all() for _, a in self.factors)
        return positive or self.log_evidence() > -math.inf

    def posterior(self):
        """The targets' joint distribution, by tuple of values."""
        faults = [(code, node) for node in self.requisite for code in self.faults(node)]
        if faults:
            missing = [node for code, node in faults if code == "incomplete"]
            raise NoAnswer(*(code for code, _ in faults), missing=missing)
        keep = tuple(dict.fromkeys(filter(self.hidden, self.targets)))
        array, _ = eliminate(list(map(self._factor, self.requisite)), keep)
        if array is None:  # the question started a chain earlier, or gave an entity a type
            raise NoAnswer
        if not self.possible():
            raise Undecided("the question makes unrelated evidence impossible")
        joint = {}
        for index in np.ndindex(array.shape):
            at = dict(zip(keep, index, strict=True))
            values = tuple(self.domains[node][at.get(node, 0)] for node in self.targets)
            joint[values] = float(array[index])
        return joint

    def readings(self, target, reading):
        """The joint distribution of a node and an unreported reading, over a fine grid."""
        family = self.families[reading]
        if any(self.faults(reading)):
            raise NoAnswer
        self.targets = nodes = (target, *family.parents())
        grid = np.linspace(-80, 80, 1601)
        joint = np.zeros((len(self.domains[target]), len(grid)))
        for values, probability in self.posterior().items():
            value = dict(zip(nodes, values, strict=True))
            (each,) = family.cases[tuple(map(value.get, family.selectors))]
            mean, deviation = each.distribution.row(
                [*map(value.get, each.parents)], self._read(each)
            )
            curve = np.exp(-(((grid - mean) / deviation) ** 2) / 2)
            joint[self.domains[target].index(value[target])] += probability * curve / curve.sum()
        return joint


def table(variable, cases, domains, numbers):
    """A node's distribution, one row at a time. `domains` ends with the node's own."""
    if math.prod(map(len, domains)) > 6_000:
        raise Undecided("too many parents")
    selectors, cases, rows = len(cases[0][0]), dict(cases), []
    for values in product(*domains[:-1]):
        given = [
            distribution.row([values[index] for index in parents], readings)
            for distribution, parents, readings in cases[values[:selectors]]
        ]
        if variable.numeric:
            rows.append([math.prod(_density(x, *given[0]) for x in numbers if len(given) == 1)])
        else:
            row = _combine(variable, given)
            rows.append([row[variable.states.index(state)] for state in domains[-1]])
    return np.array(rows, dtype=float).reshape([len(domain) for domain in domains])


def _density(x, mean, deviation):
    return math.exp(-(((x - mean) / deviation) ** 2) / 2) / (deviation * math.sqrt(math.tau))


def _combine(variable, rows):
    count = len(variable.states)
    if not rows and variable.default is not None:
        return [float(state == variable.default) for state in variable.states]
    if not rows or (len(rows) > 1 and not variable.combine):
        return [1 / count] * count  # only ever used to judge whether evidence is possible

    def merge(left, right):
        merged = [0.0] * count
        for i, j in product(range(count), repeat=2):
            merged[min(MERGE[variable.combine](i, j), count - 1)] += left[i] * right[j]
        return merged

    return reduce(merge, rows)


def has_cycle(evidence, unreported=False):
    """Whether instances form a cycle within a step, in any case, even for entities yet to come."""
    strangers = [(f"any {kind}", kind) for kind in evidence.model.is_a]
    evidence, graph = evidence.naming(strangers), nx.DiGraph()
    evidence = evidence if unreported else replace(evidence, known={})
    retrieval = Retrieval(evidence)
    if "cycle" in retrieval.memo:
        return retrieval.memo["cycle"]
    reported = {step for (_, step), nodes in retrieval.found.items() if nodes} - {None}
    steps = {step + lag for step in reported for lag in (0, 1)} | {min(reported, default=0) - 1}
    for name in _recursive(retrieval.model):
        variable = retrieval.model.variables[name]
        for args in product(*map(evidence.entities, variable.types)):
            for step, first in product(steps if variable.temporal else [None], (True, False)):
                node = Node(name, args, step)
                family = retrieval.family(node, first)
                if not any(map(evidence.unknown, family.selectors)):  # a report may rule it out
                    above = family.parents() + family.regressors()
                    graph.add_edges_from((parent, node) for parent in above)
    return retrieval.memo.setdefault("cycle", not nx.is_directed_acyclic_graph(graph))


def _recursive(model):
    """The variables that can be their own ancestors within a step."""
    graph = nx.DiGraph()
    for name, rules in model.rules.items():
        for rule in rules:
            terms = [term for term, _ in rule.when]
            terms += [term for each in rule.alternatives for term in each.parents + each.regressors]
            graph.add_edges_from((term.variable, name) for term in terms if term.lag != 1)
    return {name for cycle in nx.simple_cycles(graph) for name in cycle}
