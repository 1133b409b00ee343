"""The simple rules that a model must beat to be worth its keep."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, tzinfo
from typing import NamedTuple

import numpy as np

from situate.authoring.evaluation import Prediction
from situate.authoring.scores import Scores, accuracy, macro_f1
from situate.knowledge.kb import KnowledgeBase, Resident, Table, Term, subterms


class Rival(NamedTuple):
    """`wins` names the scores in which it is ahead of the model."""

    name: str
    accuracy: float
    macro_f1: float
    wins: list[str]


def rival(
    name: str, guesses: Sequence[str], predictions: Sequence[Prediction], model: Scores
) -> Rival:
    pairs = Counter(zip((each.truth for each in predictions), guesses, strict=True))
    scores = {"accuracy": accuracy(pairs), "macro_f1": macro_f1(pairs)}
    wins = [key for key, value in scores.items() if value > getattr(model, key)]
    return Rival(name, scores["accuracy"], scores["macro_f1"], wins)


def from_labels(
    kb: KnowledgeBase,
    zone: tzinfo,
    predictions: Sequence[Prediction],
    block_of: Callable[[float], int] | None,
) -> Iterator[tuple[str, list[str]]]:
    """The name and the guesses of each rival that reads no sensor.

    They learn from the labels of the other blocks, or with no blocks from those of the other days.
    """
    times = [each.time for each in predictions if each.time is not None]
    blocks: list[Hashable] = [*map(block_of, times)] if block_of else []
    if blocks:
        guesses = _commonest(predictions, blocks, [() for _ in predictions])
    else:
        guesses = [Counter(p.truth for p in predictions).most_common(1)[0][0]] * len(predictions)
    yield (
        f"always saying {guesses[0]}" if len(set(guesses)) == 1 else "the commonest state",
        guesses,
    )
    local = [datetime.fromtimestamp(time, zone) for time in times]
    blocks = blocks or [moment.date() for moment in local]
    if len(set(blocks)) < 2:
        return
    hours: list[Sequence[Hashable]] = [(moment.hour, moment.weekday() < 5) for moment in local]
    yield "the time of day alone", _commonest(predictions, blocks, hours)
    for name, variable in kb.variables.items():
        if clock := variable.clock:
            steps = (round(time * 1e6) // (kb.step_ms * 1000) for time in times)
            yield f"{name} alone", _commonest(predictions, blocks, [clock.at(s)[:1] for s in steps])


def _commonest(
    predictions: Sequence[Prediction],
    blocks: Sequence[Hashable],
    keys: Sequence[Sequence[Hashable]],
) -> list[str]:
    """The commonest label, outside each one's block, of those with its key and its entities.

    Where there is none, the entities and then the key's last parts are left out, one by one.
    """
    cases = [(*key, each.args) if key else () for each, key in zip(predictions, keys, strict=True)]
    inside: defaultdict[Hashable, Counter[str]] = defaultdict(Counter)
    overall: defaultdict[Hashable, Counter[str]] = defaultdict(Counter)
    labels = Counter(zip(blocks, cases, (each.truth for each in predictions), strict=True))
    for (block, case, truth), count in labels.items():
        for length in range(len(case) + 1):
            inside[block, case[:length]][truth] += count
            overall[case[:length]][truth] += count
    guesses = {}
    for block, case, _ in labels:
        others = (overall[case[:n]] - inside[block, case[:n]] for n in range(len(case), -1, -1))
        guesses[block, case] = next(filter(None, others), overall[()]).most_common(1)[0][0]
    return [guesses[pair] for pair in zip(blocks, cases, strict=True)]


def without_memory(
    kb: KnowledgeBase, target: str, reported: Collection[str], labels: Counter[str]
) -> KnowledgeBase | None:
    """The model in which nothing depends on the last step of what is not reported, if it differs.

    Where the target is then left with a bare row or none, the labels' frequencies are its prior.
    """

    def is_remembered(term: Term) -> bool:
        return any(
            each.lag and each.variable in kb.residents and each.variable not in reported
            for each in subterms(term)
        )

    counts = np.array([labels[state] + 1.0 for state in kb.variables[target].states])
    prior = Table((), counts / counts.sum())

    def forgetting(resident: Resident) -> Resident | None:
        if any(is_remembered(condition.term) for condition in resident.when):
            return None
        kept = [a for a in resident.alternatives if not any(map(is_remembered, a.parents))]
        if len(kept) == len(resident.alternatives):
            return resident
        if resident.variable == target and not kb.variables[target].combine:
            kept = [*(each for each in kept if each.parents), prior]
        digest = f"{resident.digest} {counts}"
        return replace(resident, alternatives=tuple(kept), digest=digest) if kept else None

    residents = {
        name: tuple(filter(None, map(forgetting, own))) for name, own in kb.residents.items()
    }
    if residents == kb.residents:
        return None
    return replace(kb, residents={name: own for name, own in residents.items() if own})
