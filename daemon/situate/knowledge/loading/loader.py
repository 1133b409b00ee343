"""From a folder of YAML files to a `KnowledgeBase`, or to a list of everything wrong with it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from situate.errors import InvalidFile, Place, Problem
from situate.knowledge.kb import Distribution, KnowledgeBase
from situate.knowledge.loading.clocks import Time
from situate.knowledge.loading.conflicts import certain_conflicts
from situate.knowledge.loading.facts import read_facts, read_targets
from situate.knowledge.loading.folders import read_folder, version_of
from situate.knowledge.loading.fragments import Fragments
from situate.knowledge.loading.hypotheses import read_hypotheses
from situate.knowledge.loading.vocabulary import Vocabulary
from situate.knowledge.syntax.documents import Scalar, Sequence, Yaml
from situate.knowledge.syntax.reading import Pair, Reader
from situate.knowledge.syntax.times import find_zone
from situate.settings import Limits

SECTIONS = ("time", "entities", "variables", "fragments", "hypotheses", "facts", "targets")

_DEFAULT_LIMITS = Limits()
_LONGEST_STEP_MS = 36_500 * 86_400_000


@dataclass(frozen=True, slots=True)
class Draft:
    """As much of a knowledge base as could be read. It is usable only if there are no errors."""

    kb: KnowledgeBase
    problems: tuple[Problem, ...]  # errors and warnings, in the order of their places
    certainties: Mapping[Distribution, Place]  # the first row with a 0, of each table with one

    @property
    def errors(self) -> list[Problem]:
        return [problem for problem in self.problems if problem.severity == "error"]


def load(folder: str | Path, limits: Limits = _DEFAULT_LIMITS) -> KnowledgeBase:
    """Read the knowledge base in a folder. Raises InvalidFile, which lists every error."""
    return parse(read_folder(folder, limits), limits)


def parse(files: Mapping[str, bytes | str], limits: Limits = _DEFAULT_LIMITS) -> KnowledgeBase:
    """The same, from the content of each file by its name."""
    found = draft(files, limits)
    if found.errors:
        raise InvalidFile(found.errors)
    return found.kb


def draft(files: Mapping[str, bytes | str], limits: Limits = _DEFAULT_LIMITS) -> Draft:
    """Read all that can be read, and collect the problems."""
    reader = Reader(limits)
    sections = _merge(reader, files)

    def entries(section: str) -> list[Pair]:
        return [pair for node in sections[section] for pair in reader.pairs(node, section)]

    entities = [pair for node in sections["entities"] for pair in _entities(reader, node)]
    time = _time(reader, sections["time"])
    vocabulary = Vocabulary(reader, entities, entries("variables"), time)
    if not vocabulary.variable_places and not reader.problems:
        reader.error(Place(min(files, default=".")), "the knowledge base defines no variables")
    fragments = Fragments(vocabulary, entries("fragments"))
    hypotheses = entries("hypotheses")
    kb = KnowledgeBase(
        version=version_of(files),
        step_ms=time.step_ms,
        supertypes=vocabulary.supertypes,
        variables=vocabulary.variables,
        residents={name: tuple(found) for name, found in fragments.residents.items()},
        hypotheses=read_hypotheses(vocabulary, hypotheses),
        facts=read_facts(vocabulary, entries("facts")),
        targets=read_targets(vocabulary, sections["targets"], bool(hypotheses)),
        switches=vocabulary.switches,
        zone=time.zone,
    )
    problems = sorted({*reader.problems, *certain_conflicts(kb)})
    return Draft(kb, tuple(problems), fragments.distributions.certainties)


def _merge(reader: Reader, files: Mapping[str, bytes | str]) -> dict[str, list[Yaml]]:
    sections: dict[str, list[Yaml]] = {section: [] for section in SECTIONS}
    for file in sorted(files, key=lambda name: PurePath(name).parts):
        tree = reader.document(files[file], file)
        for section, node in reader.fields(tree, "a knowledge base", SECTIONS).items():
            sections[section].append(node)
    return sections


def _entities(reader: Reader, node: Yaml) -> list[Pair]:
    if isinstance(node, Sequence):
        nothing = Scalar(node.file, node.line, node.column, "")
        return [(name, nothing) for name in reader.scalars(node, "an entity type")]
    return reader.pairs(node, "entities")


def _time(reader: Reader, nodes: list[Yaml]) -> Time:
    firsts: dict[str, tuple[Any, Place]] = {}
    for node in nodes:
        for key, written in reader.fields(node, "time", ("step", "zone")).items():
            if (value := (_step_ms if key == "step" else _zone)(reader, written)) is not None:
                first, place = firsts.setdefault(key, (value, written.place))
                if first != value:
                    reader.error(
                        written, f"{key} is defined twice, differently", f"first at {place}"
                    )
    return Time(**{key.replace("step", "step_ms"): value for key, (value, _) in firsts.items()})


def _step_ms(reader: Reader, node: Yaml) -> int | None:
    if (seconds := reader.duration(node, "step")) is None:
        return None
    ms = round(seconds * 1000)
    if not 1 <= ms <= _LONGEST_STEP_MS or abs(ms - seconds * 1000) > 1e-3:
        reader.error(node, "step must be a whole number of milliseconds, from 1ms to 36500d")
        return None
    return ms


def _zone(reader: Reader, node: Yaml) -> str | None:
    named = reader.name(node, "a time zone")
    try:
        return named.name if named and find_zone(named.name) else None
    except ValueError as error:
        reader.error(node, str(error))
        return None
