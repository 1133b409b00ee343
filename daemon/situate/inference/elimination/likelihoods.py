"""Findings as blocks that the kernel can read."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import TypeVar

import numpy as np

from situate.construction.analysis import VariableAnalysis
from situate.construction.lines import Normals
from situate.evidence.findings import Finding
from situate.inference.elimination.kernel import LOG_TINY
from situate.knowledge.kb import Array

FARTHEST = 1e150  # standard deviations; the square must stay finite
_LOG_ROOT_TAU = math.log(math.tau) / 2
Real = TypeVar("Real", float, Array)


def log_normal(distance: Real, log_deviation: Real) -> Real:
    """The log density of a normal, at `distance` deviations from its mean: at most FARTHEST."""
    return -(distance**2 / 2 + log_deviation + _LOG_ROOT_TAU)


@lru_cache(maxsize=4096)
def indicator(size: int, state: int | None) -> Array:
    """The block that allows one state, or with None every state."""
    block = np.zeros(size + 1)
    block[slice(size) if state is None else state] = 1
    return block


def likelihood(
    analysis: VariableAnalysis, variable: str, finding: Finding, normals: Normals | None = None
) -> Array:
    """A weight for each state; for a reference, for each candidate in sorted order.

    A reading with numeric parents needs the `normals` of its family.
    """
    if normals is not None:
        return _densities(finding.readings, normals)
    value = finding.value
    if isinstance(value, int):
        return indicator(len(analysis.kb.variables[variable].states), value)
    if finding.logs is not None:
        states = analysis.kb.variables[variable].states
        cases = range(len(states)) if states else finding.status[1]
        block = _block([finding.logs.get(case, -math.inf) for case in cases])  # type: ignore[arg-type]
        # Weights that sum to 1 add nothing to the mass of a network that does not use them.
        block[-1] = -math.log(block[:-1][block[:-1] > 0].sum())
        return block
    if variable not in analysis.normals:
        return indicator(1, 0)
    return _densities(finding.readings, analysis.normals[variable].tolist())


def _densities(readings: tuple[float, ...], normals: Normals) -> Array:
    return _block([_log_density(readings, *normal) if normal else 0.0 for normal in normals])


def _log_density(readings: tuple[float, ...], mean: float, deviation: float) -> float:
    logs = []
    for reading in readings:
        distance = abs(reading - mean) / deviation  # a line can overflow, even to NaN
        logs.append(log_normal(distance if distance < FARTHEST else FARTHEST, math.log(deviation)))
    return math.fsum(logs)


def _block(logs: list[float]) -> Array:
    top = max(logs)
    shifted = (log - top for log in logs)
    return np.array([*(x if -math.inf < x < LOG_TINY else math.exp(x) for x in shifted), top])
