"""Chains with a `t-1` parent that the reports which bear on them would not start."""

from __future__ import annotations

from collections.abc import Iterator

from situate.errors import Problem
from situate.knowledge.graphs import reachable
from situate.knowledge.kb import KnowledgeBase, terms_of
from situate.knowledge.memory import lagged, temporal_arcs


def forgetful_chains(kb: KnowledgeBase) -> Iterator[Problem]:
    parents, children = temporal_arcs(kb)
    for name in sorted(lagged(kb)):
        ancestors = reachable([name], parents.__getitem__)
        if reachable([name], children.__getitem__) - ancestors:
            continue  # what is below it starts it
        inputs = ancestors - {name}
        if kb.variables[name].types:
            # An input with no sensor of its own can only be reported itself.
            read = {n for n in inputs if kb.variables[n].types and children[n] <= ancestors}
            starters = read | _on_named_entities(kb, name)
        else:
            starters = inputs
        if not starters:
            message = f"{name} has a t-1 parent, but could have nothing to remember: "
            if inputs:
                message += f"reports about {', '.join(sorted(inputs))} may not start its chain"
            else:
                message += "only a report of its own starts its chain"
            hint = "until one does, it starts at the question; give it a sensor or input"
            yield Problem(kb.residents[name][0].place, message, hint, "warning")


def _on_named_entities(kb: KnowledgeBase, name: str) -> set[str]:
    """Its other temporal ancestors that are about its own entities, or ones that `when` binds."""

    def parents(child: str) -> Iterator[str]:
        for term in (term for each in kb.residents.get(child, ()) for term in terms_of(each)):
            if term.lag is not None and any(isinstance(arg, str) for arg in term.args):
                yield term.variable

    return reachable([name], parents) - {name}
