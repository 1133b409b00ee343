"""A question's situation-specific network: as JSON, and with explicit tables."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from situate.construction.network import Network, NetworkNode, NodeRole
from situate.construction.nodes import Node, gap_error
from situate.construction.unrolling import Unrolled, instance_of
from situate.errors import Unanswerable
from situate.inference.elimination.anchors import conditional
from situate.inference.elimination.kernel import decode
from situate.inference.elimination.likelihoods import likelihood
from situate.inference.engine import InferenceEngine
from situate.inference.temporal.forward_filter import ORIGIN
from situate.knowledge.kb import Json
from situate.knowledge.syntax.terms import format_instance
from situate.workspace.queries.answers import node_heading
from situate.workspace.queries.explanations import describe_node
from situate.workspace.state.state import WorkspaceState

_MOST_PRUNED = 200
_MOST_BELIEFS = 120
_MOST_STEPS = 60_000  # that may be replayed for them


class _Minimal:
    """The query graph's nodes, with the observed parents and contexts that they rest on."""

    def __init__(
        self, engine: InferenceEngine, unrolled: Unrolled, targets: Sequence[Node]
    ) -> None:
        self.roles: dict[Node, NodeRole] = dict.fromkeys(targets, "target")
        self.parents: dict[Node, list[Node]] = {}
        self.contexts: dict[Node, list[Node]] = {}
        nuisance = {node for nodes in unrolled.query_graph.nuisance.values() for node in nodes}
        for node in unrolled.query_graph.nodes:
            self.parents[node] = [p for p in unrolled.graph[node] if p not in nuisance]
            read = (instance_of(engine.kb, node, link) for link in unrolled.families[node].contexts)
            self.contexts[node] = [
                other
                for other in dict.fromkeys(read)
                if other != node
                and (finding := engine.evidence.finding(other.chain, other.step))
                and len(finding.status[1]) == 1
            ]
            for context in self.contexts[node]:
                self.roles.setdefault(context, "context")
        for node, parents in self.parents.items():
            for member in (node, *parents):
                self.roles.setdefault(
                    member, "evidence" if member in unrolled.findings else "internal"
                )
        self.index = {node: i for i, node in enumerate(self.roles)}

    def add_regressors(self, engine: InferenceEngine, unrolled: Unrolled) -> None:
        """A table has their values in it already, but a drawing shows them."""
        for node, contexts in self.contexts.items():
            for chain, lag in unrolled.families[node].regressors_in_use():
                contexts.append(regressor := instance_of(engine.kb, node, (chain, lag or 0)))
                self.roles.setdefault(regressor, "evidence")
                self.index.setdefault(regressor, len(self.index))


def _subjects(state: WorkspaceState, nodes: Sequence[Node]) -> list[Node]:
    """For a built-in variable, the links of the entities that it is about."""
    subjects = [node for node in nodes if not state.is_builtin(node.variable)]
    links = [state.kb.variables[name] for name in sorted(state.links)]
    for node in (node for node in nodes if state.is_builtin(node.variable)):
        for entity in (arg.partition("@")[2] or arg for arg in node.args):
            subjects += (
                Node(v.name, (entity,)) for v in links if state.evidence.is_a(entity, v.types[0])
            )
    return list(dict.fromkeys(subjects))


def _decided_by(
    state: WorkspaceState, engine: InferenceEngine, targets: Sequence[Node]
) -> list[Node]:
    """A link is fixed within one world. What weighs it against others is the nodes it selects."""
    nodes = []
    for link in (node.chain for node in targets if node.variable in state.links):
        engine.components.settle()
        for component in engine.components.readers(link):
            for chain in (chain for chain in component.owned() if link[1][0] in chain[1]):
                if not state.kb.variables[chain[0]].temporal:
                    nodes.append(Node(*chain))
                else:
                    steps = state.evidence.steps_near(chain, state.evidence.last_step, 1)
                    nodes += (Node(*chain, step) for step in steps)
    parents: list[Node] = []
    for node in nodes:
        _, family = engine.caches.ancestors.at(node.chain, engine.evidence, node.step)
        parents += (instance_of(state.kb, node, link) for link in family.parents if not link[1])
    return [
        node for node in (*nodes, *parents) if not engine.evidence.finding(node.chain, node.step)
    ]


def draw(state: WorkspaceState, nodes: Sequence[Node], steps: int | None) -> Json:
    """The `network` of an answer; with `steps`, that many to the first target's, with beliefs."""
    engine, targets = state.world(nodes), _subjects(state, nodes)
    if not targets:
        return {"nodes": [], "arcs": [], "pruned": [], "truncated": False}
    first = min((n.step for n in targets if n.step is not None), default=state.evidence.now_step)
    floor = ORIGIN if steps is None else first - steps + 1
    more = [n for n in _decided_by(state, engine, targets) if n.step is None or n.step >= floor]
    unrolled = engine.unroll(list(dict.fromkeys([*targets, *more])), floor)
    minimal = _Minimal(engine, unrolled, targets)
    minimal.add_regressors(engine, unrolled)
    groups = tuple(f"{hypothesis.entity}@" for hypothesis in state.kb.hypotheses)
    drawn = []
    for node, role in minimal.roles.items():
        family = unrolled.families.get(node)
        finding = state.evidence.finding(node.chain, node.step)
        entry = {**describe_node(state, node, finding), "role": role}
        entry["fragments"] = list(family.fragments) if family and node in minimal.parents else []
        supposed = node.variable in state.links and "value" not in entry
        if supposed or any(arg.startswith(groups) for arg in node.args):
            entry["hypothesised"] = True
        drawn.append(entry)
    arcs = [
        [minimal.index[source], minimal.index[node]]
        for node, parents in minimal.parents.items()
        for source in dict.fromkeys([*parents, *minimal.contexts[node]])
    ]
    if steps is not None:
        _add_beliefs(state, list(minimal.roles), drawn, arcs)
    nuisance = {node for nodes in unrolled.query_graph.nuisance.values() for node in nodes}
    why = {
        n: "nuisance" if n in nuisance else "d-separated"
        for n in unrolled.graph
        if n not in minimal.roles
    }
    used = {node.chain for node in unrolled.graph}
    for chain in engine.around(targets).owned():
        if chain not in used:
            why[Node(*chain, first if state.kb.variables[chain[0]].temporal else None)] = "barren"
    pruned = [{**node_heading(state, n), "why": w} for n, w in islice(why.items(), _MOST_PRUNED)]
    return {"nodes": drawn, "arcs": arcs, "pruned": pruned, "truncated": unrolled.truncated}


def _add_beliefs(
    state: WorkspaceState, nodes: list[Node], drawn: list[Json], arcs: list[list[int]]
) -> None:
    """Give the unobserved nodes nearest the targets their own posteriors, over all worlds."""
    neighbours: list[list[int]] = [[] for _ in nodes]
    for source, child in arcs:
        neighbours[source].append(child)
        neighbours[child].append(source)
    order = [i for i, entry in enumerate(drawn) if entry["role"] == "target"]
    reached = set(order)
    for i in order:
        order += (new := [j for j in dict.fromkeys(neighbours[i]) if j not in reached])
        reached.update(new)
    order += (i for i in range(len(nodes)) if i not in reached)
    hidden = (i for i in order if "value" not in drawn[i])
    limit = state.caches.steps_taken + _MOST_STEPS
    for i in islice(hidden, _MOST_BELIEFS):
        if state.caches.steps_taken > limit:
            break
        if state.kb.variables[nodes[i].variable].numeric:
            continue
        with suppress(Unanswerable):
            (states, chances, approximation), exists = state.posterior([nodes[i]])
            drawn[i]["posterior"] = dict(zip(states[0], chances.tolist(), strict=True))
            drawn[i]["exact"] = approximation is None
            if exists is not None:
                drawn[i]["exists"] = exists


def tabulate(state: WorkspaceState, targets: Sequence[Node]) -> Network:
    """The same network with a table for each node. Raises `Unanswerable`."""
    if state.concerns_worlds(targets):
        message = (
            "this question is answered over many worlds of hypothesised groups, not one network"
        )
        raise Unanswerable("hypothesised", message)
    engine = state.world(targets)
    unrolled = engine.unroll(targets)
    if gaps := unrolled.relevant_gaps():
        raise gap_error(gaps)
    minimal = _Minimal(engine, unrolled, targets)
    nodes = [_tabulated(state, engine, unrolled, minimal, node) for node in minimal.roles]
    return Network(nodes, tuple(minimal.index[target] for target in targets))


def _tabulated(
    state: WorkspaceState,
    engine: InferenceEngine,
    unrolled: Unrolled,
    minimal: _Minimal,
    node: Node,
) -> NetworkNode:
    states, finding = engine.states(node), engine.evidence.finding(node.chain, node.step)
    time = node_heading(state, node).get("time")
    name = format_instance(node.variable, node.args) + (f" {time}" if time else "")
    parents = minimal.parents.get(node, [])
    fragments: tuple[str, ...] = ()
    table = np.full(len(states), 1 / len(states))
    if node in minimal.parents:
        members = [node, *unrolled.query_graph.nuisance.get(node, ())]
        families = [(unrolled.families[m].distribution, unrolled.graph[m], m) for m in members]
        most = state.settings.limits.table_cells
        found = conditional(engine.caches.plans, families, parents, most)
        if found is None:
            raise Unanswerable("limit", f"the table of {name} is too large (limits.table_cells)")
        table, fragments = found, unrolled.families[node].fragments
    weights = value = None
    if finding:
        family = unrolled.families.get(node)
        normals = family.normals(unrolled.view, node.step) if family else None
        logs = decode(likelihood(engine.caches.analysis, node.variable, finding, normals))
        found = np.exp(logs - logs.max())
        if finding.readings:
            density = table @ found
            density /= 2 * density.max() or 1
            states, table = ("other", "observed"), np.stack([1 - density, density], axis=-1)
            value = 1
        elif finding.value is not None:
            value = int(found.argmax())
        else:
            weights = found
    numbers = tuple(minimal.index[parent] for parent in parents)
    return NetworkNode(
        name, node.variable, node.args, time, minimal.roles[node], states, numbers, table,
        fragments, weights, value,
    )  # fmt: skip
