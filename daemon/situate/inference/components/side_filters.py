"""Filters for chains that remember, where the component's own filter must not carry them.

A latch with no evidence below it may need a hidden parent from before that parent's start. That
holds for questions about the latch alone, so a second filter follows the same reports for them.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from situate.construction.nodes import Node
from situate.inference.components.component import Component
from situate.inference.components.index import ComponentIndex
from situate.inference.slices.nodes import is_previous, previous, variable_of
from situate.knowledge.memory import own_past


def carry_latches(
    index: ComponentIndex, twin: Component, original: Component | None, nodes: Sequence[Node]
) -> None:
    """Give a scratch component the filter that a question needs, and leave it for the next."""
    carried = twin.filter.structure.previous
    latches = sorted(_latches(twin, nodes))
    if not latches or carried.issuperset(map(previous, latches)):
        return
    if not (original and twin.is_sealed and twin.template is original.template):
        original = None
    twin.keep(tuple(latches), original)
    index.catch_up(twin)
    if original and twin.template is original.template:
        original.save_side_filter(twin)


def _latches(component: Component, nodes: Sequence[Node]) -> set[int]:
    """The nearest ancestors that surely reach back to a remembered report, step by step."""
    starts, found, seen = component.dependencies.starts, set(), set()
    todo = [(component.numbers[node.chain], node.step) for node in nodes if node.step is not None]
    for number, step in todo:
        variable = component.variables[number]
        if number in seen or not (variable.temporal and variable.first and variable.later):
            continue
        seen.add(number)
        later = starts.get(number, step) < step
        if later and _never_forgets(component, number):
            found.add(number)
        elif not variable.switching:
            parents: Iterable[int] = variable.later.parents
            if not later:
                parents = set(parents).intersection(variable.first.parents)
            todo += ((variable_of(parent), step - is_previous(parent)) for parent in parents)
    return found


def _never_forgets(component: Component, number: int) -> bool:
    """Whether a chain has its own last step as a parent, whatever its contexts say."""
    variable = component.variables[number]
    if not variable.switching:
        return bool(variable.later and previous(number) in variable.later.parents)
    kb, name = component.template.caches.analysis.kb, component.chains[number][0]
    residents = kb.residents[name]
    return (
        kb.variables[name].default is None
        and not any(v.refers and v.temporal for v in kb.variables.values())
        and all(
            own_past(resident) in resident.alternatives[0].parents
            and all(isinstance(a, str) for p in resident.alternatives[0].parents for a in p.args)
            for resident in residents
        )
    )
