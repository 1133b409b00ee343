"""How good some predictions are. With p a posterior and y the truth, these are means over them:

Brier score = sum over states s of (p(s) - [s = y])^2, halved if there are two states
log loss = -log p(y)
calibration error = |mean probability - share that came true| in the prediction's bin

Macro F1 is the mean of 2 hits / (times true + times said), over the states that are either.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from situate.authoring.evaluation import Prediction

BINS = 10
_LEAST = 1e-15  # what a probability of zero counts as in the log loss


class Bin(NamedTuple):
    """Predictions of about the same probability: their mean, and how often they came true."""

    low: float
    high: float
    predictions: int
    predicted: float
    observed: float


class Scores(NamedTuple):
    """`event` is the state whose probability is calibrated, or None for the likeliest one."""

    predictions: int
    accuracy: float
    macro_f1: float
    commonest: str
    commonest_share: float
    brier: float
    log_loss: float
    event: str | None
    calibration_error: float
    calibration: list[Bin]
    confusion: dict[str, dict[str, int]]  # by the truth, then by the likeliest state


def score(predictions: Sequence[Prediction], states: Sequence[str]) -> Scores:
    """With two states, Brier score and calibration are those of the second one's probability."""
    event = states[1] if len(states) == 2 else None
    guesses = [each.guess for each in predictions]
    pairs = Counter(zip((p.truth for p in predictions), guesses, strict=True))
    confusion: dict[str, dict[str, int]] = {state: dict.fromkeys(states, 0) for state in states}
    for (truth, guess), count in pairs.items():
        confusion.setdefault(truth, {})[guess] = count
    forecasts: list[list[tuple[float, bool]]] = [[] for _ in range(BINS)]
    for prediction, guess in zip(predictions, guesses, strict=True):
        probability = prediction.posterior[event or guess]
        outcome = prediction.truth == (event or guess)
        forecasts[min(int(probability * BINS), BINS - 1)].append((probability, outcome))
    bins = [
        Bin(i / BINS, (i + 1) / BINS, len(held), *map(fmean, zip(*held, strict=True)))
        for i, held in enumerate(forecasts)
        if held
    ]
    total = len(predictions)
    commonest, often = Counter(p.truth for p in predictions).most_common(1)[0]
    return Scores(
        total,
        accuracy(pairs),
        macro_f1(pairs),
        commonest,
        often / total,
        fmean(map(_squared_error, predictions)) / (2 if event else 1),
        fmean(-math.log(max(p.posterior.get(p.truth, 0), _LEAST)) for p in predictions),
        event,
        calibration_error(bins),
        bins,
        confusion,
    )


def accuracy(pairs: Counter[tuple[str, str]]) -> float:
    """From the counts of each truth and guess."""
    return sum(count for (truth, guess), count in pairs.items() if truth == guess) / pairs.total()


def macro_f1(pairs: Counter[tuple[str, str]]) -> float:
    either = Counter[str]()
    for (truth, guess), count in pairs.items():
        either[truth] += count
        either[guess] += count
    return fmean(2 * pairs[state, state] / count for state, count in either.items())


def calibration_error(bins: Sequence[Bin]) -> float:
    """0 if there are none."""
    gaps = sum(each.predictions * abs(each.predicted - each.observed) for each in bins)
    return gaps / max(1, sum(each.predictions for each in bins))


def _squared_error(prediction: Prediction) -> float:
    posterior, truth = prediction.posterior, prediction.truth
    wrong = math.fsum(p * p for state, p in posterior.items() if state != truth)
    return wrong + (1 - posterior.get(truth, 0)) ** 2
