"""Answers for one fixed body of evidence: each world's answer, weighted by the world."""

import math
from collections import Counter
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tests.oracle.findings import Node, moment
from tests.oracle.network import Network, NoAnswer, has_cycle
from tests.oracle.retrieval import Retrieval, Undecided
from tests.oracle.worlds import worlds

BUILT_IN = ("Exists", "Together", "Unseen")


class Answer(NamedTuple):
    joint: dict  # by tuple of values, one for each target
    exists: float

    @property
    def posterior(self):
        return {values[0]: probability for values, probability in self.joint.items()}


class Situation:
    def __init__(self, evidence, now):
        self.evidence, self.model, self.now = evidence, evidence.model, now

    @cached_property
    def worlds(self):
        return list(worlds(self.evidence))

    @cached_property
    def conflict(self):
        """The reasons, if any, why this evidence cannot all hold."""
        for node in self.evidence.findings:
            numeric = self.model.variables[node.variable].numeric
            if not numeric and not self.evidence.likelihood(node):
                return {"contradiction"}
        if has_cycle(self.evidence):
            return {"cycle", "contradiction"}
        if self.model.ranges and has_cycle(self.evidence, unreported=True):
            raise Undecided("unreported relations close a cycle")
        if not any(
            not self.model.has_zeros or Network(world.retrieval).possible() for world in self.worlds
        ):
            return {"contradiction"}
        return set()

    @cached_property
    def weighted(self):
        """(posterior weight, world) for every possible world."""
        if len(self.worlds) == 1:
            return [(1.0, self.worlds[0])]
        networks = [Network(world.retrieval) for world in self.worlds]
        if any(any(net.faults(node)) for net in networks for node in net.families):
            raise Undecided("a world lacks a distribution")
        logs = [
            math.log(world.prior) + network.log_evidence()
            for world, network in zip(self.worlds, networks, strict=True)
        ]
        weights = [math.exp(log - max(logs)) for log in logs]
        total = sum(weights)
        return [(w / total, world) for w, world in zip(weights, self.worlds, strict=True) if w > 0]

    def node(self, question):
        name, args = question["variable"], tuple(question.get("args", ()))
        if name in BUILT_IN:
            return Node(name, args, None)
        variable = self.model.variables.get(name)
        if variable is None or variable.numeric or len(args) != len(variable.types):
            raise NoAnswer
        if not variable.temporal:
            return Node(name, args, None)
        time = moment(question["time"]) if "time" in question else self.now
        if time is None:
            raise Undecided("nothing is dated, so there is no now")
        return Node(name, args, math.floor(time / self.model.step))

    def ask(self, question):
        return self.answer([self.node(each) for each in question.get("joint", [question])])

    def answer(self, targets):
        joint, exists = Counter(), 0.0
        for weight, world in self.weighted:
            if targets[0].variable != "Exists":
                for entity in {entity for node in targets for entity in node.args}:
                    weight *= _chance(world, entity)
            if weight > 0:
                exists += weight
                for values, probability in self._in_world(world, targets).items():
                    joint[values] += weight * probability
        if exists == 0:
            raise NoAnswer
        return Answer({values: total / exists for values, total in joint.items()}, exists)

    def _in_world(self, world, targets):
        name, args, _ = targets[0]
        if name == "Exists":
            return {("yes",): _chance(world, args[0]), ("no",): 1 - _chance(world, args[0])}
        if name == "Together":
            groups = ({entity for entity, _ in group.members} for group in world.groups.values())
            return {("yes" if any(set(args) <= members for members in groups) else "no",): 1.0}
        if name == "Unseen":
            terms = world.groups[args[0]].unseen(args[1])
            return {(str(n),): term / sum(terms.values()) for n, term in terms.items()}
        return self.network(targets, world).posterior()

    def network(self, targets, world=None):
        world = world or self.worlds[0]
        evidence = before = world.retrieval.evidence
        for node in targets:
            evidence = evidence.naming(
                zip(node.args, self.model.variables[node.variable].types, strict=True)
            )
            for entity in node.args:
                if "." in entity:
                    group, role, _ = entity.split(".")
                    link = world.groups[group].hypothesis["roles"][role]["link"]
                    evidence = evidence.linking({Node(link, (entity,), None): group})
                    evidence = evidence.naming([(entity, self.model.variables[link].types[0])])
        if evidence is before:
            return Network(world.retrieval, targets)
        if has_cycle(evidence):
            raise Undecided("the question's types close a cycle")
        return Network(Retrieval(evidence), targets)

    def information(self, target, other):
        """The mutual information of two nodes, in bits."""
        if self.model.variables[other.variable].numeric:
            joint = self.network([target, other]).readings(target, other)
        else:
            table = self.answer([target, other]).joint
            rows, columns = (list({values[axis] for values in table}) for axis in (0, 1))
            joint = np.array([[table.get((a, b), 0) for b in columns] for a in rows])
        independent = np.outer(joint.sum(axis=1), joint.sum(axis=0))
        some = joint > 1e-100
        return float(joint[some] @ np.log2(joint[some] / independent[some]))


def hypothesised(entity):
    """Whether a name is that of an unreported group, or of any group's unseen member."""
    return "@" in entity or "." in entity


def _chance(world, entity):
    """The probability that an entity exists in a world."""
    group, *unseen = entity.split(".")
    if not hypothesised(entity):
        return 1.0
    if group not in world.groups:
        return 0.0
    if not unseen:
        return 1.0
    terms = world.groups[group].unseen(unseen[0])
    return sum(term for n, term in terms.items() if n >= int(unseen[1])) / sum(terms.values())
