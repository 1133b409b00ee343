"""Situation-specific networks as pgmpy models. Importing pgmpy takes seconds, so load this late."""

from __future__ import annotations

from typing import Any

import numpy as np
from pgmpy.factors.discrete import TabularCPD
from pgmpy.inference import VariableElimination
from pgmpy.models import DiscreteBayesianNetwork

from situate.construction.network import Network
from situate.knowledge.model import Array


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
        # Its default order multiplies with einsum, which underflows and allows only 52 variables.
        factor = VariableElimination(model).query(
            hidden, evidence, elimination_order="MinWeight", show_progress=False
        )
        joint = factor.values.transpose([factor.variables.index(name) for name in hidden])
    whole = np.zeros([len(node.states) for node in targets])
    whole[tuple(slice(None) if node.value is None else node.value for node in targets)] = joint
    return whole
