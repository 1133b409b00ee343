"""The numbers under `hypotheses`: which are learned, and where the author wrote them."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from situate.authoring.fitting.cluster_process import learn
from situate.authoring.fitting.exposure import LinkHistory, read_links
from situate.authoring.fitting.parameters import Parameters, fields_of, pairs_of
from situate.authoring.fitting.splicing import format_amount, format_probabilities
from situate.evidence.evidence import Evidence
from situate.knowledge.kb import Hypothesis
from situate.knowledge.syntax.documents import Scalar, Yaml
from situate.knowledge.syntax.reading import Reader
from situate.knowledge.syntax.text import listing
from situate.settings import Limits

_Row = list[tuple[Yaml, str]]  # numbers that change together, and their new texts


@dataclass(slots=True)
class FittedHypotheses:
    texts: dict[Scalar, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    counts: dict[str, tuple[int, int]] = field(default_factory=dict)  # of groups and lone members


def fit_hypotheses(
    parameters: Parameters, evidence: Evidence, smoothing: float, keep: Collection[str]
) -> FittedHypotheses:
    """`keep` may name a hypothesis, or one of its links."""
    sections = (fields_of(tree).get("hypotheses") for tree in parameters.trees)
    written = {name: node for each in sections for name, node in fields_of(each).items()}
    result = FittedHypotheses()
    for kind, start in enumerate(parameters.kb.hypotheses):
        if start.name in keep or any(role.link in keep for role in start.roles):
            continue
        history = read_links(evidence, kind)
        result.notes += _notes(start, history)
        if not history.exposures:
            continue
        result.counts[start.name] = history.sizes.total(), sum(history.lone)
        for row in _rows(start, learn(start, history, smoothing), written[start.name]):
            scalars = {node: text for node, text in row if isinstance(node, Scalar)}
            if any(parameters.uses[scalar] > 1 for scalar in scalars):
                result.notes.append(f"not learned, as an alias also uses it: {row[0][0].place}")
            else:
                result.texts.update(scalars)
    return result


def _rows(start: Hypothesis, best: Hypothesis, node: Yaml) -> Iterator[_Row]:
    fields, reader = fields_of(node), Reader(Limits())
    if best.rate != start.rate:
        yield [(fields["rate"], format_amount(best.rate))]
    if best.duration != start.duration and len(pairs := pairs_of(fields["duration"])) > 1:
        pairs = sorted(pairs, key=lambda pair: reader.duration(pair[0], "a length") or 0.0)
        yield _table(pairs, [chance for _, chance in best.duration])
    for first, role in zip(start.roles, best.roles, strict=True):
        written = fields_of(fields_of(fields["roles"])[role.name])
        if role.alone != first.alone:
            yield [(written["alone"], format_amount(role.alone))]
        pairs = pairs_of(written["count"])
        if role.count is None and role.mean != first.mean:
            yield [(pairs[0][1], format_amount(role.mean))]
        elif role.count and role.count != first.count:
            pairs = sorted(pairs, key=lambda pair: int(pair[0].text))
            yield _table(pairs, [chance for _, chance in role.count])


def _table(pairs: list[tuple[Scalar, Yaml]], chances: list[float]) -> _Row:
    return list(zip((value for _, value in pairs), format_probabilities(chances), strict=True))


def _notes(hypothesis: Hypothesis, history: LinkHistory) -> Iterator[str]:
    name, links = hypothesis.name, listing([role.link for role in hypothesis.roles], 5)
    if history.unplaced:
        lacking = "a gate value or a time" if hypothesis.duration else "a gate value"
        yield f"{name}: left out {history.unplaced:,} members that lack {lacking}"
    if not history.exposures:
        if not history.unplaced:
            yield f"{name} keeps its numbers, since no report gives {links}"
        return
    for role, lone, unlinked in zip(hypothesis.roles, history.lone, history.unlinked, strict=True):
        if unlinked:
            yield (
                f"{name}: {unlinked:,} members have no {role.link}, and are taken to be outside the"
                " reported groups but otherwise like the rest"
                + ("" if lone else "; `alone` stays until some are reported as none")
            )
