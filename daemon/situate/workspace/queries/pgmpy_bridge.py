"""Situation-specific networks as pgmpy models. Importing pgmpy takes seconds, so load this late."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from situate.construction.network import Network
from situate.errors import Unanswerable
from situate.inference.elimination.ordering import TooCostly, elimination_order
from situate.knowledge.kb import Array

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # pgmpy warns of its own imports
    from pgmpy.factors.discrete import TabularCPD
    from pgmpy.inference import VariableElimination
    from pgmpy.models import DiscreteBayesianNetwork

_BUDGET = 50_000_000  # cells


def to_pgmpy(network: Network) -> Any:
    """A `DiscreteBayesianNetwork`, with the keys `targets` and `evidence` in its `graph`.

    A likelihood becomes an observed child, so that `evidence` alone carries all findings.
    """
    model = DiscreteBayesianNetwork()
    states = {node.name: list(node.states) for node in network.nodes}
    evidence = {}
    tables = []
    for node in network.nodes:
        tables.append((node.name, [network.nodes[i].name for i in node.parents], node.table))
        if node.value is not None:
            evidence[node.name] = node.states[node.value]
        elif node.likelihood is not None:
            child = f"{node.name} likelihood"
            states[child], evidence[child] = ["other", "observed"], "observed"
            tables.append((child, [node.name], np.stack([1 - node.likelihood, node.likelihood], 1)))
    for name, parents, _ in tables:
        model.add_node(name)
        model.add_edges_from((parent, name) for parent in parents)
    for name, parents, table in tables:
        names = {variable: states[variable] for variable in (name, *parents)}
        columns = table.reshape(-1, table.shape[-1]).T
        model.add_cpds(TabularCPD(name, len(columns), columns, parents, table.shape[:-1], names))
    model.graph.update(targets=[network.nodes[i].name for i in network.targets], evidence=evidence)
    return model


def posterior(network: Network) -> Array:
    """The targets' joint distribution, by pgmpy's variable elimination."""
    model = to_pgmpy(network)
    evidence = model.graph["evidence"]
    targets = [network.nodes[i] for i in network.targets]
    hidden = [node.name for node in targets if node.value is None]
    joint = np.ones(())
    if hidden:
        # Its own orders are too poor for a long history. An order cannot change the result.
        order = _order(model, [*hidden, *evidence])
        factor = VariableElimination(model).query(
            hidden, evidence, None, order, show_progress=False
        )
        joint = factor.values.transpose([factor.variables.index(name) for name in hidden])
    whole = np.zeros([len(node.states) for node in targets])
    whole[tuple(slice(None) if node.value is None else node.value for node in targets)] = joint
    return whole


def _order(model: Any, kept: list[str]) -> list[str]:
    names = list(model.nodes)
    number = {name: i for i, name in enumerate(names)}
    observed = model.graph["evidence"]
    scopes = [[number[v] for v in cpd.variables if v not in observed] for cpd in model.cpds]
    sizes = {cpd.variable: int(cpd.variable_card) for cpd in model.cpds}
    try:
        order = elimination_order(
            scopes, [sizes[n] for n in names], {number[n] for n in kept}, _BUDGET
        )
    except TooCostly:
        raise Unanswerable("limit", "this network is too large for pgmpy") from None
    return [names[i] for i in order]
