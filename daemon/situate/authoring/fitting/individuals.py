"""Giving each entity a copy of some distributions, which can then learn numbers of its own.

A fragment cannot name an entity. So a fact gives each entity its own state of a context variable,
and an heir of the shared fragment applies in that state. Other entities keep the shared one.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection
from typing import Any, ClassVar

import yaml

from situate.authoring.fitting.parameters import written_residents
from situate.errors import SituateError
from situate.knowledge.kb import KnowledgeBase
from situate.knowledge.syntax.documents import Mapping, Scalar, Sequence, Yaml
from situate.knowledge.syntax.terms import format_instance

FILE = "own-numbers.yaml"
_SHARED = "(shared)"
_MOST = 1000  # entities of a type; each one tries every heir
_HEADER = "# Each entity's own numbers, written by `situate fit --each`.\n"


class _AsTyped(yaml.SafeDumper):
    """A knowledge base's scalars are all text, so none needs quotes to stay so."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]

    def ignore_aliases(self, data: object) -> bool:
        return not isinstance(data, _Copy)


class _Copy:
    """Of a node, for one entity. What the author's aliases share, the entity's copies share."""

    def __init__(self, node: Yaml, copies: dict[Yaml, _Copy]) -> None:
        def copy(inner: Yaml) -> _Copy:
            return copies.get(inner) or copies.setdefault(inner, _Copy(inner, copies))

        self.content: object = node.text if isinstance(node, Scalar) else None
        if isinstance(node, Sequence):
            self.content = [*map(copy, node.items)]
        elif isinstance(node, Mapping):
            self.content = {key.text: copy(value) for key, value in node.pairs}

    @staticmethod
    def represent(dumper: _AsTyped, copy: _Copy) -> yaml.Node:
        return dumper.yaml_representers[type(copy.content)](dumper, copy.content)


_AsTyped.add_representer(_Copy, _Copy.represent)


def check(kb: KnowledgeBase, names: Collection[str]) -> None:
    """Raises `SituateError` unless each entity can have its own copy of these variables."""
    for name in names:
        if name not in kb.residents or not kb.variables[name].types:
            raise SituateError(
                "malformed", f"{name} needs a distribution, and an entity to have it"
            )
        fragments = {resident.fragment for resident in kb.residents[name]}
        for resident in kb.residents[name]:
            if replaced := fragments.intersection(resident.ancestors):
                message = f"{resident.fragment} already replaces the {name} of {min(replaced)}"
                raise SituateError("malformed", f"{message}; a plain fit learns both")


def own_copies(
    kb: KnowledgeBase,
    trees: list[Yaml],
    names: Collection[str],
    entities: Callable[[str], list[str]],
) -> bytes:
    """A further file, for the known entities in each variable's first attribute."""
    residents = {(r.fragment, r.place): r for name in names for r in kb.residents[name]}
    variables, facts, fragments = {}, {}, dict[str, Any]()
    copies = defaultdict[str, dict[Yaml, _Copy]](dict)
    for fragment, key, value in (entry for tree in trees for entry in written_residents(tree)):
        if (resident := residents.get((fragment, key.place))) is None:
            continue
        type_ = kb.variables[resident.variable].types[0]
        context, known = f"NumbersOf{resident.variable}", entities(type_)
        if len(known) > _MOST:
            raise SituateError(
                "limit", f"more than {_MOST:,} of {type_} would have their own numbers"
            )
        variables[format_instance(context, [type_])] = {
            "states": [_SHARED, *known],
            "default": _SHARED,
        }
        for entity in known:
            facts[format_instance(context, [entity])] = entity
            fragments[f"{fragment}: {resident.variable} of {entity}"] = {
                "extends": fragment,
                "when": {format_instance(context, resident.attributes[:1]): [entity]},
                "resident": {key.text: _Copy(value, copies[entity])},
            }
    document = {"variables": variables, "facts": facts, "fragments": fragments}
    options: dict[str, Any] = {
        "default_flow_style": None,
        "sort_keys": False,
        "allow_unicode": True,
    }
    return f"{_HEADER}{yaml.dump(document, Dumper=_AsTyped, **options)}".encode()
