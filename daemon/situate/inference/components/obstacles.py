"""What in a component's structure keeps a stretch of its history from being passed over.

Evidence does so if it lies below a chain that it would start, a gap that it would meet, or a
hidden timeless variable, which never forgets it. Arcs count that exist in any case of a context.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from situate.construction.query_graph import ancestry
from situate.evidence.view import View
from situate.inference.components.component import Component
from situate.inference.slices.nodes import previous, variable_of
from situate.inference.slices.structure import Interface
from situate.inference.slices.templates import FindingKind, TemplateFamily


class Obstacles:
    """Each method gives the variables at or below one kind of obstacle.

    `cases` has the parents that temporal contexts may select. With None, anything may be there.
    """

    def __init__(
        self, component: Component, view: View, cases: Mapping[int, TemplateFamily] | None
    ) -> None:
        self._known = cases is not None
        self._variables = variables = dict(
            pair for pair in enumerate(component.variables) if pair[1].finding != FindingKind.HARD
        )
        self.reported = [n for n, v in variables.items() if v.temporal]
        self.reported = [n for n in self.reported if view.has(component.chains[n])]
        self._children: dict[int, list[int]] = {number: [] for number in variables}
        self._with_gaps: list[int] = []
        for number, variable in variables.items():
            for family in filter(None, (variable.first, variable.later, (cases or {}).get(number))):
                self._with_gaps += [number] * bool(family.gaps)
                for parent in variables.keys() & map(variable_of, family.parents):
                    self._children[parent].append(number)

    def _below(self, tops: Iterable[int]) -> set[int]:
        return set(ancestry(tops if self._known else self._variables, self._children.__getitem__))

    def starts(self, interface: Interface) -> set[int]:
        """Chains that are not under way in a forward message."""
        carried = dict(interface.sizes)
        return self._below(
            number
            for number, variable in self._variables.items()
            if (variable.has_start and number not in interface.started)
            or (variable.carried and previous(number) not in carried)
        )

    def gaps(self) -> set[int]:
        return self._below(self._with_gaps)

    def timeless(self) -> set[int]:
        return self._below(n for n, variable in self._variables.items() if not variable.temporal)
