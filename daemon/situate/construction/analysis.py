"""What construction needs to know about each variable, worked out once for a knowledge base."""

from __future__ import annotations

import numpy as np

from situate.construction.zeros import possibly_impossible_states
from situate.knowledge.kb import Array, KnowledgeBase, Normal, regressors_of, terms_of
from situate.knowledge.memory import lagged, remembered


class VariableAnalysis:
    """Sets and tables of variables, by name."""

    def __init__(self, kb: KnowledgeBase) -> None:
        self.kb = kb
        self.lagged, self.remembered = lagged(kb), remembered(kb)
        # Those whose findings can change the shape of a network.
        self.structural = kb.variables.keys() - kb.residents.keys()
        # The states whose report can have probability zero.
        self.may_be_impossible: dict[str, frozenset[int]] = {}
        # The parents of those: ruling out one of their states can do the same.
        self.constraining: set[str] = set()
        # A numeric variable is treated as a discrete one, with a state for each normal it has.
        self.normals: dict[str, Array] = {}
        # The numeric variables that have numeric parents, and those parents.
        self.regressed: set[str] = set()
        self.regressors: set[str] = set()
        self.clocks = kb.clocks()
        # Those that `for` can apply to.
        self.subtypes: set[str] = set()
        for name, residents in kb.residents.items():
            variable = kb.variables[name]
            alternatives = [a for resident in residents for a in resident.alternatives]
            self.structural.update(c.term.variable for r in residents for c in r.when)
            self.subtypes.update(type_ for r in residents for _, type_ in r.subtypes)
            if regressors := {term.variable for a in alternatives for term in regressors_of(a)}:
                self.regressed.add(name)
                self.regressors |= regressors
            elif variable.numeric:
                rows = [a.rows.reshape(-1, 2) for a in alternatives if isinstance(a, Normal)]
                self.normals[name] = np.unique(np.concatenate(rows), axis=0)
            elif may_be_impossible := possibly_impossible_states(variable, residents):
                self.may_be_impossible[name] = may_be_impossible
                self.constraining.update(t.variable for r in residents for t in terms_of(r))
        self.structural |= self.regressors
        # Whether a report can change a network's shape just by naming an entity.
        self.typed = bool(self.subtypes or kb.ranged_types())
        self.signatures = {
            name: (variable, self.normals[name].tobytes() if name in self.normals else None)
            for name, variable in kb.variables.items()
        }

    def has_normals(self, name: str) -> bool:
        """Whether a variable's states stand for normals, with numeric parents or without."""
        return name in self.normals or name in self.regressed

    def size(self, name: str) -> int:
        """How many states a variable has that is no reference, and has no regressors."""
        return len(self.kb.variables[name].states) or len(self.normals.get(name, "1"))

    def changed_since(self, old: VariableAnalysis) -> set[str]:
        """The variables whose definitions or fragments differ in an earlier knowledge base."""

        def content(analysis: VariableAnalysis, name: str) -> object:
            residents = analysis.kb.residents.get(name, ())
            typed = analysis.kb.supertypes if any(r.subtypes for r in residents) else None
            return analysis.signatures.get(name), [r.digest for r in residents], typed

        names = self.signatures.keys() | old.signatures.keys()
        return {name for name in names if content(self, name) != content(old, name)}
