"""The earliest report that a chain should remember, from a graph of all temporal chains."""

import math
from dataclasses import replace
from functools import cached_property

import networkx as nx

from tests.oracle.findings import Finding, Node
from tests.oracle.language import Term
from tests.oracle.retrieval import Retrieval


class _AnyStep(Retrieval):
    """At step 0, every temporal context and reference is uncertain."""

    def possible(self, node):
        variable = self.model.variables[node.variable]
        if not variable.temporal:
            return super().possible(node)
        if variable.refers:
            return ("none", *sorted(self.evidence.values.get(node.chain, ())))
        return variable.states or (False, True)

    def is_read(self, case, node):
        return super().is_read(case, node) if node.step is None else case.value(node)

    def origin(self, case, rule, binding, distribution):
        terms = [*(term for term, _ in rule.when), *distribution.parents, *distribution.regressors]
        for term in terms:
            terms += [arg for arg in term.args if isinstance(arg, Term)]
        nodes = [case.ground(term, binding, parent=False) for term in terms]
        bound = frozenset(e for name, e in binding.items() if name not in rule.attributes)
        nodes = [node for node in nodes if not self.model.variables[node.variable].clock]
        return tuple(node.chain for node in nodes if node.step is not None), bound


class Memory:
    def __init__(self, evidence):
        self.evidence, self.graph, self.starts = evidence, nx.DiGraph(), {}
        self.explored = set()

    @cached_property
    def retrieval(self):
        findings = {
            node: said for node, said in self.evidence.findings.items() if node.step is None
        }
        for chain, entities in self.evidence.values.items():
            variable = self.evidence.model.variables[chain[0]]
            values = ["none", *sorted(entities)] if variable.refers else variable.states
            for step in () if variable.numeric else (0, -1):
                findings[Node(*chain, step)] = [Finding(None, dict.fromkeys(values, 1.0))]
        return _AnyStep(replace(self.evidence, findings=findings))

    def ancestors(self, chain):
        """With the chain itself, if it is its own."""
        todo = [chain]
        for child in todo:
            if child not in self.explored:
                self.explored.add(child)
                self.graph.add_node(child)
                todo += self._link(child)
        return set().union(*map(self._from, self.graph.predecessors(chain)))

    def _from(self, chain):
        return {chain, *nx.ancestors(self.graph, chain)}

    def _link(self, child):
        for first in (True, False):
            for influences in self.retrieval.family(Node(*child, 0), first).cases.values():
                for parents, bound in (each.origin for each in influences):
                    for parent in parents:
                        self.graph.add_edge(parent, child)
                        self.graph.edges[parent, child].setdefault("bound", set()).update(bound)
                        yield parent

    def start(self, chain):
        """Infinite if there is no such report."""
        if chain not in self.starts:
            self.starts[chain] = math.inf
            for reported, step in sorted(self.evidence.firsts.items(), key=lambda pair: pair[1]):
                if self._is_lagged(chain[0]) and self._remembers(chain, reported):
                    self.starts[chain] = step
                    break
        return self.starts[chain]

    def _is_lagged(self, name):
        terms = []
        for rule in self.evidence.model.rules[name]:
            terms += [term for term, _ in rule.when]
            terms += [term for each in rule.alternatives for term in each.parents + each.regressors]
        for term in terms:
            terms += [arg for arg in term.args if isinstance(arg, Term)]
        return any(term.lag == 1 for term in terms)

    def _remembers(self, chain, reported):
        own, named, ancestors = set(chain[1]), set(reported[1]), self.ancestors(chain)
        if reported in ancestors and (named or not own):
            return True
        shared = ancestors & self.ancestors(reported)
        if shared and (not own or own & named):
            return True
        return any(
            bound & named and shared & self._from(parent)
            for parent, child, bound in self.graph.edges(data="bound")
            if child in {chain, *ancestors}
        )
